"""The target system m̃' = s Γ m̃ + Ã0 χ, whose solution is m̃ = Ψ χ with

Ψᵢ(z) = Vᵢ exp(s θᵢ(z,0)) + ∫₀ᶻ Ã0ᵢ(ζ) exp(s θᵢ(z,ζ)) dζ

Carried through K_I, each output takes the form of the paper's B̃₃ m̃(1) + ∫ B̃₁ m̃ dz. So every wave adds
one point delay and a density of delays. The density is piecewise linear and its Laplace transform is
taken exactly, so the error does not grow with s as that of a quadrature would.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # loads a subpackage at its first use; `signal` alone would add a second to every command

from faultwave.arrays import Complexes, Floats
from kernels_offline.model.plant import Field
from kernels_offline.numerics.panels import gauss, points, smooth_panels
from kernels_offline.synthesis.solvers.backstepping.grid import Grid
from kernels_offline.synthesis.solvers.backstepping.transformation import Transformation
from kernels_offline.synthesis.solvers.base import columns, real_product

_RULE = gauss(4)
_DELAYS_PER_CELL = 4
_FEWEST_DELAYS = 1024  # a step in a weight needs these, however smooth K is
_BATCH = 256


class TargetSystem:
    """Its outputs are m(1), which is the plant's M(0), and then ⟨W, M⟩ for each column of the weights."""

    def __init__(self, grid: Grid, transformation: Transformation, weights: Sequence[Field]) -> None:
        self._grid, self._weights = grid, weights
        self._corners = 1 - smooth_panels(weights)
        self._carried = self._carry(transformation.K_I)
        self._densities = [self._density(i, transformation.A0_tilde[:, i]) for i in range(grid.n_x)]

    def __call__(self, s: Complexes) -> Complexes:
        """(s, outputs, n_minus)."""
        return np.concatenate([self._outputs(s[k : k + _BATCH]) for k in range(0, len(s) or 1, _BATCH)])

    def _outputs(self, s: Complexes) -> Complexes:
        grid = self._grid
        outputs = np.zeros((self._carried.shape[-1], grid.n_minus, len(s)), dtype=complex)
        for i, density in enumerate(self._densities):
            exponent = s * np.sign(grid.Gamma[0, i]) * grid.time(i, grid.z)[-1]
            outputs[i] += grid.V[i, :, None] * np.exp(exponent)
            count = density.shape[-1]
            middles = np.exp((np.arange(count)[:, None] + 0.5) / count * exponent)
            for degree, part in enumerate(density):
                # The mean of a Legendre polynomial times an exponential is a spherical Bessel function.
                outputs += real_product(part, middles) * scipy.special.spherical_in(
                    degree, exponent / (2 * count)
                )
        return outputs.transpose(2, 0, 1)

    def _carry(self, K_I: Floats) -> Floats:
        """(ζ, n_x, outputs): K_I(1,ζ)ᵀ, and ∫_ζ¹ K_I(z,ζ)ᵀ W(z) dz. W may step between the nodes."""
        z, weights, first = self._quadrature(self._grid.z)
        masses = columns(self._weights, 1 - z) * weights[:, None, None]
        share = (z * self._grid.cells % 1)[:, None, None]
        lower, upper = (np.add.reduceat(masses * hat, first) for hat in (1 - share, share))
        above, below = np.pad(lower, ((0, 1), (0, 0), (0, 0))), np.pad(upper, ((1, 0), (0, 0), (0, 0)))
        moments = np.tensordot(K_I, above + below, ((0, 1), (0, 1))) - np.einsum("aiaj,aic->ajc", K_I, below)
        return np.concatenate([K_I[-1].transpose(1, 2, 0), moments], axis=-1)

    def _density(self, i: int, A0_tilde: Floats) -> Floats:
        """(2, outputs, n_minus, cells): two Legendre coefficients of wave i's mass in even cells of delay."""
        grid = self._grid
        times = np.linspace(
            0, grid.time(i, grid.z)[-1], max(_FEWEST_DELAYS, _DELAYS_PER_CELL * grid.cells) + 1
        )
        z, weights, first = self._quadrature(grid.place(i, times))
        B1_tilde = scipy.interpolate.make_interp_spline(grid.z, self._carried[:, i], k=1)(z)
        B1_tilde[:, grid.n_x :] += columns(self._weights, 1 - z)[:, i]
        cell = np.searchsorted(first, np.arange(len(z)), side="right") - 1
        ramp = 3 * (2 * (grid.time(i, z) / times[1] - cell) - 1)
        masses, tilts = (np.add.reduceat(B1_tilde * w[:, None], first) for w in (weights, weights * ramp))
        density = np.stack([masses, tilts])[..., None] * grid.V[i]

        # What Ã0 feeds in at ζ reaches z after θ(z,ζ): a correlation in time, found at the cells' edges.
        feed = np.add.reduceat(
            scipy.interpolate.make_interp_spline(grid.z, A0_tilde, k=1)(z) * weights[:, None], first
        )[::-1]
        lags = scipy.signal.fftconvolve(masses[:, :, None], feed[:, None], axes=0)[len(feed) - 1 :]
        following = np.pad(lags[1:], ((0, 1), (0, 0), (0, 0)))
        density += np.stack([following + lags, following - lags]) / 2
        density[0, :, i] += feed
        density[1, :, i] += np.gradient(feed, axis=0) / 2
        return np.ascontiguousarray(density.transpose(0, 2, 3, 1))

    def _quadrature(self, edges: Floats) -> tuple[Floats, Floats, np.typing.NDArray[np.intp]]:
        """Nodes and weights that respect the steps in W, and the first node in each cell of `edges`."""
        pieces = np.union1d(edges, self._corners)
        first = np.searchsorted(pieces, edges[:-1]) * len(_RULE.nodes)
        return points(pieces, _RULE).ravel(), np.outer(np.diff(pieces), _RULE.weights).ravel(), first
