import json
import os
import signal
import subprocess
import sys
import tempfile

import numpy as np
import pytest

from faultwave_cli.demo.plant import SimulatedPlant
from faultwave_cli.demo.view import print_summary
from kernels_offline.model.load import parse_model
from kernels_offline.simulator.simulation import simulate
from tests.cli import faultwave


def test_the_demo_detects_and_isolates_the_three_faults(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("FAULTWAVE_NATS", "nats://127.0.0.1:1")  # the demo must stay out of a user's cluster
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


def test_switching_at_the_scenarios_times_gives_its_recording():
    plant = SimulatedPlant("pipeline")
    expected = simulate(parse_model(plant.source)).samples
    samples = np.vstack([plant.advance(3) for _ in range(47)])[: len(expected)]
    np.testing.assert_allclose(samples, expected, rtol=1e-10)


def test_switches_are_held_a_dwell_apart_and_a_ramp_ends():
    plant = SimulatedPlant("benchmark")
    plant.request("f2", True)
    plant.advance(1)
    plant.request("f3", True)
    assert {switch.name: at for switch, at in plant.plan().items()} == {"f3": 69, "f1": 138, "f2": 1200}
    plant.request("f3", False)
    assert {switch.name: at for switch, at in plant.plan().items()} == {"f1": 70, "f3": 210, "f2": 1200}
    while plant.now < 1201:
        plant.advance(128)
    assert plant.run.faults_at(399_000)["f2"] == pytest.approx(0.25 * 1197)
    assert plant.run.faults_at(400_001)["f2"] == 0


def test_ctrl_c_cleans_up(tmp_path):
    command = [sys.executable, "-m", "faultwave_cli", "demo", "--real-time"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            assert "The dashboard is at http://127.0.0.1:" in process.stderr.readline()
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
