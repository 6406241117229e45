"""A fault that grows, and a second one that comes while the first is undecided."""

import json
from itertools import pairwise

import numpy as np
import pytest

from faultwave import Monitor
from faultwave.kernels.signals import Estimate
from faultwave.monitoring.saved_state import SavedState
from tests.faultwave.estimators.marching import waves
from tests.faultwave.synthetic import echo_kernels, fault_events, recovered


def levels(*stretches, width=1):
    samples = np.zeros((400, width))
    for begin, end, value in stretches:
        samples[begin:end, 0] = value
    return samples


def escalations(kernels, samples):
    events = Monitor(kernels).push(samples).events
    return [
        (each["seq"], each["previous"], each["estimate"]) for each in events if each["kind"] == "escalated"
    ]


def test_a_lone_estimate_escalates_at_once_at_each_doubling():
    samples = levels((20, 400, -3), (100, 400, -5.9), (150, 400, -6), (200, 400, -11), (250, 400, -50))
    assert escalations(echo_kernels(11, 1), samples) == [(150, -3, -6), (250, -6, -50)]


def test_a_spike_does_not_put_a_rupture_out_of_reach():
    samples = levels((20, 400, 3), (100, 101, 1e6), (200, 400, 30))
    assert [each[0] for each in escalations(echo_kernels(11, 1), samples)] == [100, 200]


def test_another_faults_transient_escalates_nothing():
    samples = levels((20, 400, 3), (100, 110, 40), (140, 150, 40), (200, 400, 7), width=2)
    assert escalations(echo_kernels(11, 2), samples) == [(210, 3, 7)]


def test_an_oscillation_escalates_only_when_its_amplitude_doubles():
    kernels = echo_kernels(3, 1, estimates=(Estimate(name="f0", period=100),))
    wave = np.sin(2 * np.pi * np.arange(400) / 100)[:, None]
    assert escalations(kernels, levels((0, 400, 9)) * wave) == []
    assert len(escalations(kernels, levels((0, 400, 9), (200, 400, 20)) * wave)) == 1


def test_a_fault_that_comes_back_starts_afresh():
    assert escalations(echo_kernels(11, 1), levels((20, 60, 30), (100, 400, 2), (200, 400, 5))) == [
        (200, 2, 5)
    ]


def test_a_rupture_beside_a_seep_escalates_with_its_figures():
    rows = waves.samples(300, [(1500, 0.001, 80, 999), (6000, 0.04, 200, 999)])
    first, *_, last = (
        each for each in Monitor(waves.kernels()).push(rows).events if each["kind"] == "escalated"
    )
    assert (first["name"], first["t"], first["previous"]) == (
        "leak",
        pytest.approx(204, abs=3),
        pytest.approx(0.001, rel=0.1),
    )
    assert last["estimate"] == pytest.approx(0.041, rel=0.05)
    assert last["ratios"]["position"]["value"] == pytest.approx(6000, abs=300)


@pytest.mark.parametrize("seed", range(20))
def test_neither_cuts_nor_restarts_change_them(seed):
    random, count = np.random.default_rng(seed), 1 + seed % 2
    estimates = tuple(Estimate(name=f"f{index}", period=random.choice([0, 0, 30])) for index in range(count))
    kernels = echo_kernels(5, count, estimates=estimates)
    samples = np.repeat(
        random.choice([0.0, 2, 3, 5, 11, 30, 90], size=(120, count)), random.geometric(0.1, 120), axis=0
    )
    samples = samples[:1000]  # a longer push goes through an FFT, which rounds
    whole, monitor, events = Monitor(kernels).push(samples).events, Monitor(kernels), []
    state = SavedState.of_new(monitor)
    for a, b in pairwise(sorted({0, len(samples), *random.integers(len(samples), size=700).tolist()})):
        events += (new := monitor.push(samples[a:b]).events)
        state = state.updated(monitor, bool(new))
        if random.random() < 0.05:
            monitor = recovered(
                kernels, SavedState.from_json(json.loads(json.dumps(state.as_json()))), samples[:b]
            )
    assert "escalated" in [each["kind"] for each in whole]
    assert events == whole


@pytest.mark.parametrize("column", [0, 1])
def test_a_second_fault_is_detected_while_a_slow_oscillation_stays_suspect(column):
    kernels = echo_kernels(11, 2, estimates=(Estimate(name="f0", period=1000), Estimate(name="f1")))
    samples = levels((20, 25, 3), width=2)
    samples[200:, column] = 3
    name = f"f{column}"
    assert fault_events(Monitor(kernels).push(samples).events) == [
        ("detected", 20, ["f0"]),
        ("detected", 200, [name]),
        ("isolated", 210, name),
    ]
