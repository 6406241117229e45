"""The paper's planner: χ = μ(d/dτ) φ with μ(s) = det(s − F̃), and the least energy that brings φ to rest.

With ξ = (φ, φ̇, …), the initial condition is W0 ξ(0) = η⁰, solved by the pseudo-inverse. The free motion
from ξ(0) has the transform p(s)/μ(s), so φ comes to rest exactly when χ(s) = −p(s) at the roots of μ.
Those are the paper's transition conditions in a modal basis, where each mode can be scaled by itself;
its Gramian spans a hundred orders of magnitude on the benchmark.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from faultwave.arrays import Complexes, Floats
from kernels_offline.errors import DesignError
from kernels_offline.numerics.panels import gauss, points
from kernels_offline.synthesis.conditions import CIRCLE, circle_around, clusters, ode_conditions
from kernels_offline.synthesis.planners.base import Plan, PlanningTask, too_few_samples
from kernels_offline.synthesis.planners.equations import all_conditions, least_move
from kernels_offline.synthesis.planners.jumps import Smoothing

_RULE = gauss(32)
_RADIANS_PER_PANEL = 50


@dataclass(frozen=True, eq=False)
class _Nodes:
    """χ's values at quadrature nodes as a basis, scaled so that the coefficients' norm is χ's energy."""

    start: float
    end: float
    tau: Floats  # (nodes,)
    roots: Floats  # (nodes,): the square roots of the quadrature's weights

    def transforms(self, s: Complexes, origin: float = 0.0) -> Complexes:
        return np.asarray(np.exp(-s[:, None] * (self.tau - origin)) * self.roots)


def plan_gramian(task: PlanningTask) -> Plan:
    """Choose χ by the paper's least-energy transition, and sample its kernels."""
    window, start = task.model.design.window, task.tau_plus
    end = window - task.tau_minus
    poles = np.linalg.eigvals(task.model.plant.F).astype(complex)
    smoothing = Smoothing.of(task)
    if np.abs(poles.real).max(initial=0) * max(task.tau_plus, task.tau_minus) > 200:
        raise DesignError(
            "the gramian planner cannot represent this plant: a mode of F is so fast beside the travel times "
            "that W0 overflows. Use --planner optimal"
        )
    roots = np.concatenate([poles, _signal_roots(task)])
    mu = np.asarray(np.poly(roots).real, dtype=float)
    task.progress("Solving W0 ξ(0) = η⁰")
    xi, rank = _initial_state(task, mu, poles, smoothing)

    harmonics = smoothing.harmonics(poles)
    panels = math.ceil(max(smoothing.bandwidth, np.abs(roots).max()) * (end - start) / _RADIANS_PER_PANEL)
    tau = points(np.linspace(start, end, panels + 1), _RULE).ravel()
    quadrature = np.tile(_RULE.weights, panels) * (end - start) / panels
    masses = _transition(roots, mu, xi, tau, quadrature, window)

    def sampled(task: PlanningTask, masses: Floats) -> Floats:
        chi = np.array([np.exp(-s * tau) @ masses for s in harmonics.s]).reshape(-1, *xi.shape[1:])
        return smoothing.samples(harmonics, task.kernel_map(harmonics.s) @ chi)

    def follow(other: PlanningTask) -> Floats:
        nodes = _Nodes(start, end, tau, np.sqrt(quadrature))
        smoothed = [replace(x, weights=x.weights * smoothing.gain(x.s)[:, None]) for x in other.conditions]
        moved = np.linalg.eigvals(other.model.plant.F).astype(complex)
        blocks = all_conditions(replace(other, conditions=smoothed), moved)
        chosen = (masses / nodes.roots[:, None]).reshape(-1, *xi.shape[1:])
        nearest = least_move(other, blocks, nodes, chosen).reshape(masses.shape)
        return sampled(other, nearest * nodes.roots[:, None])

    task.progress(f"Solving the kernel equations at {len(harmonics.s)} frequencies")
    return Plan(
        sampled(task, masses),
        {"W0_shape": [len(roots), len(roots) * xi.shape[1]], "W0_rank": rank, "smoothing": smoothing.width},
        follow,
        tolerance=1e-2,
        passband=smoothing.passband,
        roughness=2 * smoothing.width / (end - start),
    )


def _signal_roots(task: PlanningTask) -> Complexes:
    """The eigenvalues of the paper's S, in which every signal has a block of its own."""
    modes = [mode for fault in task.model.faults for mode in fault.modes]
    modes += [mode for disturbance in task.model.disturbances for mode in disturbance.modes]
    upper = np.repeat([complex(mode.s) for mode in modes], [mode.multiplicity for mode in modes])
    return np.concatenate([upper, upper[upper.imag != 0].conj()])


def _free_motions(mu: Floats, s: Complexes) -> Complexes:
    """(s, n_η): p(s) for each unit ξ(0). The highest power comes first in μ."""
    return np.stack([np.polyval(mu[:-order], s) for order in range(1, len(mu))], axis=1).astype(complex)


def _initial_state(
    task: PlanningTask, mu: Floats, poles: Complexes, smoothing: Smoothing
) -> tuple[Floats, int]:
    """ξ(0) as (n_η, n_minus, estimates), and the rank of W0.

    The conditions, taken on −p, are the independent rows of W0 in other coordinates of η, which leaves the
    solution of least norm as it is. Dropping the dependent rows was the paper's rank test.
    """
    model, parts = task.model, []
    for block in ode_conditions(task.kernel_map, poles, model.design.window, len(model.faults)):
        parts.append(block.equations(-_free_motions(mu, block.s), task.weights))
    for block in task.conditions:
        smoothed = smoothing.gain(block.s)[:, None] * _free_motions(mu, block.s)
        parts.append(block.equations(-smoothed, task.weights))
    W0, eta = np.hsplit(np.vstack(parts), [-len(task.names)])
    if not np.isfinite(W0).all():
        raise too_few_samples(task)
    # The derivatives of φ differ by many orders of magnitude. Sorted and pivoted QR keeps the small ones.
    order = np.argsort(-np.abs(W0).max(axis=0))
    Q, R, pivots = linalg.qr(W0.T[order], mode="economic", pivoting=True)
    xi = (Q @ linalg.solve_triangular(R, eta[pivots], trans="T"))[np.argsort(order)]
    return xi.reshape(len(mu) - 1, model.plant.n_minus, -1), len(W0)


def _transition(
    roots: Complexes, mu: Floats, xi: Floats, tau: Floats, quadrature: Floats, window: float
) -> Floats:
    """(tau, n_minus × estimates): the least-energy χ with χ(s) = −p(s) at the roots, times `quadrature`."""
    rows, targets = [], []
    for members in clusters(roots, window):
        centre, radius = circle_around(members, window)
        s = centre + radius * CIRCLE
        # Divided differences serve for repeated and for close roots alike.
        differences = CIRCLE / np.cumprod((s - members[:, None]) / radius, axis=0) / len(s)
        origin = tau[-1] if centre.real < 0 else tau[0]
        rows.append(differences @ np.exp(-s[:, None] * (tau - origin)))
        targets.append(-differences * np.exp(s * origin) @ _free_motions(mu, s) @ xi.reshape(len(xi), -1))
    matrix = np.vstack(rows) * np.sqrt(quadrature)
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    scaled = np.linalg.lstsq(matrix / norms, np.vstack(targets) / norms, rcond=1e-14)[0]
    return np.asarray(np.sqrt(quadrature)[:, None] * scaled.real)
