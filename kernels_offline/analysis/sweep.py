"""Thresholds against the window, and the shortest window that reaches wanted thresholds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from faultwave import FaultwaveError
from faultwave.kernels.signals import Estimate
from kernels_offline.analysis.performance import longest_isolating_window
from kernels_offline.errors import DesignError
from kernels_offline.model.model import Model
from kernels_offline.numerics.panels import travel_times
from kernels_offline.synthesis.designer import design

# The bisection ends when it has the window to this share of its length.
_RESOLUTION = 0.005

Targets = Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Trial:
    """The design at one window, or why there is none."""

    window: float
    estimates: tuple[Estimate, ...] = ()
    thresholds: dict[str, float] = field(default_factory=dict)
    longest: float = 0.0  # seconds: the longest window that the dwell lets isolate
    refused: str | None = None

    @property
    def isolates(self) -> bool:
        return self.window <= self.longest

    def excess(self, targets: Targets) -> float:
        """The largest ratio of a threshold to its target. A threshold of 0 raises no alarm, so meets none."""
        return max((self.thresholds.get(name) or math.inf) / wanted for name, wanted in targets.items())

    def reaches(self, targets: Targets) -> bool:
        return self.excess(targets) <= 1


def try_window(model: Model, window: float, planner: str | None = None, solver: str | None = None) -> Trial:
    try:
        kernels = design(model, window=window, planner=planner, solver=solver)
    except DesignError as error:
        return Trial(window=window, refused=str(error))
    return Trial(
        window=float(f"{kernels.window:.12g}"),
        estimates=kernels.estimates,
        thresholds=dict(zip(kernels.estimate_names, kernels.thresholds.tolist(), strict=True)),
        longest=longest_isolating_window(kernels),
    )


def least_window(model: Model) -> float:
    """T0, which every window must exceed."""
    return float(sum(travel_times(model.plant)))


def spread_windows(model: Model, first: float | None, last: float | None, points: int) -> list[float]:
    """Evenly spaced windows. By default they start a little above T0, with the model's own in the middle."""
    T0 = least_window(model)
    spare = model.design.window - T0 if model.design.window > T0 else 4 * T0
    if last is None:
        last = max(T0 + 1.8 * spare, 2 * (first or 0))
    if first is None:
        first = min(T0 + 0.2 * spare, (T0 + last) / 2, last)
    if first > last:
        raise FaultwaveError(f"The range runs backwards, from {first:g} s to {last:g} s. Swap its ends")
    return sorted({float(f"{window:.12g}") for window in np.linspace(first, last, points)})


def shortest_window(
    attempt: Callable[[float], Trial], trials: Sequence[Trial], targets: Targets, T0: float, step: float
) -> Trial | None:
    """Bisect below the first of the sorted trials that reaches the targets. The result is a real design.

    Thresholds need not fall monotonically, so a dip between two earlier trials can be missed.
    """
    best = next((trial for trial in trials if trial.reaches(targets)), None)
    if best is None:
        return None
    missed = max([T0, *(trial.window for trial in trials if trial.window < best.window)])
    low, high = math.floor(missed / step + 1e-6), round(best.window / step)
    while high - low > max(1, _RESOLUTION * high):
        middle = (low + high) // 2
        if (trial := attempt(middle * step)).reaches(targets):
            high, best = middle, trial
        else:
            low = middle
    return best


def closest(trials: Sequence[Trial], targets: Targets) -> Trial | None:
    """The trial that misses the targets by the least, of those in which every target raises alarms."""
    usable = [trial for trial in trials if math.isfinite(trial.excess(targets))]
    return min(usable, key=lambda trial: trial.excess(targets), default=None)
