"""The conditions on χ as equations for its coefficients, and the least move that meets them."""

from typing import Protocol

import numpy as np

from faultwave.arrays import Complexes, Floats
from kernels_offline.synthesis.conditions import Conditions, ode_conditions
from kernels_offline.synthesis.planners.base import PlanningTask, too_few_samples


class Basis(Protocol):
    """Functions between `start` and `end`, of which χ is a sum."""

    @property
    def start(self) -> float: ...

    @property
    def end(self) -> float: ...

    def transforms(self, s: Complexes, origin: float = 0.0) -> Complexes:
        """(s, functions), with time counted from `origin`."""
        ...


def all_conditions(task: PlanningTask, poles: Complexes) -> list[Conditions]:
    """Those of these eigenvalues of F, and those of the signal models."""
    model = task.model
    return ode_conditions(task.kernel_map, poles, model.design.window, len(model.faults)) + task.conditions


def equations(task: PlanningTask, blocks: list[Conditions], basis: Basis) -> tuple[Floats, Floats]:
    """The conditions as orthonormal real rows over the coefficients, with (rows, estimates) targets."""
    parts = []
    for block in blocks:
        # A decaying mode is measured from the end of χ, where it is largest, so that it cannot overflow.
        rate = block.s.real.mean()
        origin = 0.0 if block.targets.any() else basis.end if rate < 0 else basis.start
        parts.append(block.equations(basis.transforms(block.s, origin), task.weights))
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


def least_move(task: PlanningTask, blocks: list[Conditions], basis: Basis, coefficients: Floats) -> Floats:
    """The (functions, n_minus, estimates) coefficients nearest to these that meet the conditions."""
    rows, targets = equations(task, blocks, basis)
    flat = coefficients.reshape(-1, coefficients.shape[2])
    return np.asarray(flat + rows.T @ (targets - rows @ flat)).reshape(coefficients.shape)
