"""The marching estimator on recordings from three simulators, calibrated with default options."""

from functools import cache

import numpy as np
import pytest

import faultwave
import kernels_offline
from tests.conftest import SHARED

pytestmark = pytest.mark.usefixtures("shared")
STEADY_START = 480  # seconds
# The line, the leak, its onset and place, and the seconds within which it must be detected.
LEAKS = [
    ("diesel-line", "steady", 2000, 17_600, 45),
    ("diesel-line", "pump-change", 1005, 30_800, 45),
    ("diesel-line", "shut-in", 2750, 9900, 45),
    ("water-main", "valve-move", 1210, 8000, 20),
    ("diesel-line", "small", 1350, 26_400, 100),
]


def recording(name):
    return SHARED / "recordings" / f"{name}.csv"


@cache
def calibrated(line, end=None):
    healthy = recording(f"{line}-healthy" if line == "olga-line" else f"{line}-day-1")
    return kernels_offline.calibrate(SHARED / "models" / f"{line}.yaml", healthy, end=end)


def run(line, name, end=None):
    kernels = kernels_offline.design(calibrated(line, end).model)
    table = np.genfromtxt(recording(f"{line}-{name}"), delimiter=",", names=True)
    result = faultwave.Monitor(kernels).push(table)
    return kernels, table, result, [event for event in result.events if event["kind"] != "ready"]


@pytest.mark.parametrize("end", [None, STEADY_START])
@pytest.mark.parametrize("day", ["day-1", "day-2"])
@pytest.mark.parametrize("line", ["diesel-line", "water-main"])
def test_a_working_day_raises_no_alarm(line, day, end):
    _, _, result, events = run(line, day, end)
    assert events == []
    assert (result.quality == "good").mean() > 0.98


@pytest.mark.parametrize(("line", "leak", "onset", "place", "within"), LEAKS)
def test_a_leak_is_found_sized_placed_and_counted(line, leak, onset, place, within):
    kernels, table, result, events = run(line, f"leak-{leak}")
    row, length, true = (
        round((onset + 250) / kernels.step),
        kernels.ratios[0].limits[1],
        table["leak_flow_true"],
    )
    assert [event["kind"] for event in events] == ["detected", "isolated"]
    assert onset < events[0]["t"] <= onset + within
    assert result.estimates[row, 0] == pytest.approx(true[row], rel=0.15)
    lost = true[:row].sum() * kernels.step * kernels.marching.scales["Q_in"]
    assert result.totals[row, 0] == pytest.approx(lost, rel=0.15)
    value, low, high = result.ratios[row, 0]
    assert low <= place <= high
    assert leak == "small" or abs(value - place) <= 0.03 * length
    assert leak != "steady" or high - low < 0.12 * length


@pytest.mark.parametrize(("line", "leak", "onset", "place", "within"), LEAKS[:4])
def test_calibration_on_steady_flow_alone_still_finds_it(line, leak, onset, place, within):
    kernels, _, result, events = run(line, f"leak-{leak}", STEADY_START)
    assert [event["kind"] for event in events] == ["detected", "isolated"]
    assert onset < events[0]["t"] <= onset + 4 * within
    _, low, high = result.ratios[round((onset + 250) / kernels.step), 0]
    assert low <= place <= high


def test_calibration_claims_only_what_the_recording_determines():
    truths = {"wave_speed": 1100, "friction": 0.0182, "elevation": 60}
    day, steady = calibrated("diesel-line"), calibrated("diesel-line", STEADY_START)
    for name, truth in truths.items():
        assert (
            abs(day.values[name]["value"] - truth)
            <= day.values[name]["tolerance"]
            < abs(truth - steady.values[name]["was"])
        )
        assert (steady.values[name]["determined"], steady.values[name]["value"]) == (
            False,
            steady.values[name]["was"],
        )
    assert any("640 s is longer than the recording" in warning for warning in steady.warnings)


@pytest.mark.parametrize("name", ["leak-111", "leak-112"])
def test_each_opening_of_one_leak_is_a_new_detection_at_the_same_place(name):
    kernels, table, result, events = run("olga-line", name)
    assert [event["kind"] for event in events] == ["detected", "isolated", "cleared"] * 8
    onsets = 60 + 180 * np.arange(8)
    assert np.array([event["t"] for event in events[::3]]) - onsets == pytest.approx(5, abs=5)
    rows = np.rint((onsets + 55) / kernels.step).astype(int)
    assert result.estimates[rows, 0] == pytest.approx(table["leak_flow_true"][rows], rel=0.05)
    assert np.ptp(result.ratios[rows, 0, 0]) < 0.05 * result.ratios[rows, 0, 0].min()
