import json
import os
import signal
import subprocess
import sys
import tempfile

import numpy as np
import pytest

from faultwave import Monitor
from faultwave_cli.demo.plant import benchmark_plant, pipeline_plant
from faultwave_cli.demo.view import print_summary
from kernels_offline import design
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
        assert f"CONFIRMED {fault['name']}" in outcome.err
    assert "CONFIRMED leak" in outcome.err
    assert list(tmp_path.iterdir()) == []
    print_summary(summary)
    assert f"{summary['faults'][2]['isolated']:.1f}" in capsys.readouterr().out


def test_switching_at_the_scenarios_times_gives_its_recording():
    plant = benchmark_plant()
    expected = simulate(parse_model(plant.source)).samples
    samples = np.vstack([plant.advance(50) for _ in range(30)])[: len(expected)]
    np.testing.assert_allclose(samples, expected, atol=1e-8)


def test_the_pipelines_alarm_follows_its_switch_from_one_day_into_the_next():
    plant = pipeline_plant()
    monitor = Monitor(design(parse_model(plant.source)))

    def kinds(seconds):
        events = monitor.push(plant.advance(round(seconds / plant.step))).events
        return [each["kind"] for each in events if each["kind"] != "ready"]

    assert kinds(200) == []
    assert kinds(60) == ["detected", "isolated"]
    result = monitor.push(plant.advance(400))
    assert result.estimates[-1, 0] == pytest.approx(plant.run.faults_at(1439)["leak"], rel=0.1)
    assert result.ratios[-1, 0, 0] == pytest.approx(7400, abs=600)
    plant.request("leak", False)
    assert set(kinds(60)) == {"cleared"}
    assert kinds(2500) == []
    plant.request("leak", True)
    assert kinds(60) == ["detected", "isolated"]


def test_switches_are_held_a_dwell_apart_and_a_ramp_ends():
    plant = benchmark_plant()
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
