"""The backstepping solver: of second order, on a grid that is refined until two in a row agree."""

from collections.abc import Sequence

import numpy as np

from faultwave.arrays import Complexes
from kernels_offline.model.plant import Field, Plant
from kernels_offline.numerics.panels import travel_times
from kernels_offline.synthesis.solvers.backstepping.assumptions import refusal, require_paper_class
from kernels_offline.synthesis.solvers.backstepping.grid import Grid
from kernels_offline.synthesis.solvers.backstepping.target import TargetSystem
from kernels_offline.synthesis.solvers.backstepping.transformation import transform
from kernels_offline.synthesis.solvers.base import Progress

# Where two grids are compared, in units of 1/T0.
_PROBES: Complexes = np.linspace(0, 60j, 41, dtype=np.complex128)
_CLOSE_ENOUGH = 3e-4
_TOO_FAR = 2e-3
_MOST_UNKNOWNS = 4096  # cells × waves; the memory needed grows with its square


class BacksteppingSolver:
    """Solves the kernel PDE through the paper's backstepping transformation and its target system."""

    grids: Sequence[int] = (32, 64, 128, 256, 512)  # cells along z; at least two grids
    tolerance = 2e-3
    accuracy: float

    def __init__(self, plant: Plant, weights: Sequence[Field], progress: Progress) -> None:
        require_paper_class(plant)
        self._n_x = plant.n_x
        s = _PROBES / sum(travel_times(plant))
        coarse, change = None, np.inf
        for cells in self.grids:
            grid = Grid(plant, cells)
            self._target = TargetSystem(grid, transform(grid, progress), weights)
            fine = self._target(s)
            change = np.inf if coarse is None else _difference(coarse, fine)
            if change <= _CLOSE_ENOUGH or 2 * cells * plant.n_x > _MOST_UNKNOWNS:
                break
            coarse = fine
        if not change <= _TOO_FAR:
            raise refusal(
                f"its kernel does not converge as the grid is refined, and still changes by {change:.2g} at "
                f"{cells} cells. Two speeds are too close, or A or D is too strong or too rough"
            )
        # At second order, the error that remains is a third of the last change.
        self.accuracy = max(change, 1e-7)

    def __call__(self, s: Complexes) -> tuple[Complexes, Complexes]:
        outputs = self._target(np.asarray(s, dtype=complex))
        return outputs[:, : self._n_x], outputs[:, self._n_x :]


def _difference(coarse: Complexes, fine: Complexes) -> float:
    """The largest change in any output, relative to that output's size."""
    sizes = np.abs(fine).max(axis=(0, 2))
    return float((np.abs(fine - coarse).max(axis=(0, 2)) / np.where(sizes > 0, sizes, 1)).max())
