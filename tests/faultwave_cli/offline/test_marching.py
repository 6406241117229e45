"""The offline commands on a pipeline with the marching estimator, whose waves are known in closed form."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

import kernels_offline
from faultwave import Monitor
from faultwave_cli import progress
from kernels_offline.analysis.pipeline import PipelineAnalysis
from kernels_offline.analysis.report import report_html
from kernels_offline.documents.parsing import parse_document
from tests.cli import faultwave
from tests.faultwave.estimators.marching import waves

MODEL = """\
# The north line
template: pipeline
pipeline:
  diameter: 400 mm   # from the drawing
  wave_speed: 1000
  friction: 0
  density: 840
  sections:
    # Up to the river
    - {length: 5 km, wave_speed: 1000}
    - length: 3 km   # relaid
channels:
  H_in: {unit: bar}
  Q_in: {unit: m3/h}
  H_out: {unit: bar}
  Q_out: {unit: m3/h}
design: {estimator: marching, step: 0.1, windows: [4, 16]}
"""
BAR = 840 * 9.80665 / 1e5
TRUE_SPEED = 1060


def surge(t):
    return waves.IMPEDANCE * waves.FLOW * (0.4 * waves.ramp(t, 200, 15) - 0.5 * waves.ramp(t, 100, 10))


def record(folder, scales=(BAR, 3600, BAR, 3600), wave=surge):
    rows = waves.samples(300, forward=wave, speed=TRUE_SPEED) * scales
    table = np.column_stack([np.arange(len(rows)) * waves.STEP, rows])
    np.savetxt(folder / "run.csv", table, "%.9g", ",", header="t,H_in,Q_in,H_out,Q_out", comments="")
    return folder / "run.csv"


@pytest.fixture
def model(tmp_path):
    (tmp_path / "north.yaml").write_text(MODEL)
    return tmp_path / "north.yaml"


def run(*arguments):
    outcome = faultwave(*arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def test_check_tells_times_thresholds_and_tolerances(model):
    found, shown = run("check", model), faultwave("check", model)
    assert found["T0"] == pytest.approx(8) and 4 <= found["delay"] < 6
    assert [row["window"] for row in found["windows"]] == [4, 16]
    assert found["values"]["wave_speed"]["tolerance"] == pytest.approx(100)
    assert found["values"]["outlet_zero"]["tolerance"] == pytest.approx(found["rated_flow"] / 100)
    assert re.search(r"Wave speed +wave_speed +1000 +± 100 +m/s", shown.out) and "not calibrated" in shown.err
    assert f"{100 * found['windows'][0]['share']:.2g}%" in shown.out


def test_design_and_report_give_the_figures_of_check(model, tmp_path):
    windows, kernels, page = run("check", model)["windows"], tmp_path / "k.npz", tmp_path / "page.html"
    assert run("design", model, "-o", kernels)["windows"] == windows
    assert f"{windows[1]['threshold']:.3g}" in faultwave("design", model, "-o", kernels).out
    assert run("report", kernels, "-o", page)["windows"] == windows
    text = page.read_text()
    assert text.count("<img") == 2 and "5000 m" in text and "3000 m" in text and "± 100 m/s" in text
    assert f"{windows[0]['smallest_leak']:.3g} m3/h" in text


def test_the_report_keeps_names_as_text_and_says_that_the_alarm_is_off():
    page = report_html(replace(waves.kernels(), name="<b>x", design={}).with_thresholds({"leak": 0}))
    assert "<b>x" not in page and "switched off" in page


def test_the_steady_threshold_is_the_one_that_a_monitor_uses():
    kernels = waves.kernels(tolerances={"outlet_zero": "1%"})
    used = Monitor(kernels).push(waves.samples(200, noise=0)).thresholds[-1, 0]
    windows = PipelineAnalysis(kernels).windows()
    assert windows[0].allowance == pytest.approx(waves.FLOW / 100)
    assert used in [pytest.approx(each.threshold) for each in windows]


def test_the_sample_transient_raises_a_threshold_by_what_a_meter_s_lag_can_do():
    line = PipelineAnalysis(waves.kernels(tolerances=waves.EXACT | {"outlet_gain": 0, "outlet_lag": 1}))
    times, thresholds = line.sample_transient()
    # The meter's error is lag · dQ/dt. Half of it reaches the middle early, and half a travel time later.
    flow = 0.2 * waves.FLOW * (1 - np.cos(np.pi * np.clip(np.arange(-30, 50, 0.01) / line.ramp, 0, 1))) / 2
    slope = np.gradient(flow, 0.01)
    expected = np.convolve((slope[800:] + slope[:-800]) / 2, np.ones(400) / 400).max()
    steady = [each.threshold for each in line.windows()]
    assert thresholds[:, 0].max() - steady[0] == pytest.approx(expected, rel=0.02)
    assert times[0] < 0 and thresholds[[0, -1]] == pytest.approx(np.array([steady, steady]), rel=1e-3)


@pytest.mark.parametrize(("command", "cure"), [("sweep", "design.windows"), ("expand", "faultwave check")])
def test_commands_for_linear_models_say_what_to_use(model, command, cure):
    outcome = faultwave(command, model)
    assert outcome.code == 2 and cure in outcome.err


def test_calibrate_says_what_it_found_and_what_it_could_not_tell(model, tmp_path):
    outcome = faultwave("calibrate", model, record(tmp_path, wave=None), "-o", model)
    found, unknown = outcome.out.split("It could not tell")
    assert re.search(r"Flow meters' difference +outlet_zero +\S+ ± \S+ m3/h", found)
    assert re.search(r"Wave speed +wave_speed +1000 ± 100 m/s", unknown) and "API 1130" in unknown
    assert outcome.err.count("Fitting") == 1


def test_a_calibrated_file_keeps_its_comments_and_can_be_calibrated_again(model, tmp_path):
    recording, speeds = record(tmp_path), []
    for _ in range(2):
        summary = run("calibrate", model, recording, "-o", model)
        assert re.findall("#.*", model.read_text()) == re.findall("#.*", MODEL)
        pipeline = parse_document(model.read_bytes())["pipeline"]
        first, second = pipeline["sections"]
        assert (first["length"], second) == ("5 km", {"length": "3 km"})
        assert first["wave_speed"] == pipeline["wave_speed"] == pytest.approx(TRUE_SPEED, rel=0.01)
        speeds.append(summary["values"]["wave_speed"])
    assert speeds[1]["value"] == pytest.approx(speeds[0]["value"], abs=speeds[0]["tolerance"] / 2)
    assert all(row["steady"] <= row["transient"] for row in summary["sensitivity"])


def test_a_json_model_stays_json(tmp_path):
    model = tmp_path / "north.json"
    model.write_text(json.dumps(parse_document(MODEL)))
    summary = run("calibrate", model, record(tmp_path), "-o", model)
    assert json.loads(model.read_text())["design"]["floors"].keys() == {"4 s", "16 s"}
    speed = run("check", model)["values"]["wave_speed"]["value"]
    assert speed == pytest.approx(summary["values"]["wave_speed"]["value"], rel=1e-4)


@pytest.mark.parametrize(
    ("scales", "words"),
    [
        ((BAR, 3600, BAR, -3600), "opposite signs"),
        ((BAR, 3600, BAR, 1000), "Check their units"),
        ((2.2 * BAR, 3600, 2.2 * BAR, 3600), "pipeline.density"),
    ],
)
def test_a_recording_that_cannot_be_this_pipe_s_is_refused(model, tmp_path, scales, words):
    outcome = faultwave("calibrate", model, record(tmp_path, scales), "-o", model)
    assert outcome.code == 2 and words in outcome.err
    assert model.read_text() == MODEL


def test_the_reading_advances_to_its_end(model, tmp_path):
    told = []
    kernels_offline.calibrate(model, record(tmp_path), progress=told.append, advance=told.append)
    shares = told[1 : told.index("Fitting the pipe's values")]
    assert told[0] == "Reading the recording" and shares == sorted(shares) and shares[0] < shares[-1] == 1


def test_a_terminal_shows_a_bar(monkeypatch):
    screen = io.StringIO()
    monkeypatch.setattr(
        progress, "messages", Console(file=screen, force_terminal=True, force_interactive=True)
    )
    with progress.progress_display() as display:
        display.begin("Reading [it]")
        display.advance(0.4)
    assert "Reading [it]" in screen.getvalue() and "40%" in screen.getvalue()
