"""Channels that have stopped measuring, and those that only look so."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from faultwave import Kernels, Monitor
from faultwave.kernels.signals import Channel
from faultwave.monitoring.saved_state import SavedState, warm_monitor_start
from tests.faultwave.estimators.marching import waves
from tests.faultwave.synthetic import echo_kernels, make_kernels, push_in_pieces, recovered

pytestmark = pytest.mark.filterwarnings("error")
CHANNELS = (
    Channel(name="inflow", unit="l/s"),
    Channel(name="outflow", unit="l/s"),
    Channel(name="head", unit="m"),
)
BALANCE = make_kernels(
    np.tile([[1.0], [-1.0], [0.0]], (100, 1, 1)) / 100,
    channels=CHANNELS,
    offsets=np.array([100.0, 100, 50]),
    step=0.1,
)


def with_frozen(seconds):
    return replace(BALANCE, channels=tuple(replace(each, frozen=seconds) for each in CHANNELS))


def healthy(count=1500, seed=0, noise=0.2):
    """A flow that swings by 5%, which is five times the threshold."""
    swing = 5 * np.sin(np.arange(count) / 150)[:, None]
    return BALANCE.offsets + swing + noise * np.random.default_rng(seed).normal(size=(count, 3))


def told(kernels, samples):
    return [
        (each["kind"], each.get("cause"), each.get("channels"))
        for each in Monitor(kernels).push(samples).events[1:]
    ]


def failed(samples, value, columns, rows=slice(500, 1000)):
    samples[rows, columns] = samples[rows.start, columns] if value is None else value
    return samples


@pytest.mark.parametrize("kernels", [BALANCE, with_frozen(1.5)])
@pytest.mark.parametrize("value", [None, 0.0, -9999.0, -999.25])
@pytest.mark.parametrize("columns", [[1], [2], [0, 1], [0, 1, 2]])
def test_a_failed_channel_is_named_and_raises_no_fault(kernels, value, columns):
    samples, names = failed(healthy(), value, columns), [CHANNELS[index].name for index in columns]
    assert told(kernels, samples) == [("blind", "frozen", names), ("ready", "frozen", None)]
    assert (Monitor(kernels).push(samples).quality[520:1099] == "blind").all()


@pytest.mark.parametrize("value", [None, 0.0, -9999.0])
def test_nor_does_it_clear_one(value):
    samples, monitor = healthy(), Monitor(BALANCE)
    samples[150:, 1] -= 4
    kinds = [each["kind"] for each in monitor.push(failed(samples, value, [0, 1], slice(500, None))).events]
    assert (kinds, monitor.verdicts) == (["ready", "detected", "isolated", "blind"], {"f0": "isolated"})


@pytest.mark.parametrize("first", [None, 0.0, -9999.0, np.nan])
@pytest.mark.parametrize("then", [101.0, 0.0])
def test_a_channel_that_comes_back_stuck_is_still_failed_and_is_named(first, then):
    samples = failed(failed(healthy(), first, [1], slice(500, 700)), then, [1], slice(700, None))
    events = told(BALANCE, samples)
    assert {each[0] for each in events} == {"blind"} and events[-1] == ("blind", "frozen", ["outflow"])


def test_a_meter_that_is_dead_from_the_start_is_told_from_a_plant_at_rest():
    events = Monitor(BALANCE).push(failed(healthy(), 0.0, [1], slice(0, None))).events
    assert [(each["kind"], each["cause"], each["channels"]) for each in events] == [
        ("blind", "frozen", ["outflow"])
    ]
    assert told(with_frozen(1), failed(healthy(), 0.0, [0, 1], slice(0, None))) == []


@pytest.mark.parametrize("kernels", [BALANCE, with_frozen(1.5)])
@pytest.mark.parametrize("closing", [1, 3, 300])
def test_meters_at_their_cut_off_in_a_shut_in_have_not_failed(kernels, closing):
    samples, open_share = healthy(), 1 - np.clip((np.arange(1500) - 500) / closing, 0, 1)
    samples[:, :2] -= 100 * (1 - open_share[:, None]) + 5 * np.sin(np.arange(1500) / 150)[:, None]
    samples[:, 2] += 30 * (1 - open_share)
    samples[:, :2] *= samples[:, :2] > 3
    assert told(kernels, samples) == []


def test_a_leak_is_found_while_both_meters_are_at_their_cut_off():
    def closing(t):
        return -waves.IMPEDANCE * waves.FLOW * waves.ramp(t, 40, 20)

    rows = waves.samples(200, (), closing)
    rows[:, 1::2] *= rows[:, 1::2] > 0.01 * waves.FLOW
    rows[1500:, ::2] -= 0.01 * np.arange(500)[:, None]
    assert [each[0] for each in told(waves.kernels(), rows)] == ["detected", "isolated"]


@pytest.mark.parametrize("resolution", [0.05, 0.2, 0.5, 1.0])
def test_a_coarse_sensor_has_not_failed(resolution):
    assert told(BALANCE, np.round(healthy(200_000) / resolution) * resolution) == []


def test_nor_has_a_simulation_without_noise_or_a_tag_that_is_held():
    smooth = failed(healthy(noise=0), None, [0, 1, 2])
    assert told(BALANCE, smooth) == told(BALANCE, failed(smooth, 0.0, [0, 1, 2], slice(1200, None))) == []
    assert told(BALANCE, np.repeat(healthy(), 15, axis=0)) == []


def test_frozen_sets_the_time_and_0_switches_the_rule_off():
    constant = np.tile(BALANCE.offsets, (400, 1))
    kernels = Kernels.from_bytes(with_frozen(20).to_bytes())
    assert [(each["kind"], each["seq"]) for each in Monitor(kernels).push(constant).events][1:] == [
        ("blind", 203)
    ]
    assert told(with_frozen(0), failed(healthy(), None, [0, 1, 2])) == []


def troubled(seed):
    random = np.random.default_rng(seed)
    samples = np.round(healthy(3000, seed), random.choice([1, 8]))
    for first in random.integers(3000, size=12):
        rows = slice(first, first + random.choice([2, 9, 12, 40, 300]))
        failed(samples, random.choice([None, None, 0.0, -9999.0, np.nan]), [random.integers(3)], rows)
    return samples, random


@pytest.mark.parametrize("seed", range(12))
def test_neither_cuts_nor_restarts_change_anything(seed):
    (samples, random), kernels = troubled(seed), with_frozen([None, None, 0.5][seed % 3])
    whole, monitor, parts = Monitor(kernels).push(samples), Monitor(kernels), []
    state = SavedState.of_new(monitor)
    for a, b in pairwise(sorted({0, 3000, *random.integers(3000, size=[40, 6000][seed % 2]).tolist()})):
        parts.append(monitor.push(samples[a:b]))
        state = state.updated(monitor, bool(parts[-1].events))
        if random.random() < (b - a) / 150:
            monitor = recovered(
                kernels, SavedState.from_json(json.loads(json.dumps(state.as_json()))), samples[:b]
            )
    assert "frozen" in [each.get("cause") for each in whole.events]
    assert [(x["kind"], x["seq"]) for part in parts for x in part.events] == [
        (x["kind"], x["seq"]) for x in whole.events
    ]
    assert np.array_equal(np.concatenate([part.quality for part in parts]), whole.quality)
    assert np.concatenate([part.estimates for part in parts]) == pytest.approx(whole.estimates, nan_ok=True)


def test_other_thresholds_do_not_revive_a_channel_that_froze_long_ago():
    samples, old = failed(healthy(2500), None, [1], slice(500, None)), Monitor(BALANCE)
    state = SavedState.of_new(old)
    old.push(samples[:1500])
    kernels = BALANCE.with_thresholds({"f0": 1.1})
    new = Monitor(kernels, start=warm_monitor_start(kernels, 1500))
    start = SavedState.of_new(new)
    new.push(samples[new.next_seq : 1500])
    assert state.updated(old, eventful=True).hand_over(new, start, [])[1] == []
    assert (new.push(samples[1500:]).events, new.quality) == ([], "blind")


@pytest.mark.parametrize("missing", [[], [402, 403]])
def test_a_coarse_sensor_that_wanders_about_zero_is_frozen_only_once_it_stays_there(missing):
    samples = np.random.default_rng(0).normal(0, 3, (500, 1)).round()
    samples[399], samples[400:], samples[missing] = 1, 0, np.nan
    found = []
    for size in (1, 7, 32, 500):
        events = push_in_pieces(echo_kernels(1, 1), samples, range(0, 500, size)).events
        found.append([(event["seq"], event["cause"]) for event in events if event["kind"] == "blind"])
    [(seq, cause)] = found[0]
    assert cause == "frozen" and 410 < seq < 440
    assert found == [found[0]] * 4


@pytest.mark.parametrize("column", [0, 2])
def test_a_small_wave_does_not_explain_a_fall_to_zero(column):
    samples = healthy()
    samples[500:, column] += 4 if column else 20
    samples[:, 2] += 50
    kernels = replace(BALANCE, offsets=np.array([100.0, 100, 100]))
    assert told(kernels, failed(samples, 0.0, [1], slice(500, None))) == [("blind", "frozen", ["outflow"])]


@pytest.mark.parametrize(("head", "last"), [(0, ("blind", "frozen")), (30, ("ready", "missing"))])
def test_meters_that_are_all_back_at_zero_have_failed_unless_the_head_has_moved(head, last):
    samples = failed(failed(healthy(), 0.0, [0, 1], slice(600, None)), np.nan, [0, 1, 2], slice(500, 600))
    samples[600:, 2] += head
    assert told(BALANCE, samples)[-1][:2] == last


@pytest.mark.parametrize("between", [-9999.0, 101.0])
def test_zeros_are_still_a_failure_after_another_one(between):
    samples = failed(failed(healthy(), 0.0, [1], slice(500, None)), between, [1], slice(800, 830))
    assert {each[0] for each in told(BALANCE, samples)} == {"blind"}


def ramp(noise):
    """All channels rise by ten times the usual noise in each step, and then stay where they are."""
    rise = 2 * np.clip(np.arange(1000) - 500, 0, 150)[:, None] * 1.0137
    return BALANCE.offsets + rise + noise * np.random.default_rng(0).normal(size=(1000, 3))


def test_a_ramp_does_not_hide_a_stuck_value():
    samples = failed(ramp(0.2), None, [2], slice(600, None))
    assert told(BALANCE, samples) == [("blind", "frozen", ["head"])]


@pytest.mark.parametrize("resolution", [1e-12, 0.01, 0.0244, 0.3])
def test_a_coarse_sensor_may_rest_after_a_ramp(resolution):
    assert told(BALANCE, np.round(np.round(ramp(0) / resolution) * resolution, 3)) == []
