"""A pipeline's flow meter that reads exactly 0, because it is dead or because nothing flows."""

import json
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import kernels_offline
from faultwave import Monitor
from faultwave.monitoring.saved_state import SavedState
from kernels_offline.simulator.line.run import LineRun
from kernels_offline.simulator.line.scenario import build_line_scenario
from tests.faultwave.estimators.marching import waves
from tests.faultwave.synthetic import recovered

pytestmark = pytest.mark.filterwarnings("error")
STEP, INLET, OUTLET = 0.5, 1, 3
MODEL = {
    "template": "pipeline",
    "pipeline": {"length": 10_000, "diameter": 0.3, "wave_speed": 1000, "friction": 0.02}
    | {"elevation": 0, "rated_flow": 0.1},
    "tolerances": {"wave_speed": "1%", "friction": "2%", "elevation": 1, "inlet_lag": 0.1, "outlet_lag": 0.1},
    "design": {"estimator": "marching", "step": STEP, "windows": [10, 40]},
}
STOP, START = {"at": 100, "over": 20, "to": 0}, {"at": 350, "over": 20, "to": 1}
AT_REST, ONSET, STARTED = 600, 640, 700  # seqs


def leak(position, size):
    return [{"position": position, "size": size, "onset": ONSET * STEP}]


DAYS = {
    "restart": {"pump": {"moves": [STOP, START]}, "valve": {"moves": [STOP, START | {"at": 360}]}},
    "throttling": {"valve": {"moves": [{"at": 100, "over": 10, "to": 0.3}]}},
    "slam": {"pump": {"moves": [STOP | {"over": 0}]}, "valve": {"moves": [STOP | {"over": 0}]}},
    "leak in a shut-in": {"pump": {"moves": [STOP]}, "valve": {"moves": [STOP]}, "leaks": leak("60%", "5%")},
    "rupture at a shut valve": {"valve": {"moves": [STOP]}, "leaks": leak("85%", "80%")},
    "rupture at a start": {
        "pump": {"moves": [STOP, START | {"at": 310}]},
        "valve": {"moves": [STOP]},
        "leaks": leak("65%", "50%"),
    },
}


@cache
def simulated():
    """The kernels, and each day as meters without a cut-off read it."""
    model = kernels_offline.load_model(MODEL)
    runs = [
        LineRun(model, build_line_scenario(model, day | {"duration": 500}, ""), cells=20)
        for day in DAYS.values()
    ]
    samples = [np.array(each.samples) for each in LineRun.together(runs)]
    return kernels_offline.design(model), dict(zip(DAYS, samples, strict=True))


@pytest.fixture
def kernels():
    return simulated()[0]


def day(name, cut_off=0.001):
    samples = simulated()[1][name].copy()
    samples[:, 1::2] *= np.abs(samples[:, 1::2]) > cut_off
    return samples


def events(kernels, samples):
    return [each for each in Monitor(kernels).push(samples).events if each.get("cause") != "start"]


def told(kernels, samples):
    return [(each["kind"], *each.get("channels", ())) for each in events(kernels, samples)]


def unscreened(kernels):
    return replace(kernels, channels=tuple(replace(each, frozen=0) for each in kernels.channels))


@pytest.mark.parametrize("cut_off", [0, 0.001])
@pytest.mark.parametrize("name", ["restart", "slam"])
def test_a_true_stop_is_no_failure(kernels, name, cut_off):
    assert "blind" not in [each[0] for each in told(kernels, day(name, cut_off))]


@pytest.mark.parametrize("back", range(260, 620, 40))
def test_nor_is_one_that_came_in_an_outage(kernels, back):
    samples = day("restart")
    samples[190:back] = np.nan
    assert [each[0] for each in told(kernels, samples)] == ["blind", "ready"]


@pytest.mark.parametrize("name", ["leak in a shut-in", "rupture at a shut valve", "rupture at a start"])
def test_a_leak_beside_a_true_zero_is_found_as_soon_as_without_screening(kernels, name):
    samples = day(name)
    found = events(kernels, samples)
    assert not samples[ONSET:, OUTLET].any()
    assert [each["kind"] for each in found][:2] == ["detected", "isolated"] and found[0]["seq"] > ONSET
    assert found == events(unscreened(kernels), samples)


@pytest.mark.parametrize("seq", range(204, 250, 5))
@pytest.mark.parametrize("meter", [INLET, OUTLET])
def test_a_meter_that_drops_to_zero_in_a_wave(kernels, meter, seq):
    samples = day("throttling")
    samples[seq:, meter] = 0
    [blind] = events(kernels, samples)
    assert (blind["cause"], blind["channels"]) == ("frozen", [kernels.channel_names[meter]])
    assert blind["seq"] == seq + kernels.bridge


@pytest.mark.parametrize("column", range(4))
def test_a_channel_that_drops_to_zero_at_a_sharp_front(column):
    samples, kernels = waves.samples(60, forward=lambda t: 15.0 * (t > 20)), waves.kernels()
    front = np.abs(np.diff(samples[:, column])).argmax() + 1
    samples[front:, column] = 0
    assert told(kernels, samples) == [("blind", kernels.channel_names[column])]


def test_a_wave_that_truly_stops_the_flow_at_a_reservoir_moves_no_head_there():
    def arriving(t):
        return waves.IMPEDANCE * waves.FLOW / 2 * (t > 30)

    samples = waves.samples(40, forward=lambda t: -arriving(t), backward=arriving)
    samples[:, 1::2] *= samples[:, 1::2] > 0.01 * waves.FLOW
    samples[301, 0] += 1  # without this jump, nothing at all would have felt the stop
    assert samples[300, INLET] > 0.99 * waves.FLOW and samples[301, INLET] == 0
    assert told(waves.kernels(), samples[:330]) == []


@pytest.mark.parametrize("meter", [INLET, OUTLET])
def test_a_meter_without_a_cut_off_that_dies_in_a_shut_in_is_named_at_once(kernels, meter):
    samples = day("restart", cut_off=0)
    samples[AT_REST:, meter] = 0
    [blind] = events(kernels, samples)
    assert blind["channels"] == [kernels.channel_names[meter]] and blind["seq"] < AT_REST + 20


@pytest.mark.parametrize(
    ("meters", "expected"),
    [
        ([INLET], [("blind", "Q_in")]),
        ([INLET, OUTLET], [("blind", "Q_in")]),
        ([OUTLET], [("detected",), ("blind", "Q_out")]),
    ],
)
def test_one_with_a_cut_off_is_named_at_the_start_before_a_leak_is_confirmed(kernels, meters, expected):
    samples = day("restart")
    samples[AT_REST:, meters] = 0
    assert told(kernels, samples) == expected
    assert "blind" not in [each[0] for each in told(unscreened(kernels), samples)]


@pytest.mark.parametrize("outage", [slice(100, 200), slice(190, 400), slice(0, 0)])
@pytest.mark.parametrize("value", [np.nan, -9999.0])
def test_meters_that_are_all_back_at_zero_while_the_line_flows(kernels, outage, value):
    samples = day("throttling")
    samples[outage.stop :, 1::2], samples[outage] = 0, value
    *_, last = found = events(kernels, samples)
    assert {each["kind"] for each in found} == {"blind"}
    assert last["cause"] == "frozen" and {"Q_in", "Q_out"} <= {*last["channels"]}
    assert np.isnan(Monitor(kernels).push(samples).estimates[outage.start + 5 :]).all()


def test_a_meter_that_stays_at_zero_through_an_outage_in_which_the_line_started(kernels):
    samples = day("restart")
    samples[AT_REST:, OUTLET], samples[STARTED - 20 : STARTED + 150] = 0, np.nan
    assert told(kernels, samples) == [("blind", *kernels.channel_names), ("blind", "Q_out")]


def test_zeros_that_end_before_they_are_judged_stay_out_of_the_window(kernels):
    samples = day("throttling")
    samples[500:600], samples[600:620, INLET], samples[600:630, OUTLET] = np.nan, 0, 0
    *_, ready = found = events(kernels, samples)
    assert {each["kind"] for each in found} == {"blind", "ready"}
    assert ready["seq"] >= 620 + Monitor(kernels).ready_at


@pytest.mark.parametrize("column", range(4))
def test_a_value_that_sticks_on_a_steep_ramp_raises_no_fault(column):
    samples, kernels = waves.samples(60, forward=lambda t: 60 * waves.ramp(t, 15, 30)), waves.kernels()
    samples[350:, column] = samples[350, column]
    assert told(kernels, samples) == [("blind", kernels.channel_names[column])]


@pytest.mark.parametrize("seed", range(8))
def test_neither_cuts_nor_restarts_change_anything(kernels, seed):
    random = np.random.default_rng(seed)
    samples = np.concatenate([day("restart"), day("restart")[200:]])
    samples[AT_REST : STARTED + 150, [[INLET], [OUTLET], [INLET, OUTLET]][seed % 3]] = 0
    for first in random.integers(len(samples), size=6):
        columns = [[INLET], [OUTLET], [INLET, OUTLET], [0]][random.integers(4)]
        rows = slice(first, first + random.choice([1, 3, 20, 80]))
        samples[rows, columns] = random.choice([0, np.nan])
    whole, monitor, parts = Monitor(kernels).push(samples), Monitor(kernels), []
    state, cuts = SavedState.of_new(monitor), random.integers(len(samples), size=[30, 600][seed % 2])
    for a, b in pairwise(sorted({0, len(samples), *cuts.tolist()})):
        parts.append(monitor.push(samples[a:b]))
        state = state.updated(monitor, bool(parts[-1].events))
        if random.random() < (b - a) / 150:
            saved = SavedState.from_json(json.loads(json.dumps(state.as_json())))
            monitor = recovered(kernels, saved, samples[:b])
    assert "frozen" in [each.get("cause") for each in whole.events]
    assert [(x["kind"], x["seq"]) for part in parts for x in part.events] == [
        (x["kind"], x["seq"]) for x in whole.events
    ]
    assert np.array_equal(np.concatenate([part.quality for part in parts]), whole.quality)
    assert np.concatenate([part.estimates for part in parts]) == pytest.approx(whole.estimates, nan_ok=True)


def test_other_thresholds_do_not_revive_a_dead_meter(kernels):
    samples, old = day("restart"), Monitor(kernels)
    samples[50:, INLET] = 0
    state = SavedState.of_new(old)
    old.push(samples[:AT_REST])
    other = kernels.with_thresholds({"leak": 0.01})
    new = Monitor(other, start=400)
    start = SavedState.of_new(new)
    new.push(samples[400:AT_REST])
    assert new.quality == "good"
    assert state.updated(old, eventful=True).hand_over(new, start, [])[1] == []
    assert (new.push(samples[AT_REST:STARTED]).quality == "blind").all()
