"""Taps for kernels that jump, where the plain trapezoidal rule would be of first order only.

All kernels are smoothed by one narrow Gaussian. That keeps the identity between them, and makes the rule
exact wherever a jump falls between two samples. What then spills past an end of the window is moved to
the taps just inside it, with its first moments unchanged.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from faultwave.arrays import Complexes, Floats
from kernels_offline.numerics.harmonics import Harmonics
from kernels_offline.synthesis.planners.base import PlanningTask, too_few_samples

_REACH = 5  # in standard deviations, in time and in frequency
_MOMENTS = 4
_LANDING = 8  # in standard deviations


@dataclass(frozen=True)
class Smoothing:
    """A narrow Gaussian that smooths a kernel's jumps before it is sampled."""

    width: float  # the Gaussian's standard deviation, in seconds
    step: float
    taps: int

    @classmethod
    def of(cls, task: PlanningTask) -> "Smoothing":
        """Make it about a step wide, or wider where the solver would need too many frequencies."""
        settings, T0 = task.model.design, task.tau_plus + task.tau_minus
        width = max(0.9 * settings.step, T0 / 600, settings.window / 3000)
        if settings.window - T0 < 2 * _LANDING * width:
            raise too_few_samples(task)
        return cls(width, settings.step, task.taps)

    @property
    def bandwidth(self) -> float:
        return _REACH / self.width

    @property
    def passband(self) -> float:
        """In rad/s. Beyond it, moving the spilled parts begins to show."""
        return 0.1 / self.width

    @property
    def _spill(self) -> int:
        return math.ceil(_REACH * self.width / self.step)

    def gain(self, s: Complexes) -> Complexes:
        return np.asarray(np.exp((self.width * s) ** 2 / 2))

    def harmonics(self, poles: Complexes) -> Harmonics:
        return Harmonics.up_to(self.bandwidth, (self.taps + 2 * self._spill) * self.step, poles)

    def samples(self, harmonics: Harmonics, transform: Complexes) -> Floats:
        """(taps, rows, estimates), from the transform of the kernels before smoothing."""
        spill, s = self._spill, harmonics.s
        delayed = transform * (self.gain(s) * np.exp(-s * spill * self.step))[:, None, None]
        wide = harmonics.samples(delayed, self.step, self.taps + 2 * spill)
        landing = math.ceil(_LANDING * self.width / self.step)
        powers = legendre.legvander(2 * np.arange(-spill, landing) / landing - 1, _MOMENTS - 1).T
        move = np.linalg.pinv(powers[:, spill:]) @ powers[:, :spill]
        for side in (wide, wide[::-1]):
            side[spill : spill + landing] += np.tensordot(move, side[:spill], 1)
            side[spill] *= 2  # the trapezoidal rule halves it again
        return wide[spill:-spill]
