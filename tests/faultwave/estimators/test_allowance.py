"""Thresholds that follow the tolerances, against plain convolutions and maxima."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from faultwave import FaultwaveError, Kernels, Monitor
from faultwave.monitoring.saved_state import SavedState
from tests.faultwave.synthetic import echo_kernels, fault_events, make_kernels, plain_convolution, recovered

pytestmark = pytest.mark.filterwarnings("error")


def random_kernels(random, length):
    return make_kernels(
        random.normal(size=(length, 2, 3)),
        allowance_taps=0.3 * random.normal(size=(length, 2, 2, 3)),
        tolerances=("a", "b"),
        thresholds=np.array([1.0, 0, 2]) * length**0.5,
        offsets=random.normal(size=2),
        bias=random.normal(size=3),
    )


@pytest.mark.parametrize("length", [1, 2, 9, 700])
@pytest.mark.parametrize("cuts", [0, 30, 3000])
def test_they_equal_their_definition_however_the_samples_are_cut(length, cuts):
    random = np.random.default_rng(length)
    kernels, samples = random_kernels(random, length), random.normal(size=(2500, 2))
    monitor = Monitor(Kernels.from_bytes(kernels.to_bytes()))
    parts = [
        monitor.push(samples[a:b]) for a, b in pairwise(sorted({0, 2500, *random.integers(2500, size=cuts)}))
    ]
    filters = (
        replace(kernels, taps=x, bias=np.zeros(3)) for x in kernels.allowance_taps.transpose(2, 0, 1, 3)
    )
    errors, hold = (
        sum(np.abs(plain_convolution(x, samples)) for x in filters)[length - 1 :],
        max(1, (length - 1) // 2),
    )
    largest = np.array([errors[max(0, n - hold) : n + 1].max(axis=0) for n in range(len(errors))])
    estimates, thresholds, exceeds = (
        np.concatenate([getattr(part, key) for part in parts])[length - 1 :]
        for key in ("estimates", "thresholds", "exceeds")
    )
    assert estimates == pytest.approx(plain_convolution(kernels, samples)[length - 1 :])
    assert thresholds == pytest.approx((kernels.thresholds + largest) * [1, 0, 1])
    assert np.array_equal(exceeds, (np.abs(estimates) > thresholds) & (thresholds > 0))
    assert fault_events([x for part in parts for x in part.events]) == fault_events(
        Monitor(kernels).push(samples).events
    )


def test_an_error_that_the_tolerances_explain_raises_no_alarm_and_a_fault_does():
    allowance = np.zeros((11, 2, 1, 2))
    allowance[0, 1, 0, 0] = 0.5
    plain = echo_kernels(11, 2, thresholds=np.array([1.0, 0]))
    samples = np.zeros((200, 2))
    samples[30:60], samples[100:130] = (4, 10), (7, 10)
    assert [x[1] for x in fault_events(Monitor(plain).push(samples).events) if x[0] == "detected"] == [
        30,
        100,
    ]
    events = Monitor(replace(plain, allowance_taps=allowance, tolerances=("a",))).push(samples).events
    assert fault_events(events)[:2] == [("detected", 100, ["f0"]), ("isolated", 110, "f0")]
    assert events[2]["threshold"] == 6


def test_a_saved_state_brings_them_back_and_a_huge_value_leaves_no_trace():
    random = np.random.default_rng(0)
    kernels, samples = random_kernels(random, 301), random.normal(size=(3000, 2))
    clean = Monitor(kernels).push(samples).thresholds
    samples[900, 0], samples[1200:1210] = 1e308, np.nan
    monitor = Monitor(kernels)
    whole, state = Monitor(kernels).push(samples).thresholds, SavedState.of_new(monitor)
    assert whole[2000:] == pytest.approx(clean[2000:])
    for end in range(100, 3001, 100):
        assert monitor.push(samples[end - 100 : end]).thresholds == pytest.approx(
            whole[end - 100 : end], nan_ok=True
        )
        state = state.updated(monitor, eventful=True)
        monitor = recovered(kernels, state, samples[:end])


@pytest.mark.parametrize("changes", [{"tolerances": ("a",)}, {"tolerances": ()}, {"allowance_taps": None}])
def test_taps_and_names_must_go_together(changes):
    with pytest.raises(FaultwaveError, match=r"tolerances|allowance_taps"):
        replace(random_kernels(np.random.default_rng(0), 5), **changes)
