"""Turns checked kernels into what a monitor needs: taps, thresholds and names."""

from typing import Literal

import numpy as np

from faultwave import Kernels
from faultwave.arrays import Floats
from faultwave.kernels.signals import Channel, Estimate
from kernels_offline.model.model import LinearModel, slowest_period
from kernels_offline.synthesis.planners.base import Plan, PlanningTask
from kernels_offline.synthesis.self_check import CheckResult, SelfCheck
from kernels_offline.synthesis.thresholds import channel_rows, trapezoid

# The accuracy that we promise of an estimate. A threshold below it would be crossed by numerical error.
_ACCURACY = 1e-5


def assemble(task: PlanningTask, plan: Plan, check: SelfCheck, findings: CheckResult) -> Kernels:
    """Build the `Kernels` from a plan that has passed the self-check."""
    model, settings, alarms = task.model, task.model.design, task.model.alarms
    cuts = np.cumsum([model.plant.n_minus, len(model.inputs), len(model.faults), len(model.disturbances)])
    N, M_B, M_E, M_G, _ = (np.ascontiguousarray(part) for part in np.split(plan.kernels, cuts, axis=1))
    sizes = check.estimate_sizes(task.weights)

    # A disturbance that sits exactly on its bound can attain the threshold; numerics must not tip it over.
    guard = 1 + max(_ACCURACY, plan.roughness, findings.residuals.max())
    weighted, uncertainty = trapezoid(plan.kernels, settings.step), task.uncertainty
    parts, noises = guard * uncertainty.bounded_parts(weighted), uncertainty.noise_parts(weighted)
    # What the same influences would do to a plain average over the window.
    row_sizes = np.concatenate([np.ones(model.plant.n_minus), task.sizes])
    influences = np.abs(np.vstack([uncertainty.bounded, uncertainty.noise / np.sqrt(task.taps)]))
    undiminished = (influences @ row_sizes).sum() / sizes
    cancelled = parts.sum(axis=0) + noises.sum(axis=0) < _ACCURACY * undiminished
    parts[:, cancelled], noises[:, cancelled] = 0, 0
    estimates = tuple(
        Estimate(
            name=each.name,
            unit=each.unit,
            description=each.description,
            alarm=each.alarm,
            priority=each.priority,
            advice=each.advice,
            period=max(
                slowest_period(model.faults[row].modes) for row in np.flatnonzero(task.weights[:, index])
            ),
            bounded=float(parts[:, index].sum()),
            noise=float(np.linalg.norm(noises[:, index])),
            floor=each.floor,
        )
        for index, each in enumerate(model.estimates)
    )
    thresholds = np.array([max(estimate.floor, estimate.bounded + estimate.noise) for estimate in estimates])
    return Kernels(
        name=model.name,
        step=settings.step,
        channels=_channels(model),
        estimates=estimates,
        taps=channel_rows(model, weighted.shape[1]) @ weighted,
        offsets=np.array([channel.offset for channel in model.channels]),
        bias=np.array([each.bias for each in model.estimates]),
        thresholds=thresholds,
        dwell=model.dwell,
        rise=alarms.rise,
        bridge=alarms.bridge,
        ratios=model.ratios,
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
            "bounded_parts": dict(zip(uncertainty.bounded_names, parts.tolist(), strict=True)),
            "noise_parts": dict(zip(uncertainty.noise_names, noises.tolist(), strict=True)),
            "calibration": model.calibration,
            "warnings": _warnings(task, estimates, thresholds, undiminished),
            **plan.details,
        },
    )


def _channels(model: LinearModel) -> tuple[Channel, ...]:
    """A producer may send u and y where the channels are just those, each in its own order."""
    inputs = len(model.inputs)
    order = model.mixing.argmax(axis=1)
    roles: dict[int, Literal["input", "output"]] = {}
    if np.array_equal(model.mixing, np.eye(len(model.channels))[order]) and (
        sorted(order) == list(range(len(model.channels)))
        and all(np.all(np.diff(part) > 0) for part in np.split(order, [inputs]))
    ):
        roles = {int(channel): "input" if row < inputs else "output" for row, channel in enumerate(order)}
    return tuple(each.as_channel(roles.get(index)) for index, each in enumerate(model.channels))


def _crosstalk(task: PlanningTask, findings: CheckResult, sizes: Floats) -> Floats:
    """Ten times the measured leak from each estimate's faults, plus the promised accuracy."""
    shares = np.divide(1, np.abs(task.weights), out=np.zeros(task.weights.shape), where=task.weights != 0)
    crosstalk: Floats = 10 * findings.fault_errors.T @ shares + _ACCURACY * sizes / sizes[:, None]
    np.fill_diagonal(crosstalk, 0)
    return crosstalk


def _warnings(
    task: PlanningTask, estimates: tuple[Estimate, ...], thresholds: Floats, undiminished: Floats
) -> list[str]:
    warnings = []
    cure = "Give the channels a `std` or `bound`, give it a `floor`, or run `faultwave calibrate`."
    for estimate, threshold, scale in zip(estimates, thresholds, undiminished, strict=True):
        if estimate.alarm and threshold == 0:
            warnings.append(f"{estimate.name} raises no alarm: nothing in the model disturbs it. {cure}")
        elif estimate.alarm and not estimate.floor and threshold < 1e-2 * scale:
            warnings.append(
                f"{estimate.name} is almost decoupled from the disturbances, so any error that the model "
                f"leaves out will cross its threshold. {cure}"
            )
    if task.model.calibration.get("short"):
        warnings.append(
            "The floors are empirical, and come from a short recording. Calibrate on a longer one."
        )
    dwell = task.model.dwell
    needed = 2 * (task.model.design.window + task.model.alarms.rise)
    if dwell < needed:
        warnings.append(
            f"Faults will be detected but never isolated: alarms.dwell is {dwell:g} s, and isolation needs "
            f"at least 2 × (window + rise) = {needed:g} s."
        )
    return warnings
