"""The curves θᵢ(z) − θⱼ(ζ) = constant, along which the entry (i, j) of the kernel is integrated."""

import numpy as np
from scipy import sparse

from faultwave.arrays import Floats
from kernels_offline.synthesis.solvers.backstepping.grid import Grid

# Paths along the sides of the triangle, by their corners (z, ζ).
_ORIGIN, _FOOT, _TOP = (0, 0), (1, 0), (1, 1)


class Characteristics:
    """A curve through each node on two sides of the triangle, from the side that has its boundary value.

    Each curve is integrated whole, so that interpolation errors do not pile up along it.
    """

    def __init__(self, grid: Grid, i: int, j: int) -> None:
        self._grid, self._i, self._j = grid, i, j
        self._sign = float(np.sign(grid.Gamma[0, i] * grid.Gamma[0, j]))
        entrance, exit_ = (self._path(corners) for corners in self._sides())
        labels = max(entrance, exit_, key=lambda path: path.shape[1])[0]
        self.start_z, self.start_zeta = (np.interp(labels, entrance[0], part) for part in entrance[2:])
        first, last = (np.interp(labels, path[0], path[1]) for path in (entrance, exit_))

        times = np.linspace(first, last, grid.cells + 1, axis=1)
        z = grid.place(i, labels[:, None] + self._sign * times)
        zeta = np.minimum(grid.place(j, times), z)
        self._half_steps = np.diff(zeta) / 2
        self._from_grid = _interpolation(z * grid.cells, zeta * grid.cells, (grid.cells + 1, grid.cells + 1))

        label, time = self._coordinates(*(grid.z[index] for index in grid.below))
        begin, end = np.interp(label, labels, first), np.interp(label, labels, last)
        along = np.divide(time - begin, end - begin, out=np.zeros_like(time), where=end != begin)
        across = np.interp(label, labels, np.arange(len(labels)))
        self._to_grid = _interpolation(across, np.clip(along, 0, 1) * grid.cells, times.shape)

    def integrate(self, start: Floats, slope: Floats) -> Floats:
        """G at the triangle's nodes, from its value at each curve's start and dG/dζ as (z, ζ)."""
        along = np.asarray(self._from_grid @ slope.ravel()).reshape(len(start), -1)
        values = np.empty_like(along)
        values[:, 0] = start
        values[:, 1:] = (along[:, 1:] + along[:, :-1]) * self._half_steps
        return np.asarray(self._to_grid @ values.cumsum(axis=1).ravel())

    def _sides(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """Where the curves enter and leave, both in the order of rising labels."""
        Gamma_i, Gamma_j = np.abs(self._grid.Gamma[0, [self._i, self._j]])
        if self._sign < 0:
            return [_ORIGIN, _TOP], [_ORIGIN, _FOOT, _TOP]
        if self._i == self._j:
            return [_ORIGIN, _FOOT], [_TOP, _FOOT]
        if Gamma_i < Gamma_j:
            return [_TOP, _ORIGIN, _FOOT], [_TOP, _FOOT]
        return [_ORIGIN, _TOP, _FOOT], [_ORIGIN, _FOOT]

    def _path(self, corners: list[tuple[int, int]]) -> Floats:
        """Label, time, z and ζ of the nodes along these sides."""
        legs = np.linspace(0, len(corners) - 1, (len(corners) - 1) * self._grid.cells + 1)
        z, zeta = (np.interp(legs, np.arange(len(corners)), part) for part in np.transpose(corners))
        return np.array([*self._coordinates(z, zeta), z, zeta])

    def _coordinates(self, z: Floats, zeta: Floats) -> tuple[Floats, Floats]:
        """The label of the curve through each point, and the time along it."""
        time = self._grid.time(self._j, zeta)
        return self._grid.time(self._i, z) - self._sign * time, time


def _interpolation(x: Floats, y: Floats, shape: tuple[int, ...]) -> sparse.csr_array:
    """A flattened table → its values at the fractional indices (x, y).

    Cells are cut along their diagonals, so that a point with y ≤ x reads no node with y > x.
    """
    row, column = (
        np.minimum(part.ravel().astype(np.int32), n - 2) for part, n in ((x, shape[0]), (y, shape[1]))
    )
    down, right = x.ravel() - row, y.ravel() - column
    corner = row * shape[1] + column
    nodes = np.stack(
        [corner, np.where(down >= right, corner + shape[1], corner + 1), corner + shape[1] + 1], 1
    )
    weights = np.stack([1 - np.maximum(down, right), np.abs(down - right), np.minimum(down, right)], 1)
    starts = np.arange(0, nodes.size + 1, 3, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape=(x.size, shape[0] * shape[1]))
