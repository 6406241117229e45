"""The kernel K of m̃ = m − ∫₀ᶻ K m dζ, and the kernel K_I of m = m̃ + ∫₀ᶻ K_I m̃ dζ. With Λ = Γ⁻¹,

Λ(z) ∂K/∂z + ∂(K Λ(ζ))/∂ζ = Λ(z) d(z,ζ) − K Λ(ζ) a(ζ) − ∫_ζ^z K(z,η) Λ(η) d(η,ζ) dη
Λ(z) K(z,z) − K(z,z) Λ(z)  = Λ(z) a(z)
Ã0(z) = −Γ(z) K(z,0) Λ(0) V,      whose first n_minus rows are strictly lower triangular

The unknown is G = K Λ(ζ), for which the left side is dG/dζ along a characteristic. Where these conditions
leave an entry free, on ζ = 0 or z = 1, it keeps its value at the corner that the side shares with the
diagonal: Hu, Vazquez, Di Meglio and Krstic's artificial conditions, chosen so as to add no jump.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from faultwave.arrays import Floats
from kernels_offline.synthesis.solvers.backstepping.assumptions import refusal
from kernels_offline.synthesis.solvers.backstepping.characteristics import Characteristics
from kernels_offline.synthesis.solvers.backstepping.grid import Grid, compose, halve_diagonal
from kernels_offline.synthesis.solvers.base import Progress

_MOST_SWEEPS = 150
_SETTLED = 1e-8


@dataclass(frozen=True, eq=False)
class Transformation:
    """The backstepping kernel, its inverse, and the coupling Ã0 that is left in the target system."""

    K: Floats  # (z, n_x, ζ, n_x); a node next to a jump holds a mean across it
    K_I: Floats  # likewise
    A0_tilde: Floats  # (z, n_x, n_minus)


def transform(grid: Grid, progress: Progress) -> Transformation:
    """Solve the kernel equations on the grid, one row at a time."""
    G, edge = np.zeros_like(grid.d), np.zeros_like(grid.a)
    for i in range(grid.n_x):
        progress(f"Solving row {i + 1} of {grid.n_x} of the backstepping kernel on {grid.cells} cells")
        G[:, i], edge[:, i] = _Row(grid, i).solve()
    A0_tilde = -grid.Gamma[..., None] * edge @ grid.V
    A0_tilde[:, : grid.n_minus] = np.tril(A0_tilde[:, : grid.n_minus], -1)
    K = G * grid.Gamma
    return Transformation(K, _inverse(K), A0_tilde)


def _inverse(K: Floats) -> Floats:
    """K_I = K + ∫_ζ^z K(z,η) K_I(η,ζ) dη, by the trapezoidal rule."""
    step, size = 1 / (len(K) - 1), K.shape[0] * K.shape[1]
    known = K - step / 2 * np.einsum("aibk,bkj->aibj", K, np.einsum("aiaj->aij", K), optimize=True)
    operator = np.eye(size) - step * halve_diagonal(K).reshape(size, size)
    return np.asarray(linalg.lu_solve(linalg.lu_factor(operator), known.reshape(size, size))).reshape(K.shape)


class _Row:
    """Row i of G, which no other row affects.

    For i < j < n_minus, the conditions on the diagonal and on ζ = 0 disagree at the origin, and the entry
    jumps across the characteristic from there. As `a` has no diagonal, the jump keeps its height. So it is
    split off and only the continuous rest is interpolated, which keeps the order at two.
    """

    def __init__(self, grid: Grid, i: int) -> None:
        self._grid, self._i = grid, i
        self._curves = [Characteristics(grid, i, j) for j in range(grid.n_x)]
        gaps = grid.Gamma - grid.Gamma[:, [i]]
        self._diagonal = np.divide(grid.a[:, i], gaps, out=np.zeros_like(gaps), where=gaps != 0)  # (z, n_x)
        self._heights = np.zeros(grid.n_x)
        self._jumps = np.zeros_like(grid.d[:, i])
        for j in range(i + 1, grid.n_minus):
            self._heights[j] = -self._diagonal[0] @ grid.V[:, j]
            self._jumps[..., j] = self._heights[j] * _share_below(grid.place(j, grid.time(i, grid.z)))

    def solve(self) -> tuple[Floats, Floats]:
        """G as (z, ζ, n_x), and G(z, 0) as (z, n_x), by successive approximation."""
        rest = np.zeros_like(self._jumps)
        for _ in range(_MOST_SWEEPS):
            rest, previous = self._sweep(rest), rest
            size = np.abs(rest).max()
            if not size < 1e100:
                break
            if np.abs(rest - previous).max() <= _SETTLED * size:
                return rest + self._jumps, rest[:, 0] + self._heights
        raise refusal(
            f"the successive approximation of row {self._i + 1} of its kernel does not converge, as A or D "
            "couples the waves too strongly"
        )

    def _sweep(self, rest: Floats) -> Floats:
        grid, G = self._grid, rest + self._jumps
        slope = grid.d[:, self._i] / grid.Gamma[:, self._i, None, None]
        slope -= (G.swapaxes(0, 1) @ grid.a).swapaxes(0, 1)
        if grid.d.any():
            slope -= compose(G[:, None], grid.d)[:, 0]
        better = np.zeros_like(rest)
        # The x⁺ columns come first, since the others take their boundary values from them.
        for j, curves in reversed(list(enumerate(self._curves))):
            better[*grid.below, j] = curves.integrate(self._start(j, better[:, 0]), slope[..., j])
            if j != self._i:
                np.fill_diagonal(better[..., j], self._diagonal[:, j])
        return better

    def _start(self, j: int, edge: Floats) -> Floats:
        grid, curves = self._grid, self._curves[j]
        # The steep curves start on z = 1 instead, even the one through the corner (1, 0).
        on_edge = (curves.start_zeta == 0) & (abs(grid.Gamma[0, self._i]) <= abs(grid.Gamma[0, j]))
        start = np.interp(np.where(on_edge, 0, curves.start_z), grid.z, self._diagonal[:, j])
        if self._i <= j < grid.n_minus:
            reflected = -edge[:, grid.n_minus :] @ grid.V[grid.n_minus :, j] - self._heights[j]
            start[on_edge] = np.interp(curves.start_z[on_edge], grid.z, reflected)
        return np.asarray(start)


def _share_below(line: Floats) -> Floats:
    """(z, ζ): how much of each node's hat function in ζ, cut to the triangle, lies under ζ = line(z)."""
    nodes = np.arange(len(line))

    def area(upto: Floats) -> Floats:
        offset = np.clip(upto[:, None] - nodes, -1, 1)
        return np.asarray(offset - offset * np.abs(offset) / 2)

    bottom, top = area(np.zeros(1)), area(nodes.astype(float))
    return np.tril((area(line * (len(line) - 1)) - bottom) / np.where(top > bottom, top - bottom, 1))
