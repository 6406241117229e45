"""What every solver offers."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from faultwave.arrays import Complexes, Floats
from kernels_offline.model.plant import Field, Plant

Progress = Callable[[str], None]


class Solver(Protocol):
    """Solves the kernel PDE of one plant at any points s of the Laplace domain."""

    accuracy: float  # the relative error to expect; rank decisions treat anything smaller as zero
    tolerance: float  # the largest residual of a design that is put down to this solver

    def __init__(self, plant: Plant, weights: Sequence[Field], progress: Progress) -> None: ...

    def __call__(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """M(0) as (s, n_x, n_minus), and ⟨W, M⟩ as (s, columns of all the weights W, n_minus)."""
        ...


def start_matrix(plant: Plant) -> Floats:
    """V, for which M(1) = V χ."""
    return np.vstack([np.eye(plant.n_minus), -plant.Q1.T])


def columns(weights: Sequence[Field], z: Floats) -> Floats:
    """(*z.shape, n_x, columns): the weights side by side."""
    return np.concatenate(
        [field(z) if len(field.shape) == 2 else field(z)[..., None] for field in weights], -1
    )


def real_product(matrix: Floats, values: Complexes) -> Complexes:
    """matrix @ values, without making the matrix complex."""
    return (matrix @ np.ascontiguousarray(values).view(np.float64)).view(np.complex128)
