"""How the kernels change with each uncertain value, when χ moves no more than it must."""

from dataclasses import dataclass, replace

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.errors import DesignError
from kernels_offline.model.load import shifted
from kernels_offline.model.model import LinearModel
from kernels_offline.synthesis.conditions import culprits, signal_conditions
from kernels_offline.synthesis.kernel_map import KernelMap
from kernels_offline.synthesis.planners.base import Plan, PlanningTask
from kernels_offline.synthesis.self_check import probe
from kernels_offline.synthesis.thresholds import Uncertainty, channel_rows, trapezoid

HIGHER_ORDERS = 1.25  # the factor on the first order, which stands for all the others
_NUDGE = 0.01  # of a tolerance: the step that gives a derivative


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The first-order changes for the whole of each tolerance, times `HIGHER_ORDERS`."""

    taps: Floats  # (taps, channels, tolerances, estimates)
    # (tolerances, estimates): what the samples do not show. That is the shift of offsets and biases, and the
    # growth of what the bounded disturbances can do.
    constants: Floats


def sensitivities(task: PlanningTask, plan: Plan) -> Sensitivities:
    """Differentiate the plan's filters by each of the model's uncertain values."""
    model, count = task.model, len(task.model.tolerances)
    # The model's own kernels take the same route as the others, so that its rounding errors cancel.
    taps, bounded = _filters(task, plan)
    changes = np.empty((*taps.shape[:2], count, taps.shape[2]))
    constants = np.empty((count, taps.shape[2]))
    scale = HIGHER_ORDERS / _NUDGE
    for index, (name, amount) in enumerate(model.tolerances.items()):
        task.progress(f"Finding how the filters depend on {name} ({index + 1} of {count})")
        other = shifted(model, {name: _NUDGE * amount})
        other_taps, other_bounded = _filters(_task_for(other, task, name), plan)
        changes[:, :, index] = scale * (other_taps - taps)
        constants[index] = scale * np.abs(_rest(other, taps) - _rest(model, taps))
        if bounded.size:
            # The 1-norm is convex, so these growths add up to a bound for any mixture of the values.
            swing = count * scale * (other_bounded - bounded)
            ends = [np.abs(bounded + side * swing).sum(axis=(0, 1)) for side in (1, -1)]
            constants[index] += (np.maximum(*ends) - np.abs(bounded).sum(axis=(0, 1))) / count
    return Sensitivities(changes, constants.clip(0))


def _task_for(other: LinearModel, task: PlanningTask, name: str) -> PlanningTask:
    ports = [*(signal.ports for signal in other.signals), probe(other.plant)]
    kernel_map = KernelMap(other.plant, ports, type(task.kernel_map.solver), lambda _: None)
    conditions, obstacles = signal_conditions(kernel_map, other)
    uncertainty = Uncertainty.of(other, other.plant.n_minus + len(ports))
    for estimate, weights in zip(task.names, other.weights.T, strict=True):
        if culprits(obstacles, weights):
            raise DesignError(
                f"tolerances.{name}: {estimate} can be identified only if {name} is exactly as given. "
                "Remove this tolerance, or add a sensor"
            )
    return replace(
        task,
        model=other,
        kernel_map=kernel_map,
        conditions=conditions,
        weights=other.weights,
        uncertainty=uncertainty,
    )


def _filters(task: PlanningTask, plan: Plan) -> tuple[Floats, Floats]:
    """The (taps, channels, estimates) taps, and the (taps, influences, estimates) kernels times bounds."""
    weighted = trapezoid(plan.follow(task), task.model.design.step)
    return channel_rows(task.model, weighted.shape[1]) @ weighted, task.uncertainty.bounded @ weighted


def _rest(model: LinearModel, taps: Floats) -> Floats:
    """(estimates,): what this model's offsets and biases take off the estimates."""
    offsets = np.array([each.offset for each in model.channels])
    return np.asarray(offsets @ taps.sum(axis=0) + [each.bias for each in model.estimates])
