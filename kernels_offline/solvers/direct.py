"""M' = −s Γ M − Aᵀ M − ∫_z¹ Dᵀ(ζ,z) M(ζ) dζ, marched from z = 1 to 0 for all s at once.

Gauss collocation with an integrating factor (a Lawson method). Transport is exact; the coupling is
iterated to rounding on each panel. The order is spectral between the steps in the coefficients.
"""

from collections.abc import Sequence

import numpy as np

from faultwave.arrays import Complexes, Floats
from kernels_offline.errors import DesignError
from kernels_offline.mesh import gauss, points, smooth_panels, wave_panels
from kernels_offline.model.plant import Field, Plant
from kernels_offline.solvers.base import Progress, columns, real_product, start_matrix

_RULE = gauss(24)
_RADIANS_PER_PANEL = 28.0
_TO_RIGHT_EDGE = _RULE.weights - _RULE.integration
# D is smooth even where M oscillates, so finished panels act through a few moments of M only.
_COARSE = gauss(10)
_FROM_COARSE = _COARSE.interpolation(_RULE.nodes)
_MOST_SWEEPS = 60


class DirectSolver:
    accuracy = 1e-9

    def __init__(self, plant: Plant, weights: Sequence[Field], progress: Progress) -> None:
        self._plant = plant
        self._weights = weights
        self._edges = smooth_panels([*plant.fields, *weights])

    def __call__(self, s: Complexes) -> tuple[Complexes, Complexes]:
        plant, n_x = self._plant, self._plant.n_x
        # Growth across a panel costs digits where oscillation does not, so it counts for more.
        rate = float(np.max(np.abs(s.imag) + 5 * np.abs(s.real)))
        edges = wave_panels(plant, self._edges, rate / _RADIANS_PER_PANEL)
        nodes, coarse, widths = points(edges, _RULE), points(edges, _COARSE), np.diff(edges)
        weights = columns(self._weights, nodes)
        sources, targets = (np.flatnonzero(plant.D.nonzero.any(axis=axis)) for axis in (1, 0))

        # The last axis of every array runs over (n_minus, s).
        M: Complexes = np.repeat(start_matrix(plant), len(s), axis=1).astype(complex)
        size = M.shape[1]
        moments = np.zeros((weights.shape[-1], size), dtype=complex)
        history = np.zeros((len(widths), len(_COARSE.nodes) * len(sources), size), dtype=complex)
        for panel in reversed(range(len(widths))):
            z, width = nodes[panel], widths[panel]
            forcing = np.zeros((len(z), n_x, size), dtype=complex)
            if plant.D.entries and panel + 1 < len(widths):
                D = plant.D(coarse[panel + 1 :].ravel(), coarse[panel][:, None])[:, :, sources][..., targets]
                kernel = D.transpose(0, 3, 1, 2).reshape(len(D) * len(targets), -1)
                far = real_product(kernel, history[panel + 1 :].reshape(-1, size)).reshape(len(D), -1)
                forcing[:, targets] = real_product(_FROM_COARSE, far).reshape(len(z), -1, size)
            inside, M = self._cross(z, edges[panel + 1], width, s, M, forcing)
            quadrature = width * _RULE.weights
            weighted = (quadrature[:, None, None] * weights[panel]).reshape(len(z) * n_x, -1)
            moments += real_product(weighted.T, inside.reshape(-1, size))
            if plant.D.entries:
                emitted = inside[:, sources].reshape(len(z), -1)
                history[panel] = real_product(_FROM_COARSE.T * quadrature, emitted).reshape(-1, size)
        at_zero, integrals = (
            a.reshape(len(a), plant.n_minus, len(s)).transpose(2, 0, 1) for a in (M, moments)
        )
        return at_zero, integrals

    def _cross(
        self, z: Floats, right: float, width: float, s: Complexes, start: Complexes, forcing: Complexes
    ) -> tuple[Complexes, Complexes]:
        """M at the nodes `z` of one panel, and at its left edge, from `start` at its right edge."""
        plant = self._plant
        Gamma = plant.Gamma(z)
        delays = width * np.vstack([_TO_RIGHT_EDGE @ Gamma, _RULE.weights @ Gamma])
        transport = np.tile(np.exp(delays[..., None] * s), plant.n_minus)
        ahead, across = transport[:-1], transport[-1]
        inside = ahead * start
        if not (plant.A.entries or plant.D.entries):
            return inside, across * start

        back, coupling, integrate = 1 / ahead, self._coupling(z, right, width), width * _TO_RIGHT_EDGE
        for _ in range(_MOST_SWEEPS):
            slope = real_product(coupling, inside.reshape(len(coupling), -1)).reshape(inside.shape)
            slope += forcing
            slope *= back
            better = real_product(integrate, slope.reshape(len(z), -1)).reshape(inside.shape)
            better += start
            better *= ahead
            # The node furthest from the right edge is the last to settle.
            change = np.abs(better[0] - inside[0]).max(axis=0)
            inside = better
            if np.all(change <= 1e-13 * np.abs(inside[0]).max(axis=0)):
                return inside, across * (start + width * np.tensordot(_RULE.weights, slope, 1))
        raise DesignError(
            f"the kernel equations do not converge near z = {right:.3g}. Check A and D for very large entries"
        )

    def _coupling(self, z: Floats, right: float, width: float) -> Floats:
        """M at the nodes → Aᵀ M + ∫_z^right Dᵀ M at the nodes, over the index (node, wave)."""
        plant = self._plant
        matrix = np.einsum("ij,iab->ibja", np.eye(len(z)), plant.A(z))
        if plant.D.entries:
            rest = (right - z)[:, None]
            zeta = z[:, None] + rest * _RULE.nodes
            spread = _RULE.interpolation(1 - (right - zeta) / width) * (rest * _RULE.weights)[..., None]
            matrix += np.einsum("iqab,iqj->ibja", plant.D(zeta, z[:, None]), spread, optimize=True)
        return np.asarray(matrix.reshape(len(z) * plant.n_x, -1))
