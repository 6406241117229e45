"""What every planner is given, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from faultwave.arrays import Floats
from kernels_offline.errors import DesignError
from kernels_offline.model.model import LinearModel
from kernels_offline.synthesis.conditions import Conditions
from kernels_offline.synthesis.kernel_map import KernelMap
from kernels_offline.synthesis.solvers.base import Progress
from kernels_offline.synthesis.thresholds import Uncertainty


@dataclass(frozen=True, kw_only=True, eq=False)
class PlanningTask:
    """Everything that a planner needs in order to choose χ for one model."""

    model: LinearModel
    kernel_map: KernelMap
    tau_plus: float
    tau_minus: float
    conditions: list[Conditions]  # those of the signal models
    names: tuple[str, ...]  # of the estimates
    weights: Floats  # (faults, estimates): what each estimate is to be
    uncertainty: Uncertainty
    sizes: Floats  # (signals,): how much a unit of each signal moves the outputs
    progress: Progress

    @property
    def taps(self) -> int:
        return round(self.model.design.window / self.model.design.step) + 1


@dataclass(frozen=True, eq=False)
class Plan:
    """The sampled kernels that a planner chose, and how accurate it claims them to be."""

    kernels: Floats  # (taps, rows of the kernel map, estimates)
    details: dict[str, Any]  # for the kernel file
    # The kernels for a slightly different model, from the nearest χ that meets its conditions.
    follow: Callable[[PlanningTask], Floats]
    tolerance: float  # the largest residual that the self-check lets pass
    passband: float = math.inf  # rad/s: the frequency up to which that is promised
    roughness: float = 0.0  # the share by which the 1-norm of the samples may fall short of the true one


def too_few_samples(task: PlanningTask) -> DesignError:
    """Return the error for a window that is too little above T0."""
    settings, T0 = task.model.design, task.tau_plus + task.tau_minus
    return DesignError(
        f"the window of {settings.window:g} s leaves too little time beyond T0 = {T0:g} s "
        f"({int((settings.window - T0) / settings.step)} samples) to tell the signals apart. "
        "Lengthen design.window, or shorten design.step"
    )
