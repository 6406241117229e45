"""What a design promises, worked out from its kernels alone."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from faultwave import Kernels
from faultwave.arrays import Floats

_FREQUENCIES = 400
_LONGEST_PADDING = 2**17


@dataclass(frozen=True)
class Promise:
    """What a design guarantees for a fault that follows its signal model.

    Times are seconds from its onset.
    """

    size: float  # anything larger is detected; an amplitude, if the fault oscillates
    detected: float
    isolated: float | None  # None: not sure to happen at this size


def longest_isolating_window(kernels: Kernels) -> float:
    """Isolation needs two instants, window + rise apart, that both lie within one dwell's settled part."""
    return kernels.dwell / 2 - kernels.rise + 1e-6 * kernels.step


def designed_threshold(kernels: Kernels, index: int) -> float:
    """Return the threshold that follows from an estimate's floor, bounded part and noise."""
    estimate = kernels.estimates[index]
    return max(estimate.floor, estimate.bounded + estimate.noise)


def promise(kernels: Kernels, index: int) -> Promise | None:
    """Return what the design guarantees for one estimate, or None if that estimate raises no alarm."""
    estimate, threshold = kernels.estimates[index], float(kernels.thresholds[index])
    if not (estimate.alarm and threshold):
        return None
    # A threshold that was lowered by hand leaves the estimate's error as large as it was.
    size = threshold + max(threshold, designed_threshold(kernels, index))
    settled, half = kernels.window + kernels.rise, estimate.period / 2
    # A sinusoid that is barely large enough exceeds only at its peaks, which are half a period apart.
    lag = settled + (-settled % half if half else 0)
    isolates = lag <= kernels.dwell - settled + 1e-6 * kernels.step
    return Promise(size, settled + half, settled + half + lag if isolates else None)


def step_response(kernel: Floats, step: float) -> Floats:
    """−∫₀ᵗ kernel dτ at each tap: the answer to a unit step in each of its (taps, signals) columns."""
    return np.asarray(-step * (np.cumsum(kernel, axis=0) - (kernel + kernel[0]) / 2))


def frequency_response(taps: Floats, step: float) -> tuple[Floats, Floats]:
    """Frequencies in rad/s on a logarithmic scale, and the peak gain of each (taps, signals) column there."""
    length = next_fast_len(max(len(taps), min(64 * len(taps), _LONGEST_PADDING)), real=True)
    gains = np.abs(rfft(taps, length, axis=0))
    firsts = np.unique(np.geomspace(1, len(gains) - 1, _FREQUENCIES).round().astype(int))
    return 2 * math.pi * rfftfreq(length, step)[firsts], np.maximum.reduceat(gains, firsts)
