import numpy as np
import pytest

from faultwave import Monitor
from faultwave.kernels.signals import Estimate
from kernels_offline.analysis.drawing import thinned
from kernels_offline.analysis.performance import frequency_response, promise, step_response
from kernels_offline.synthesis.thresholds import trapezoid
from tests.faultwave.synthetic import echo_kernels


def test_responses_of_a_moving_average_match_their_closed_forms():
    tau = np.linspace(0, 2, 2001)
    kernel = np.full((len(tau), 1), -0.5)
    assert step_response(kernel, 0.001)[:, 0] == pytest.approx(tau / 2)
    omega, gains = frequency_response(trapezoid(kernel, 0.001), 0.001)
    assert gains[:20, 0] == pytest.approx(np.abs(np.sinc(omega[:20] / np.pi)), abs=1e-6)


@pytest.mark.parametrize("period", [0, 48])
@pytest.mark.parametrize("phase", [0, 5, 11, 20])
def test_the_monitor_keeps_the_promise_and_no_better_one(period, phase):
    kernels = echo_kernels(31, 1, estimates=(Estimate(name="f", period=period, bounded=1),), dwell=90)
    promised, t = promise(kernels, 0), np.arange(200)
    shape = np.cos(2 * np.pi * (t - phase) / period) if period else np.ones(len(t))

    def times(size):
        # Nothing shows for a window, and then the disturbance pulls towards zero as hard as it may.
        estimate = np.where(t >= 30, size * shape - np.sign(shape), 0)
        return {event["kind"]: event["seq"] for event in Monitor(kernels).push(estimate[:, None]).events}

    assert times(1.001 * promised.size)["detected"] <= promised.detected
    assert times(1.001 * promised.size)["isolated"] <= promised.isolated
    assert "detected" not in times(0.999 * promised.size)


def test_promises_follow_the_dwell_and_overridden_thresholds():
    kernels = echo_kernels(31, 1, estimates=(Estimate(name="f", bounded=1),), dwell=59)
    assert promise(kernels, 0).isolated is None
    assert promise(kernels.with_thresholds({"f": 0.25}), 0).size == 1.25
    assert promise(kernels.with_thresholds({"f": 0}), 0) is None


def test_thinning_keeps_a_peak_of_one_sample():
    y = np.zeros(100_001)
    y[[777, 99_998]] = 3, -2
    x, kept = thinned(np.arange(len(y)), y)
    assert len(x) < 1300 and x[kept.argmax()] == 777 and x[kept.argmin()] == 99_998
