"""Thresholds against the window, and the shortest window that reaches wanted thresholds."""

import csv
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from faultwave import FaultwaveError
from faultwave.kernels.kernels import thresholds_by_name
from faultwave.kernels.signals import Estimate
from faultwave.recordings.parsing.headers import protect
from kernels_offline.analysis.performance import longest_isolating_window
from kernels_offline.errors import DesignError
from kernels_offline.model.model import LinearModel
from kernels_offline.numerics.panels import travel_times
from kernels_offline.synthesis.designer import design
from kernels_offline.synthesis.solvers.base import Progress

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


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The designs of one model at several windows, at least one of which was not refused."""

    T0: float
    trials: list[Trial]  # by rising window
    targets: Targets  # the wanted threshold, by estimate
    shortest: Trial | None  # the shortest window found that reaches the targets

    @property
    def names(self) -> list[str]:
        """The names of the estimates."""
        return next(list(trial.thresholds) for trial in self.trials if not trial.refused)

    def write_table(self, stream: IO[str]) -> None:
        """Write a CSV row for each window."""
        names, writer = self.names, csv.writer(stream, lineterminator="\n")
        writer.writerow(["window", *map(protect, names), "isolates", "refused"])
        for trial in self.trials:
            ending = ["", protect(trial.refused)] if trial.refused else [int(trial.isolates), ""]
            writer.writerow([trial.window, *(trial.thresholds.get(name, "") for name in names), *ending])

    def as_json(self) -> dict[str, Any]:
        def row(trial: Trial | None) -> dict[str, Any] | None:
            keys = ("window", "thresholds", "isolates", "refused")
            return {key: getattr(trial, key) for key in keys} if trial else None

        missed = self.targets and not self.shortest
        return {
            "T0": self.T0,
            "rows": [row(trial) for trial in self.trials],
            "targets": self.targets,
            "shortest": row(self.shortest),
            "closest": row(closest(self.trials, self.targets)) if missed else None,
        }


def sweep_windows(
    model: LinearModel,
    windows: Sequence[float],
    wanted: Targets,
    *,
    planner: str | None,
    solver: str | None,
    progress: Progress,
) -> Sweep:
    """Design at each of the rising windows, and then seek the shortest that reaches the wanted thresholds.

    In `wanted`, the empty name stands for every estimate that raises alarms.
    """

    def attempt(window: float, stage: str = "Bisecting") -> Trial:
        progress(f"{stage}: {window:g} s")
        return try_window(model, window, planner, solver)

    trials: list[Trial] = []
    targets: Targets = {}
    for count, window in enumerate(windows, 1):
        trials.append(attempt(window, f"Window {count} of {len(windows)}"))
        targets = targets or _resolve(wanted, trials[-1])
    if all(trial.refused for trial in trials):
        raise FaultwaveError(f"No window gives a design. At {windows[-1]:g} s, {trials[-1].refused}")
    T0 = least_window(model)
    shortest = shortest_window(attempt, trials, targets, T0, model.design.step) if targets else None
    return Sweep(T0=T0, trials=trials, targets=targets, shortest=shortest)


def _resolve(wanted: Targets, trial: Trial) -> Targets:
    """Return a target for each estimate concerned. It takes a design to know which estimates there are."""
    if trial.refused:
        return {}
    named = {name: value for name, value in wanted.items() if name}
    for name in named.keys() - trial.thresholds.keys():
        raise FaultwaveError(
            f"--target: there is no estimate {name!r}. Choose from {', '.join(trial.thresholds)}"
        )
    targets = {each.name: wanted[""] for each in trial.estimates if each.alarm and "" in wanted} | named
    if wanted and not targets:
        raise FaultwaveError("--target: every alarm is switched off. Name an estimate, as in NAME=VALUE")
    return targets


def try_window(
    model: LinearModel, window: float, planner: str | None = None, solver: str | None = None
) -> Trial:
    """Design at one window. A refusal is recorded in the trial, not raised."""
    try:
        kernels = design(model, window=window, planner=planner, solver=solver)
    except DesignError as error:
        return Trial(window=window, refused=str(error))
    return Trial(
        window=float(f"{kernels.window:.12g}"),
        estimates=kernels.estimates,
        thresholds=thresholds_by_name(kernels),
        longest=longest_isolating_window(kernels),
    )


def least_window(model: LinearModel) -> float:
    """Return T0, which every window must exceed."""
    return float(sum(travel_times(model.plant)))


def spread_windows(model: LinearModel, first: float | None, last: float | None, points: int) -> list[float]:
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
