"""The plant's coefficients, with z reversed, on an even grid over the triangle 0 ≤ ζ ≤ z ≤ 1."""

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.model.plant import Plant
from kernels_offline.numerics.panels import gauss, points
from kernels_offline.synthesis.solvers.base import start_matrix

_TABLE = np.linspace(0, 1, 8193)


class Grid:
    """The plant's coefficients and travel times at the nodes of an even grid with `cells` cells."""

    def __init__(self, plant: Plant, cells: int) -> None:
        self.cells, self.n_x, self.n_minus = cells, plant.n_x, plant.n_minus
        self.z: Floats = np.linspace(0, 1, cells + 1)
        self.V = start_matrix(plant)
        self.Gamma = plant.Gamma(1 - self.z)  # (z, n_x)
        self.a = plant.A(1 - self.z).swapaxes(1, 2)  # (z, n_x, n_x)
        self.below = rows, columns = np.tril_indices(cells + 1)  # the nodes (z, ζ) of the triangle
        # Like every kernel here, d is (z, n_x, ζ, n_x), and zero where ζ > z.
        self.d = np.zeros((cells + 1, self.n_x) * 2)
        self.d[rows, :, columns] = plant.D(1 - self.z[columns], 1 - self.z[rows]).swapaxes(1, 2)
        steps = gauss(3).weights @ np.abs(plant.Gamma(1 - points(_TABLE, gauss(3)))) * _TABLE[1]
        self._times = np.cumulative_sum(steps.T, axis=1, include_initial=True)

    def time(self, wave: int, z: Floats) -> Floats:
        """|θ(z, 0)|: how long the wave takes between 0 and z."""
        return np.asarray(np.interp(z, _TABLE, self._times[wave]))

    def place(self, wave: int, time: Floats) -> Floats:
        """The inverse of `time`."""
        return np.asarray(np.interp(time, self._times[wave], _TABLE))


def compose(left: Floats, right: Floats) -> Floats:
    """∫_ζ^z left(z,η) right(η,ζ) dη for two kernels, by the trapezoidal rule."""
    nodes = np.arange(len(left))
    product = np.tensordot(halve_diagonal(left), halve_diagonal(right), 2) / (len(left) - 1)
    product[nodes, :, nodes] = 0
    return product


def halve_diagonal(kernel: Floats) -> Floats:
    """Return the kernel with its values at ζ = z halved, as the trapezoidal rule weights them."""
    nodes, halved = np.arange(len(kernel)), kernel.copy()
    halved[nodes, :, nodes] /= 2
    return halved
