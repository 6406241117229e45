"""Adds a model's tolerances to the kernels that were designed for its exact values."""

from dataclasses import replace

import numpy as np

from faultwave import Kernels
from faultwave.arrays import Floats
from faultwave.kernels.signals import Ratio
from kernels_offline.model.load import named_value, shifted
from kernels_offline.model.model import LinearModel
from kernels_offline.synthesis.planners.base import Plan, PlanningTask
from kernels_offline.synthesis.tolerances.corners import CornerCheck, Coverage
from kernels_offline.synthesis.tolerances.sensitivities import Sensitivities, sensitivities


def with_allowance(kernels: Kernels, task: PlanningTask, plan: Plan, sizes: Floats) -> Kernels:
    """`sizes` has how little the outputs can move for one unit of each estimate."""
    model, found = task.model, sensitivities(task, plan)
    check = CornerCheck(task, kernels.taps, found.taps, plan.passband, sizes)
    coverage = check.run()
    # An estimate that nothing disturbs raises no alarm, and the tolerances do not give it one.
    constants = found.constants * (kernels.thresholds > 0)
    estimates = tuple(
        replace(each, bounded=each.bounded + extra)
        for each, extra in zip(kernels.estimates, constants.sum(axis=0).tolist(), strict=True)
    )
    return replace(
        kernels,
        estimates=estimates,
        thresholds=np.array([max(each.floor, each.bounded + each.noise) for each in estimates]),
        tolerances=tuple(model.tolerances),
        allowance_taps=found.taps,
        crosstalk=_crosstalk(task.weights, coverage)
        + (0 if kernels.crosstalk is None else kernels.crosstalk),
        ratios=_ratios(model),
        design=kernels.design
        | {
            "tolerances": _costs(model, replace(found, constants=constants)),
            "tolerance_check": {
                "corners": len(check.corners),
                "checked_up_to": check.highest,
                "usage": float(coverage.usage.max()),
                "fault_errors": coverage.errors.tolist(),
            },
        },
    )


def _crosstalk(weights: Floats, coverage: Coverage) -> Floats:
    """Twice the leak that the allowance leaves uncovered, so that no fault is large enough to blame
    another.
    """
    # The judge knows a fault only by its estimate, which a wrong model can make too small.
    least = np.maximum(np.abs(weights) - coverage.errors, np.abs(weights) / 10)
    shares = np.divide(1, least, out=np.zeros(weights.shape), where=weights != 0)
    crosstalk: Floats = 2 * (coverage.leaks * (weights == 0)).T @ shares
    np.fill_diagonal(crosstalk, 0)
    return crosstalk


def _ratios(model: LinearModel) -> tuple[Ratio, ...]:
    """Widen each ratio's margin and limits by what the tolerances can do to its scale, such as a length."""
    if not model.ratios:
        return ()
    others = [shifted(model, {name: amount}).ratios for name, amount in model.tolerances.items()]
    ratios = []
    for ratio, *moved in zip(model.ratios, *others, strict=True):
        change = sum(abs(each.scale - ratio.scale) for each in moved)
        largest = max(map(abs, ratio.limits)) / abs(ratio.scale) if ratio.limits and ratio.scale else 1.0
        limits = ratio.limits
        if limits:
            low, high = sum(np.abs(np.subtract(each.limits or limits, limits)) for each in moved) + np.zeros(
                2
            )
            limits = (float(limits[0] - low), float(limits[1] + high))
        margin = ratio.margin + change * largest + sum(abs(each.margin - ratio.margin) for each in moved)
        ratios.append(replace(ratio, margin=margin, limits=limits))
    return tuple(ratios)


def _costs(model: LinearModel, found: Sensitivities) -> dict[str, object]:
    """What each tolerance adds to the thresholds. Each list has one number for each estimate."""
    names, costs = [each.name for each in model.channels], dict[str, object]()
    noise = np.array([each.std for each in model.channels])
    for index, (name, amount) in enumerate(model.tolerances.items()):
        taps, value = found.taps[:, :, index], named_value(model, name)
        costs[name] = {
            "value": value.value,
            "tolerance": amount,
            "unit": value.unit,
            "constant": found.constants[index].tolist(),
            "noise": np.linalg.norm(taps * noise[:, None], axis=(0, 1)).tolist(),
            "gains": dict(zip(names, np.abs(taps).sum(axis=0).tolist(), strict=True)),
            "steady_gains": dict(zip(names, np.abs(taps.sum(axis=0)).tolist(), strict=True)),
        }
    return costs
