import json
import os
import signal
import subprocess
import sys
import tempfile

import pytest

from faultwave_cli.demo_view import print_summary
from tests.cli import faultwave


def test_the_demo_detects_and_isolates_the_three_faults(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    outcome = faultwave("demo", "--speed", 1000, "--json")
    assert outcome.code == 0, outcome.err
    summary = json.loads(outcome.out)
    for fault, onset in zip(summary["faults"], (70, 140, 210), strict=True):
        assert fault["onset"] == pytest.approx(onset, abs=0.01)
        assert onset <= fault["detected"] < fault["isolated"] < onset + 70
        assert abs(fault["estimate"] - fault["true"]) <= fault["threshold"]
        assert f"ISOLATED {fault['name']}" in outcome.err
    assert list(tmp_path.iterdir()) == []
    print_summary(summary)
    assert f"{summary['faults'][2]['isolated']:.1f}" in capsys.readouterr().out


def test_ctrl_c_cleans_up(tmp_path):
    command = [sys.executable, "-m", "faultwave_cli", "demo", "--real-time"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            assert "The service is at" in process.stderr.readline()
            assert list(tmp_path.iterdir())
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1] == "Stopped.\n"
        finally:
            process.kill()
    assert (process.returncode, list(tmp_path.iterdir())) == (130, [])


@pytest.mark.parametrize("arguments", [("--speed", 0), ("--speed", "nan"), ("--speed", 2, "--real-time")])
def test_a_bad_speed(arguments):
    outcome = faultwave("demo", *arguments)
    assert (outcome.code, "--speed" in outcome.err) == (2, True)
