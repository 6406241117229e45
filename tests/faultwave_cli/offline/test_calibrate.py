"""The plants are a pure delay and a pipe with one travelling wave, so the data are closed forms."""

import json
import re

import numpy as np
import pytest

from kernels_offline.documents.parsing import parse_document
from tests.cli import faultwave

MODEL = """\
# A belt
parameters: {delay: 2.0, unused: 1}
plant: {Gamma: [delay]}
inputs:
  u: {enters: {right: [1]}}
outputs: [y]
faults:
  drift: {signal: {degree: 0}, enters: {output: [1]}}   # of the sensor
design: {window: 8, step: 0.1}
"""
TIMES = np.arange(3000) / 10


def save(path, times, **columns):
    table = np.column_stack([times, *columns.values()])
    np.savetxt(path, table, fmt="%.10g", delimiter=",", header=",".join(["t", *columns]), comments="")
    return path


def belt(folder, times=TIMES, delay=2.0, movement=1.0, extra=0.0):
    def load(t):
        return movement * (np.sin(0.3 * t) + np.sin(0.11 * t))

    noise = np.random.default_rng(3).normal(size=(2, len(times)))
    y = load(times - delay) + 0.7 + extra + 0.05 * noise[1]
    return save(folder / "run.csv", times, u=load(times) + 0.02 * noise[0], y=y)


@pytest.fixture
def model(tmp_path):
    (tmp_path / "belt.yaml").write_text(MODEL)
    return tmp_path / "belt.yaml"


def calibrate(model, recording, *options):
    outcome = faultwave("calibrate", model, recording, "-o", model, "--json", *options)
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out), parse_document(model.read_bytes())


def test_noise_bias_and_floor_are_those_of_the_written_model(model, tmp_path):
    recording = belt(tmp_path)
    summary, document = calibrate(model, recording, "--factor", 3)
    assert document["channels"]["u"]["std"] == pytest.approx(0.02, rel=0.06)
    assert document["channels"]["y"]["std"] == pytest.approx(0.05, rel=0.06)
    assert document["faults"]["drift"]["bias"] == pytest.approx(0.7, abs=0.005)
    assert summary["warnings"] == [] and summary["estimates"]["drift"]["empirical"]
    assert "# A belt" in model.read_text() and "# of the sensor" in model.read_text()

    faultwave("design", model, "-o", tmp_path / "k.npz")
    replayed = faultwave("replay", tmp_path / "k.npz", recording, "-o", tmp_path / "out.csv", "--json")
    drift = json.loads(replayed.out)["estimates"]["drift"]
    assert drift["threshold"] == pytest.approx(3 * abs(drift["peak"]), rel=1e-3)
    assert drift["threshold"] == summary["estimates"]["drift"]["threshold"]


@pytest.mark.parametrize("options", [(), ("--fit", "delay")])
def test_calibrating_twice_changes_nothing(model, tmp_path, options):
    recording = belt(tmp_path, delay=2.3)
    calibrate(model, recording, *options)
    first = model.read_text()
    calibrate(model, recording, *options)
    assert model.read_text() == first


def test_a_fit_finds_the_delay_and_leaves_what_it_cannot_see(model, tmp_path):
    summary, document = calibrate(model, belt(tmp_path, delay=2.9), "--fit", "delay,unused")
    assert document["parameters"] == {"delay": pytest.approx(2.9, rel=0.01), "unused": 1}
    assert document["calibration"]["fitted"] == ["delay"]
    assert "does not determine unused" in summary["warnings"][0]


def test_a_plant_at_rest_determines_nothing(model, tmp_path):
    summary, document = calibrate(model, belt(tmp_path, delay=2.9, movement=0), "--fit", "delay")
    assert document["parameters"]["delay"] == 2
    assert "does not determine delay" in summary["warnings"][0]


def test_a_template_gets_its_offsets_and_its_wave_speed(tmp_path):
    model = tmp_path / "pipe.json"
    pipe = {"length": 1000, "diameter": 0.4, "wave_speed": 1000, "friction": 0, "gravity": 10}
    design = {"window": 5, "step": 0.05}
    model.write_text(json.dumps({"template": "pipeline", "pipeline": pipe, "design": design}))
    times, impedance = TIMES / 2, 1200 / 10 / (np.pi * 0.2**2)
    noise = np.random.default_rng(4).normal(size=(4, len(times)))
    near, far = (5 * np.sin(2 * np.pi * (times - lag) / 15) for lag in (0, 1000 / 1200))
    heads = {"H_in": 80 + near + 0.02 * noise[0], "H_out": 80 + far + 0.02 * noise[1]}
    flows = {
        "Q_in": 0.1 + near / impedance + 1e-4 * noise[2],
        "Q_out": 0.1 + far / impedance + 1e-4 * noise[3],
    }
    calibrate(model, save(tmp_path / "run.csv", times, **heads, **flows), "--fit", "wave_speed")
    document = json.loads(model.read_text())
    assert document["pipeline"]["wave_speed"] == pytest.approx(1200, rel=0.01)
    assert document["channels"]["H_in"]["offset"] == pytest.approx(80, abs=0.01)
    assert document["channels"]["Q_out"]["offset"] == pytest.approx(0.1, abs=1e-4)


def test_a_fault_in_the_recording_is_pointed_out_and_can_be_left_out(model, tmp_path):
    recording = belt(tmp_path, extra=0.5 * (TIMES > 200))
    (warning,) = calibrate(model, recording)[0]["warnings"]
    size, time = map(float, re.search(r"healthy: drift steps by (\S+) about (\S+) s", warning).groups())
    assert size == pytest.approx(0.5, rel=0.05) and time == pytest.approx(200, abs=8)
    summary, document = calibrate(model, recording, "--start", 50, "--end", 190)
    assert summary["warnings"] == []
    assert document["calibration"]["seconds"] == pytest.approx(140, abs=0.2)


def test_a_short_recording_is_marked(model, tmp_path):
    outcome = faultwave("calibrate", model, belt(tmp_path, TIMES[:300]), "-o", model)
    assert "too short" in outcome.err and "empirical" in outcome.out
    assert "short recording" in faultwave("design", model, "-o", tmp_path / "k.npz").err


def test_a_gap_does_not_count_as_an_error(model, tmp_path):
    summary, _ = calibrate(model, belt(tmp_path, np.delete(TIMES, np.s_[1000:1200])))
    assert summary["estimates"]["drift"]["largest_error"] < 0.04


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (50, (), "window of 8 s"),
        (300, ("--fit", "dely"), "did you mean 'delay'"),
        (300, ("--factor", "0.5"), "--factor"),
        (300, ("--factor", "nan"), "--factor"),
        (300, ("--start", "100"), "--start"),
        (300, ("--start", "20", "--end", "10"), "--start"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(model, tmp_path, rows, options, message):
    outcome = faultwave("calibrate", model, belt(tmp_path, TIMES[:rows]), "-o", model, *options)
    assert outcome.code == 2 and message in outcome.err
    assert model.read_text() == MODEL


def test_the_recording_is_never_overwritten(model, tmp_path):
    recording = belt(tmp_path)
    before = recording.read_bytes()
    assert faultwave("calibrate", model, recording, "-o", recording).code == 2
    assert recording.read_bytes() == before


def test_times_under_an_unknown_header_are_not_ignored_in_silence(model, tmp_path):
    recording = belt(tmp_path)
    recording.write_text("Laufzeit" + recording.read_text().removeprefix("t"))
    assert "--time-column" in faultwave("calibrate", model, recording, "-o", model).err


def test_a_value_on_which_the_halves_disagree_is_not_written(model, tmp_path):
    recording = belt(tmp_path, delay=np.where(TIMES < 150, 2.3, 2.9))
    summary, document = calibrate(model, recording, "--fit", "delay")
    halves = re.search(
        r"first half of the recording gives (\S+), and the second (\S+)\.", summary["warnings"][0]
    )
    assert list(map(float, halves.groups())) == pytest.approx([2.3, 2.9], rel=0.05)
    assert document["parameters"]["delay"] == 2 and "fitted" not in document["calibration"]


def test_a_value_that_errors_of_the_model_could_have_made_is_not_written(model, tmp_path):
    recording = belt(tmp_path, delay=2.9, extra=0.2 * np.sin(0.07 * TIMES))
    summary, document = calibrate(model, recording, "--fit", "delay")
    assert "does not describe this recording" in summary["warnings"][0]
    assert document["parameters"]["delay"] == 2


@pytest.mark.parametrize(("offset", "swing", "fitted"), [(1, 0.05, True), (2, 0.05, False), (1, 0.7, False)])
def test_friction_is_fitted_only_near_the_operating_point(tmp_path, offset, swing, fitted):
    """The flow changes so slowly that the liquid moves as one column, with a friction factor of 0.02."""
    model, area, times = tmp_path / "pipe.json", np.pi * 0.2**2, 2 * TIMES
    speed = 1 + swing * np.sin(times / 20)
    drop = (0.02 * 1000 / 0.4 * speed**2 / 2 + 1000 * np.gradient(speed, times)) / 9.80665
    noise = np.random.default_rng(5).normal(size=(4, len(times))) * [[0.01], [1e-4], [0.01], [1e-4]]
    clean = [80 + drop / 2, area * speed, 80 - drop / 2, area * speed]
    columns = dict(zip(["H_in", "Q_in", "H_out", "Q_out"], clean + noise, strict=True))
    document = {
        "template": "pipeline",
        "parameters": {"f": 0.025},
        "pipeline": {"length": 1000, "diameter": 0.4, "wave_speed": 1000, "friction": "f"},
        "channels": {name: {"offset": offset * area} for name in ("Q_in", "Q_out")},
        "design": {"window": 10, "step": 0.2},
    }
    model.write_text(json.dumps(document))
    summary, document = calibrate(model, save(tmp_path / "run.csv", times, **columns), "--fit", "f")
    assert document["parameters"]["f"] == (pytest.approx(0.02, rel=0.03) if fitted else 0.025)
    assert any("design.estimator: marching" in warning for warning in summary["warnings"]) != fitted
