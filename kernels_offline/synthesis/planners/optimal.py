"""Minimise each threshold over all χ in a spline space that meet the conditions."""

import math

import numpy as np

from faultwave.arrays import Complexes, Floats
from kernels_offline.numerics.harmonics import Harmonics
from kernels_offline.synthesis.planners.base import Plan, PlanningTask
from kernels_offline.synthesis.planners.equations import all_conditions, equations, least_move
from kernels_offline.synthesis.planners.programme import Programme
from kernels_offline.synthesis.planners.splines import Splines, choose_splines

_POINTS_PER_KNOT = 3


def plan_optimal(task: PlanningTask) -> Plan:
    """Choose for each estimate the spline χ with the least threshold, and sample its kernels."""
    model, n_minus = task.model, task.model.plant.n_minus
    poles = np.linalg.eigvals(model.plant.F).astype(complex)
    splines, slow = choose_splines(task, poles)
    rows, targets = equations(task, all_conditions(task, slow), splines)

    knots = math.ceil(model.design.window / splines.spacing) + 1
    harmonics = Harmonics.up_to(splines.bandwidth, knots * splines.spacing, poles)
    task.progress(f"Solving the kernel equations at {len(harmonics.s)} frequencies")
    transfer = task.kernel_map(harmonics.s)

    def responses(mixture: Floats) -> Floats:
        return _responses(mixture @ transfer, splines, harmonics, knots * _POINTS_PER_KNOT)

    # The gain from unit noise on every measured signal, each in units of its effect on the outputs.
    scales = np.concatenate([np.ones(n_minus), 1 / task.sizes[: len(model.inputs)]])
    gain = responses(np.eye(len(scales), transfer.shape[1]) * scales[:, None])
    width = splines.spacing / _POINTS_PER_KNOT
    bounded = width * responses(task.uncertainty.bounded)
    noise = math.sqrt(width * model.design.step) * responses(task.uncertainty.noise)
    programme = Programme(rows, bounded=bounded, noise=noise, gain=gain.T @ gain)

    coefficients = []
    for name, target in zip(task.names, targets.T, strict=True):
        task.progress(f"Minimising the threshold of {name}")
        coefficients.append(programme.solve(target).reshape(splines.count, n_minus))
    chosen = np.stack(coefficients, axis=-1)

    def sampled(transfer: Complexes, coefficients: Floats) -> Floats:
        chi = np.tensordot(splines.transforms(harmonics.s), coefficients, 1)
        return harmonics.samples(transfer @ chi, model.design.step, task.taps)

    def follow(other: PlanningTask) -> Floats:
        # A pole keeps its condition, or its lack of one, even if it moves across the line between the two.
        moved = np.linalg.eigvals(other.model.plant.F).astype(complex)
        kept = np.array([poles[np.abs(poles - pole).argmin()] in slow for pole in moved], dtype=bool)
        nearest = least_move(other, all_conditions(other, moved[kept]), splines, chosen)
        return sampled(transfer if other is task else other.kernel_map(harmonics.s), nearest)

    details = {"knot_spacing": splines.spacing, "splines": splines.count}
    return Plan(sampled(transfer, chosen), details, follow, tolerance=1e-4)


def _responses(transfer: Complexes, splines: Splines, harmonics: Harmonics, points: int) -> Floats:
    """(kernels × points, coefficients): the kernels of each single spline, over one period.

    A single spline leaves P(T) ≠ 0, so its kernels wrap round; in a sum that meets the conditions the
    wrapped parts cancel.
    """
    first = harmonics.periodic(transfer * splines.transforms(harmonics.s)[:, :1, None], points)
    lags = np.arange(points)[:, None] - _POINTS_PER_KNOT * np.arange(splines.count)
    growth = np.exp(harmonics.damping * harmonics.period * lags / points)
    shifted = first[lags % points] * growth[..., None, None]  # (points, splines, kernels, n_minus)
    return np.asarray(shifted.transpose(2, 0, 1, 3).reshape(-1, splines.count * transfer.shape[2]))
