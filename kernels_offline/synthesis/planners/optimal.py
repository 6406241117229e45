"""Minimise each threshold over all χ in a spline space that meet the conditions."""

import math

import numpy as np

from faultwave.arrays import Complexes, Floats
from kernels_offline.numerics.harmonics import Harmonics
from kernels_offline.synthesis.conditions import Conditions, ode_conditions
from kernels_offline.synthesis.planners.base import Plan, PlanningTask, too_few_samples
from kernels_offline.synthesis.planners.programme import Programme
from kernels_offline.synthesis.planners.splines import Splines, choose_splines

_POINTS_PER_KNOT = 3


def plan_optimal(task: PlanningTask) -> Plan:
    """Choose for each estimate the spline χ with the least threshold, and sample its kernels."""
    model, n_minus = task.model, task.model.plant.n_minus
    poles = np.linalg.eigvals(model.plant.F).astype(complex)
    splines, slow = choose_splines(task, poles)
    blocks = ode_conditions(task.kernel_map, slow, model.design.window, len(model.faults)) + task.conditions
    rows, targets = _equations(task, blocks, splines)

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
    chi = np.tensordot(splines.transforms(harmonics.s), np.stack(coefficients, axis=-1), 1)
    kernels = harmonics.samples(transfer @ chi, model.design.step, task.taps)
    return Plan(kernels, {"knot_spacing": splines.spacing, "splines": splines.count}, tolerance=1e-4)


def _equations(task: PlanningTask, blocks: list[Conditions], splines: Splines) -> tuple[Floats, Floats]:
    """The conditions as orthonormal real rows over the coefficients, with (rows, estimates) targets."""
    parts = []
    for block in blocks:
        # A decaying mode is measured from the end of χ, where it is largest, so that it cannot overflow.
        rate = block.s.real.mean()
        origin = 0.0 if block.targets.any() else splines.end if rate < 0 else splines.start
        parts.append(block.equations(splines.transforms(block.s, origin), task.weights))
    matrix, targets = np.hsplit(np.vstack(parts), [-len(task.names)])
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    # Several fast modes all ask the same of the last spline, so their rows may coincide.
    kept = values > 1e-13 * values[0]
    projected = left[:, kept].T @ targets
    if np.any(
        np.linalg.norm(left[:, kept] @ projected - targets, axis=0) > 1e-6 * np.linalg.norm(targets, axis=0)
    ):
        raise too_few_samples(task)
    return right[kept], projected / values[kept, None]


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
