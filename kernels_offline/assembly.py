"""Turns checked kernels into what a monitor needs: taps, thresholds and names."""

import numpy as np

from faultwave import Kernels
from faultwave.arrays import Floats
from faultwave.kernels import Channel, Estimate
from kernels_offline.model.model import slowest_period
from kernels_offline.planners.base import Plan, Task
from kernels_offline.self_check import Findings, SelfCheck
from kernels_offline.thresholds import trapezoid

# The accuracy that we promise of an estimate. A threshold below it would be crossed by numerical error.
_ACCURACY = 1e-5


def assemble(task: Task, plan: Plan, check: SelfCheck, findings: Findings) -> Kernels:
    model, settings, alarms = task.model, task.model.design, task.model.alarms
    cuts = np.cumsum([model.plant.n_minus, len(model.inputs), len(model.faults), len(model.disturbances)])
    N, M_B, M_E, M_G, _ = (np.ascontiguousarray(part) for part in np.split(plan.kernels, cuts, axis=1))
    sizes = check.estimate_sizes(task.weights)

    # A disturbance that sits exactly on its bound can attain the threshold; numerics must not tip it over.
    guard = 1 + max(_ACCURACY, plan.roughness, findings.residuals.max())
    parts = guard * task.uncertainty.bounded_parts(trapezoid(plan.kernels, settings.step))
    row_sizes = np.concatenate([np.ones(model.plant.n_minus), task.sizes])
    undiminished = (np.abs(task.uncertainty.bounded) @ row_sizes).sum() / sizes
    parts[:, parts.sum(axis=0) < _ACCURACY * undiminished] = 0
    estimates = tuple(
        Estimate(
            name=fault.name,
            unit=fault.unit,
            description=fault.description,
            alarm=fault.alarm,
            period=slowest_period(fault.modes),
            bounded=float(bounded),
            floor=fault.floor,
        )
        for fault, bounded in zip(model.faults, parts.sum(axis=0), strict=True)
    )
    thresholds = np.array([max(estimate.floor, estimate.bounded + estimate.noise) for estimate in estimates])
    dwell = 3 * (settings.window + alarms.rise) if alarms.dwell is None else alarms.dwell
    channels = (
        *(Channel(name=signal.name, role="input") for signal in model.inputs),
        *(Channel(name=name, role="output") for name in model.outputs),
    )
    return Kernels(
        name=model.name,
        step=settings.step,
        channels=channels,
        estimates=estimates,
        taps=trapezoid(np.concatenate([M_B, N], axis=1), settings.step),
        offsets=np.zeros(len(channels)),
        bias=np.array([fault.bias for fault in model.faults]),
        thresholds=thresholds,
        dwell=dwell,
        rise=alarms.rise,
        bridge=alarms.bridge,
        crosstalk=_crosstalk(task, findings, sizes),
        N=N,
        M_B=M_B,
        M_E=M_E,
        M_G=M_G,
        disturbances=tuple(disturbance.name for disturbance in model.disturbances),
        design={
            "planner": settings.planner,
            "solver": settings.solver,
            "faults": [fault.name for fault in model.faults],
            "T0": task.tau_plus + task.tau_minus,
            "residual": float(findings.residuals.max()),
            "residual_limit": plan.tolerance,
            "checked_up_to": findings.highest,
            "bounded_parts": dict(zip(task.uncertainty.bounded_names, parts.tolist(), strict=True)),
            "warnings": _warnings(task, estimates, thresholds, undiminished, dwell),
            **plan.details,
        },
    )


def _crosstalk(task: Task, findings: Findings, sizes: Floats) -> Floats:
    """Ten times the measured leak of each fault into each estimate, plus the promised accuracy."""
    faults = len(task.model.faults)
    crosstalk = np.zeros((len(sizes), len(sizes)))
    crosstalk[:, :faults] = 10 * findings.fault_errors.T + _ACCURACY * sizes[:faults] / sizes[:, None]
    np.fill_diagonal(crosstalk, 0)
    return crosstalk


def _warnings(
    task: Task, estimates: tuple[Estimate, ...], thresholds: Floats, undiminished: Floats, dwell: float
) -> list[str]:
    warnings = []
    cure = "Add a disturbance with a `bound` on each output, or give it a `floor`."
    for estimate, threshold, scale in zip(estimates, thresholds, undiminished, strict=True):
        if estimate.alarm and threshold == 0:
            warnings.append(f"{estimate.name} raises no alarm: nothing in the model disturbs it. {cure}")
        elif estimate.alarm and not estimate.floor and threshold < 1e-2 * scale:
            warnings.append(
                f"{estimate.name} is almost decoupled from the disturbances, so any error that the model "
                f"leaves out will cross its threshold. {cure}"
            )
    needed = 2 * (task.model.design.window + task.model.alarms.rise)
    if dwell < needed:
        warnings.append(
            f"Faults will be detected but never isolated: alarms.dwell is {dwell:g} s, and isolation needs "
            f"at least 2 × (window + rise) = {needed:g} s."
        )
    return warnings
