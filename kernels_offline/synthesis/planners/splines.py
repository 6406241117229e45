"""Uniform B-splines for χ, and their kernels."""

import math
from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Complexes
from kernels_offline.synthesis.planners.base import PlanningTask, too_few_samples

ORDER = 6  # quintic: the trapezoidal rule is then of sixth order too
_INTERVALS = 200
_UNKNOWNS = 600
_MOST_UNKNOWNS = 1500


@dataclass(frozen=True)
class Splines:
    """`count` splines of unit area, `spacing` apart, the first of which begins at `start`."""

    start: float
    spacing: float
    count: int

    @property
    def end(self) -> float:
        return self.start + (self.count + ORDER - 1) * self.spacing

    @property
    def bandwidth(self) -> float:
        """In rad/s. Beyond it a spline's spectrum is below 1e-6 of its peak."""
        return 6 * math.pi / self.spacing

    def shape(self, s: Complexes) -> Complexes:
        """The transform of a spline that begins at 0."""
        x = s * self.spacing
        return np.asarray((-np.expm1(-x) / x) ** ORDER)

    def transforms(self, s: Complexes, origin: float = 0.0) -> Complexes:
        """(s, count), with time counted from `origin`."""
        starts = self.start - origin + self.spacing * np.arange(self.count)
        return np.asarray(self.shape(s)[:, None] * np.exp(-s[:, None] * starts))


def choose_splines(task: PlanningTask, poles: Complexes) -> tuple[Splines, Complexes]:
    """Splines between τ⁺ and T − τ⁻, and those of F's `poles` that need a condition of their own.

    A pole that is fast beside the knots or the travel times would overflow its condition. It needs none:
    χ keeps a little distance from the window's end, and the mode dies out by itself.
    """
    settings, n_minus = task.model.design, task.model.plant.n_minus
    start, end = task.tau_plus, settings.window - task.tau_minus
    spacing = _spacing(task, end - start)
    fast = np.abs(poles.real) * max(task.tau_plus, task.tau_minus, 20 * spacing) > 200
    ringing = np.abs(poles) * spacing > 40  # the splines' spectrum has nothing left to excite these
    start += min(20 / poles.real[fast & (poles.real > 0)].min(initial=np.inf), (end - start) / 4)
    end -= min(20 / (-poles.real[fast & (poles.real < 0)]).min(initial=np.inf), (end - start) / 4)
    count = int((end - start) / spacing + 1e-9) - ORDER + 1
    if count < 1:
        raise too_few_samples(task)
    return Splines(start, spacing, min(count, _MOST_UNKNOWNS // n_minus)), poles[~fast & ~ringing]


def _spacing(task: PlanningTask, span: float) -> float:
    """A whole number of steps, which makes the trapezoidal rule exact for slow signals."""
    model, step = task.model, task.model.design.step
    spacing = span / min(_INTERVALS, max(40, _UNKNOWNS // model.plant.n_minus))
    # Knots much closer than this only sharpen spikes, and need the solver at very high frequencies.
    conditions = model.plant.n_w + sum(
        len(block.weights) * (1 if block.real else 2) for block in task.conditions
    )
    spacing = max(spacing, min((task.tau_plus + task.tau_minus) / 80, span / (ORDER + 4 + conditions)))
    spacing = max(spacing, min(4 * step, span / 50))
    fastest = max(abs(mode.s) for fault in model.faults for mode in fault.modes)
    if fastest * spacing > 1.5:
        spacing = 1.5 / fastest
    return step * max(1, round(spacing / step))
