"""Between a kernel's Laplace transform and its samples.

A kernel vanishes outside [0, T], so its transform at s = σ + 2πik/L, for any period L ≥ T, is its
Fourier series, damped by exp(−στ).
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from faultwave.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The points s at which a transform is needed, to invert it as a damped Fourier series."""

    period: float
    s: Complexes  # (harmonics,), from the zeroth

    @classmethod
    def up_to(cls, frequency: float, period: float, poles: Complexes) -> "Harmonics":
        """Choose harmonics up to `frequency`, with the slight damping that keeps them
        furthest from `poles`.
        """
        candidates = np.linspace(0.25, 2.5, 10) / period
        clearance = np.abs(candidates[:, None] - poles.real).min(axis=1, initial=0.75 / period)
        harmonics = np.arange(int(frequency * period / (2 * np.pi)) + 1)
        return cls(period, candidates[np.argmax(clearance)] + 2j * np.pi * harmonics / period)

    @property
    def damping(self) -> float:
        return float(self.s[0].real)

    def periodic(self, transform: Complexes, count: int) -> Floats:
        """The damped kernel at `count` points that divide the period; harmonics run along the first axis."""
        folded = np.zeros((count, *transform.shape[1:]), dtype=complex)
        for start in range(0, len(transform), count):
            piece = transform[start : start + count]
            folded[: len(piece)] += piece
        folded[0] -= transform[0] / 2
        return np.asarray(2 / self.period * fft.ifft(folded, axis=0, norm="forward").real)

    def samples(self, transform: Complexes, step: float, count: int) -> Floats:
        """The kernel at 0, step, … (count of them). The step must divide the period."""
        damped = self.periodic(transform, round(self.period / step))[:count]
        return np.asarray((damped.T * np.exp(self.damping * step * np.arange(count))).T)
