"""The marching estimator in a monitor: what an operator is told."""

import json
from itertools import pairwise

import numpy as np
import pytest

from faultwave import Kernels, Monitor
from faultwave.monitoring.saved_state import SavedState
from tests.faultwave.estimators.marching import waves
from tests.faultwave.estimators.marching.waves import FLOW, ramp, samples
from tests.faultwave.synthetic import recovered

pytestmark = pytest.mark.filterwarnings("error")
KERNELS = waves.kernels()
LEAK = ["detected", "isolated", "cleared"]


def told(result):
    return [event for event in result.events if event["kind"] != "ready"]


def kinds(result):
    return [event["kind"] for event in told(result)]


def shut_in(t):
    return -waves.IMPEDANCE * FLOW * (ramp(t, 100, 15) - ramp(t, 220, 15))


def test_a_leak_is_sized_placed_and_counted():
    result = Monitor(KERNELS).push(samples(300, [(2500, 0.004, 100, 200)]))
    detected, isolated, cleared = told(result)
    assert 100 < detected["t"] < 106
    assert isolated["estimate"] == pytest.approx(0.004, rel=0.03)
    value, low, high = result.ratios[1900, 0]
    assert low < 2500 < high < low + 400
    assert value == pytest.approx(2500, abs=80)
    assert result.totals[1900] == pytest.approx([0.004 * 90, 90], rel=0.04)
    assert cleared["totals"]["lost_volume"] == pytest.approx(0.4, rel=0.02)
    assert np.isnan(result.totals[[900, -1]]).all()
    assert np.isnan(result.ratios[[900, -1]]).all()


def test_a_seep_takes_the_longest_window():
    size = 1.5 * KERNELS.thresholds[0]
    assert size < KERNELS.marching.thresholds[1]
    result = Monitor(KERNELS).push(samples(500, [(6000, size, 100, 999)]))
    assert kinds(result) == ["detected", "isolated"]
    assert result.estimates[-1, 0] == pytest.approx(size, rel=0.3)
    assert result.ratios[-1, 0, 1] <= 6000 <= result.ratios[-1, 0, 2]


def test_the_longest_window_neither_keeps_an_ended_leak_nor_hides_the_next():
    result = Monitor(KERNELS).push(samples(330, [(2500, 0.05, 100, 130), (7000, 0.001, 170, 260)]))
    assert kinds(result) == LEAK * 2
    _, _, ended, again, confirmed, _ = told(result)
    assert ended["t"] < 160
    assert confirmed["t"] - again["t"] > 8
    assert confirmed["estimate"] == pytest.approx(0.001, rel=0.15)
    assert confirmed["totals"]["lost_volume"] < 0.03
    assert result.ratios[2400, 0, 0] == pytest.approx(7000, abs=200)


def test_a_rupture_beside_a_seep_is_placed_where_it_is():
    result = Monitor(KERNELS).push(samples(300, [(1500, 0.001, 80, 999), (6000, 0.04, 200, 999)]))
    assert result.ratios[[1900, 2500], 0, 0] == pytest.approx([1500, 6000], abs=200)
    assert result.estimates[2200, 0] == pytest.approx(0.041, rel=0.02)


def test_thresholds_rise_by_as_much_as_a_wrong_model_errs_in_a_transient():
    rows = samples(400, (), shut_in, speed=1080)
    assert "detected" in kinds(Monitor(waves.kernels(tolerances=waves.EXACT)).push(rows))
    result = Monitor(waves.kernels(tolerances=waves.EXACT | {"wave_speed": "10%"})).push(rows)
    assert kinds(result) == []
    quiet = result.thresholds[[900, -1], 0]
    assert quiet == pytest.approx(KERNELS.thresholds[0], rel=0.2)
    assert np.nanmax(result.thresholds) > 20 * quiet.max()


def test_a_transient_that_hides_a_leak_does_not_clear_it():
    kernels = waves.kernels(tolerances=waves.EXACT | {"outlet_gain": "2%"})
    result = Monitor(kernels).push(samples(400, [(2500, 0.001, 40, 999)], shut_in))
    assert not result.exceeds[1900:2200].any()
    assert kinds(result) == ["detected", "isolated"]


def test_a_gain_of_flow_is_the_meters_disagreement():
    rows = samples(300)
    rows[1000:2000, 3] += 0.004
    monitor = Monitor(KERNELS)
    first = monitor.push(rows[:1500])
    assert (monitor.disagreeing, monitor.verdicts, first.exceeds.any()) == (True, {"leak": "normal"}, False)
    assert kinds(first) == ["disagreement"]
    assert told(first)[0]["estimate"] == pytest.approx(-0.004, rel=0.03)
    assert kinds(monitor.push(rows[1500:])) == ["agreement"]


@pytest.mark.parametrize("value", [50.0, 1e12, -1e308])
@pytest.mark.parametrize("channel", range(4))
def test_one_wild_reading_confirms_nothing_and_leaves_no_trace(channel, value):
    rows = samples(330)
    clean = Monitor(KERNELS).push(rows)
    rows[1000, channel] = value
    result = Monitor(KERNELS).push(rows)
    assert not {"isolated", "disagreement"} & set(kinds(result))
    assert np.array_equal(result.estimates[-500:], clean.estimates[-500:])


def test_after_a_gap_each_window_returns_as_it_fills():
    rows = samples(300, [(2500, 0.004, 130, 999)])
    rows[1000:1050, 1] = np.nan
    result = Monitor(KERNELS).push(rows)
    _, blind, ready, detected, _ = result.events
    assert (blind["kind"], ready["kind"], result.quality[ready["seq"]]) == ("blind", "ready", "good")
    assert ready["t"] < 121
    assert 130 < detected["t"] < 136
    assert np.isnan(result.thresholds[blind["seq"] : ready["seq"]]).all()
    assert np.isfinite(result.estimates[ready["seq"] :]).all()
    assert result.thresholds[ready["seq"]] >= KERNELS.marching.thresholds[0] > 2 * result.thresholds[990]


def test_a_threshold_of_ones_own_is_the_least_and_0_is_no_alarm():
    rows = samples(200, [(2500, 0.004, 100, 999)])
    for threshold, expected in ((0.003, ["detected", "isolated"]), (0.005, []), (0, [])):
        assert kinds(Monitor(KERNELS.with_thresholds({"leak": threshold})).push(rows)) == expected


def eventful(seed):
    random = np.random.default_rng(seed)
    leaks = [
        (random.uniform(0, 8000), random.choice([2e-4, 0.003, -0.003]), t, t + random.uniform(5, 150))
        for t in (60, 230)
    ]
    rows = samples(450, leaks, shut_in, seed=seed)
    for first in random.integers(len(rows), size=3):
        rows[first : first + random.choice([2, 30]), random.integers(4)] = np.nan
    return rows, random


@pytest.mark.parametrize("seed", range(4))
def test_nothing_depends_on_how_the_samples_are_cut(seed):
    rows, random = eventful(seed)
    whole, monitor = (
        Monitor(KERNELS, start=seed).push(rows),
        Monitor(Kernels.from_bytes(KERNELS.to_bytes()), start=seed),
    )
    cuts = sorted({0, len(rows), *random.integers(len(rows), size=[5, 60, 600, 3000][seed])})
    parts = [monitor.push(rows[a:b]) for a, b in pairwise(cuts)]
    assert {"isolated", "disagreement"} & set(kinds(whole))
    assert [event for part in parts for event in part.events] == whole.events
    for key in ("estimates", "thresholds", "ratios", "totals", "exceeds"):
        assert np.array_equal(
            np.concatenate([getattr(x, key) for x in parts]), getattr(whole, key), equal_nan=True
        )


@pytest.mark.parametrize("seed", range(4))
def test_a_monitor_goes_on_from_its_saved_state_as_if_nothing_had_happened(seed):
    rows, random = eventful(10 + seed)
    whole, monitor, events = Monitor(KERNELS).push(rows), Monitor(KERNELS), []
    state = SavedState.of_new(monitor)
    for a, b in pairwise(sorted({0, len(rows), *random.integers(len(rows), size=60).tolist()})):
        result = monitor.push(rows[a:b])
        events += result.events
        assert np.array_equal(result.totals, whole.totals[a:b], equal_nan=True)
        state = SavedState.from_json(
            json.loads(json.dumps(state.updated(monitor, bool(result.events)).as_json()))
        )
        if random.random() < 0.4:
            monitor = recovered(KERNELS, state, rows[:b])
    assert events == whole.events


@pytest.mark.parametrize("windows", [[4], [4, 16, 64]])
@pytest.mark.parametrize("size", [0.0022, 0.003, 0.02])
def test_a_leak_clears_under_a_standing_allowance(windows, size):
    design = waves.document()["design"] | {"windows": windows}
    kernels = waves.kernels(tolerances=waves.EXACT | {"outlet_zero": 0.002}, design=design)
    assert kinds(Monitor(kernels).push(samples(330, [(2500, size, 90, 200)]))) == LEAK
