import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultwave import Monitor
from faultwave.kernels.signals import Estimate
from tests.faultwave.synthetic import echo_kernels, fault_events, naive_verdicts, push_in_pieces

pytestmark = pytest.mark.filterwarnings("error")


def pulses(count, *stretches, width=2):
    samples = np.zeros((count, width))
    for column, begin, end, value in stretches:
        samples[begin:end, column] = value
    return samples


def judged(samples, **changes):
    return fault_events(Monitor(echo_kernels(11, 2, **changes)).push(samples).events)


@settings(max_examples=250)
@given(st.integers(0, 2**32))
def test_events_equal_those_of_the_rules_applied_sample_by_sample(seed):
    random = np.random.default_rng(seed)
    length = int(random.integers(1, 8))
    kernels = echo_kernels(
        length,
        3,
        estimates=tuple(
            Estimate(name=name, alarm=random.random() < 0.9, period=random.choice([0, 0, 9, 20]))
            for name in "abc"
        ),
        thresholds=random.choice([0, 1, 1, 1, 3], size=3),
        rise=random.choice([0, 0, 1, 1.5]),
        dwell=random.integers(length, 6 * length + 4),
        crosstalk=random.choice([0, 1 / 64, 1 / 8], size=(3, 3)) if random.random() < 0.7 else None,
        bridge=0,
    )
    levels = [random.choice([0, 0, 0, 0, 1, 2, -2, 4, 64], size=200) for _ in range(3)]
    samples = np.column_stack([np.repeat(x, random.geometric(0.2, 200))[:200] for x in levels]).astype(float)
    samples[random.random(200) < 0.015] = np.nan
    for cuts in ((), random.integers(200, size=random.choice([8, 40, 200]))):
        result = push_in_pieces(kernels, samples, cuts)
        assert fault_events(result.events) == naive_verdicts(kernels, result.estimates)
        over = (np.abs(result.estimates) > kernels.thresholds) & (kernels.thresholds > 0)
        assert np.array_equal(result.exceeds, over)


def test_a_lasting_fault_is_detected_isolated_and_cleared():
    monitor = Monitor(echo_kernels(11, 2, step=0.1))
    samples = pulses(100, (0, 20, 60, -3), (1, 22, 29, 5))
    events = monitor.push(samples[:35]).events
    assert monitor.verdicts == {"f0": "isolated", "f1": "suspect"}
    events += monitor.push(samples[35:]).events
    assert json.loads(json.dumps(events)) == [
        {"kind": "ready", "seq": 10, "t": 1.0, "cause": "start"},
        {"kind": "detected", "seq": 20, "t": 2.0, "suspects": ["f0"]},
        {"kind": "isolated", "seq": 30, "t": 3.0, "name": "f0", "estimate": -3.0, "threshold": 1.0},
        {"kind": "cleared", "seq": 70, "t": 7.0, "name": "f0"},
    ]
    assert monitor.verdicts == {"f0": "normal", "f1": "normal"}


def test_the_transients_of_two_onsets_a_dwell_apart_isolate_nothing():
    events = judged(pulses(100, (0, 20, 30, 2), (0, 50, 60, 2)))
    assert [event[0] for event in events] == ["detected", "cleared"] * 2


def test_nothing_is_isolated_if_the_dwell_is_under_two_transients():
    samples = pulses(100, (0, 20, 100, 2))
    assert judged(samples, rise=2, dwell=23.9) == [("detected", 20, ["f0"])]
    assert judged(samples, rise=2, dwell=24)[1:] == [("isolated", 32, "f0")]


def test_a_slow_sinusoid_does_not_chatter():
    samples = np.outer(1.02 * np.sin(2 * np.pi * np.arange(1000) / 200), [1, 0])
    estimates = (Estimate(name="f0", period=200), Estimate(name="f1"))
    assert [event[0] for event in judged(samples, estimates=estimates)] == ["detected", "isolated"]


def test_an_enormous_fault_does_not_blame_what_it_leaks_into():
    samples = pulses(100, (0, 20, 100, 1e9), (1, 20, 100, 50))
    assert ("isolated", 30, "f1") in judged(samples)
    assert judged(samples, crosstalk=np.full((2, 2), 1e-7)) == [
        ("detected", 20, ["f0", "f1"]),
        ("isolated", 30, "f0"),
    ]


def test_blind_time_does_not_count_towards_clearing():
    monitor = Monitor(echo_kernels(11, 2, bridge=0))
    monitor.push(pulses(44, (0, 20, 40, 2)))
    assert [event["kind"] for event in monitor.skip(10**6)] == ["blind"]
    assert monitor.verdicts["f0"] == "isolated"
    back = monitor.ready_at
    assert fault_events(monitor.push(np.zeros((50, 2))).events) == [("cleared", back + 6, "f0")]


@pytest.mark.parametrize("seed", range(5))
def test_a_snapshot_does_not_depend_on_how_the_samples_were_cut(seed):
    random = np.random.default_rng(seed)
    kernels = echo_kernels(11, 2, crosstalk=np.array([[0, 1 / 8], [1 / 8, 0]]))
    samples = np.repeat(random.choice([0.0, 0, 0.5, 2, 64], size=(30, 2)), 17, axis=0)
    singly, together = Monitor(kernels), Monitor(kernels)
    for piece in np.array_split(samples, 13):
        events = [event for sample in piece for event in singly.push(sample).events]
        assert events == together.push(piece).events
        assert singly.verdicts == together.verdicts
        assert singly.snapshot()["judge"] == together.snapshot()["judge"]
