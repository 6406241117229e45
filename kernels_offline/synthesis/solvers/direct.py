"""M' = −s Γ M − Aᵀ M − ∫_z¹ Dᵀ(ζ,z) M(ζ) dζ, marched from z = 1 to 0 for all s at once.

Gauss collocation with an integrating factor (a Lawson method). Transport is exact; the coupling is
iterated to rounding on each panel. The order is spectral between the steps in the coefficients.
"""

import math
from collections.abc import Sequence

import numpy as np

from faultwave.arrays import Complexes, Floats
from kernels_offline.errors import DesignError
from kernels_offline.model.plant import Field, Plant
from kernels_offline.numerics.panels import gauss, points, smooth_panels, wave_panels
from kernels_offline.synthesis.solvers.base import Progress, columns, real_product, start_matrix

_RULE = gauss(24)
_RADIANS_PER_PANEL = 28.0
_TO_RIGHT_EDGE = _RULE.weights - _RULE.integration
_COARSE = gauss(10)
_STRETCH = 0.1
_BATCH = 256
_MOST_WORK = 2e7  # about a minute
_MOST_SWEEPS = 60


class DirectSolver:
    """Integrates the kernel PDE panel by panel, with no transformation. It is the default solver."""

    accuracy = 1e-9
    tolerance = 1e-4

    def __init__(self, plant: Plant, weights: Sequence[Field], progress: Progress) -> None:
        self._plant = plant
        self._weights = weights
        self._progress = progress
        self._edges = smooth_panels([*plant.fields, *weights])

    def __call__(self, s: Complexes) -> tuple[Complexes, Complexes]:
        plant = self._plant
        batches = np.array_split(s, math.ceil(len(s) / _BATCH))
        # Growth across a panel costs digits where oscillation does not, so it counts for more.
        rates = [float(np.max(np.abs(batch.imag) + 5 * np.abs(batch.real))) for batch in batches]
        meshes = [wave_panels(plant, self._edges, rate / _RADIANS_PER_PANEL) for rate in rates]
        if sum(map(len, meshes)) * len(batches[0]) * plant.n_x * plant.n_minus > _MOST_WORK:
            raise DesignError(
                f"the kernels would have to be resolved up to {max(rates):.3g} rad/s, which takes too "
                "long for this plant. Move design.window further above T0, or check the faults' frequencies"
            )
        results = []
        for number, (batch, edges) in enumerate(zip(batches, meshes, strict=True)):
            if number and len(batches) > 4:
                self._progress(f"Solved {number * len(s) // len(batches)} of {len(s)} frequencies")
            results.append(self._march(batch, edges))
        return np.concatenate([M for M, _ in results]), np.concatenate([moments for _, moments in results])

    def _march(self, s: Complexes, edges: Floats) -> tuple[Complexes, Complexes]:
        plant = self._plant
        nodes, widths = points(edges, _RULE), np.diff(edges)
        weights = columns(self._weights, nodes)
        # The last axis of every array runs over (n_minus, s).
        M: Complexes = np.repeat(start_matrix(plant), len(s), axis=1).astype(complex)
        size = M.shape[1]
        moments = np.zeros((weights.shape[-1], size), dtype=complex)
        history = _History(plant.D, self._edges, size)
        for panel in reversed(range(len(widths))):
            z, width = nodes[panel], widths[panel]
            inside, M = self._cross(z, edges[panel + 1], width, s, M, history.forcing(edges[panel], width))
            weighted = (width * _RULE.weights[:, None, None] * weights[panel]).reshape(len(z) * plant.n_x, -1)
            moments += real_product(weighted.T, inside.reshape(-1, size))
            history.add(edges[panel], width, inside)
        shape = (-1, plant.n_minus, len(s))
        return M.reshape(shape).transpose(2, 0, 1), moments.reshape(shape).transpose(2, 0, 1)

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


class _History:
    """∫ Dᵀ M over the panels already crossed.

    D is smooth even where M oscillates, so a stretch of panels acts through a few moments of M alone.
    """

    def __init__(self, D: Field, corners: Floats, size: int) -> None:
        self._D, self._corners, self._size = D, corners, size
        self._sources, self._targets = (np.flatnonzero(D.nonzero.any(axis=axis)) for axis in (1, 0))
        self._edges = [1.0]  # of the stretches, falling
        self._moments: list[Complexes] = []  # for each stretch, (coarse nodes, sources × size)

    def forcing(self, left: float, width: float) -> Complexes:
        """(nodes, n_x, size), on the next panel."""
        forcing = np.zeros((len(_RULE.nodes), self._D.shape[0], self._size), dtype=complex)
        if self._moments:
            zeta = points(np.array(self._edges[::-1]), _COARSE)[::-1].ravel()
            D = self._D(zeta, left + width * _COARSE.nodes[:, None])[:, :, self._sources][..., self._targets]
            kernel = D.transpose(0, 3, 1, 2).reshape(len(D) * len(self._targets), -1)
            coarse = real_product(kernel, np.concatenate(self._moments).reshape(-1, self._size))
            fine = real_product(_COARSE.interpolation(_RULE.nodes), coarse.reshape(len(D), -1))
            forcing[:, self._targets] = fine.reshape(len(fine), -1, self._size)
        return forcing

    def add(self, left: float, width: float, M: Complexes) -> None:
        if not self._D.entries:
            return
        zeta = left + width * _RULE.nodes
        masses = M[:, self._sources].reshape(len(M), -1) * (width * _RULE.weights)[:, None]
        if self._moments and self._edges[-2] - left < _STRETCH and self._edges[-1] not in self._corners:
            joint = self._edges.pop()
            zeta = np.concatenate([zeta, joint + (self._edges[-1] - joint) * _COARSE.nodes])
            masses = np.concatenate([masses, self._moments.pop()])
        self._moments.append(
            real_product(_COARSE.interpolation((zeta - left) / (self._edges[-1] - left)).T, masses)
        )
        self._edges.append(left)
