"""The plant as an ODE, by the upwind discontinuous Galerkin method on Gauss nodes.

With n nodes in an element, the output converges with order 2n − 1 where the solution is smooth. A jump
arrives on time and with the right area, but rings over the travel time of an element or so.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from faultwave.arrays import Floats
from kernels_offline.model.plant import Field, Plant, Ports
from kernels_offline.simulator.discretisation.elements import NODES, gauss_rule


@dataclass(frozen=True, eq=False)
class StateSpace:
    """q̇ = A q + B v and y = C q + D v, where v holds the signals that enter the plant."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats


class _Grid:
    """The Gauss nodes of all elements, with the polynomials and derivatives that are defined on them."""

    def __init__(self, edges: Floats, count: int) -> None:
        self.count = count
        self.starts, self.widths = edges[:-1], np.diff(edges)
        self.nodes, self.node_weights = gauss_rule(count)
        self.z = (self.starts[:, None] + self.widths[:, None] * self.nodes).ravel()
        self.weights = np.outer(self.widths, self.node_weights).ravel()
        self._coefficients = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, count - 1))
        self.at_left, self.at_right = self.basis(np.array([0.0, 1.0]))

    def basis(self, points: Floats) -> Floats:
        """The Lagrange polynomials of an element, at points in [0, 1], as (*points.shape, count)."""
        values: Floats = legendre.legvander(2 * points - 1, self.count - 1) @ self._coefficients
        return values

    def derivative(self, leftward: bool) -> tuple[Floats, Floats]:
        """x' at the nodes is matrix @ x + column * (the value that flows in at the boundary)."""
        slopes = 2 * legendre.legval(2 * self.nodes - 1, legendre.legder(self._coefficients)).T
        entry, exit_ = (self.at_right, self.at_left) if leftward else (self.at_left, self.at_right)
        lift = (1 if leftward else -1) * entry / self.node_weights
        elements = len(self.widths)
        matrix = np.kron(np.eye(elements), slopes - np.outer(lift, entry))
        matrix += np.kron(np.eye(elements, k=1 if leftward else -1), np.outer(lift, exit_))
        column = np.kron(np.eye(elements)[-1 if leftward else 0], lift)
        widths = np.repeat(self.widths, self.count)
        return matrix / widths[:, None], column / widths


def discretise(plant: Plant, ports: Sequence[Ports], edges: Floats, nodes: int = NODES) -> StateSpace:
    """The state is each wave at all the nodes, one wave after another, and then w."""
    grid = _Grid(edges, nodes)
    points, n_minus = len(grid.z), plant.n_minus
    size = plant.n_x * points
    states = size + plant.n_w

    # Every quantity below is a matrix that acts on (the waves, w, the signals).
    def rows(of_w: Floats, port: str) -> Floats:
        entering = np.array([getattr(each, port) for each in ports]).reshape(len(ports), len(of_w))
        return np.hstack([np.zeros((len(of_w), size)), of_w, entering.T])

    leaving = np.zeros((plant.n_x, states + len(ports)))  # x⁻(0), then x⁺(1)
    for wave in range(plant.n_x):
        first = wave * points if wave < n_minus else (wave + 1) * points - nodes
        leaving[wave, first : first + nodes] = grid.at_left if wave < n_minus else grid.at_right
    arriving = np.vstack(  # x⁻(1), then x⁺(0)
        [
            plant.Q1 @ leaving[n_minus:] + rows(plant.H3, "right"),
            plant.Q0 @ leaving[:n_minus] + rows(plant.H2, "left"),
        ]
    )

    waves = -_sources(plant, ports, grid, leaving[:n_minus])
    for wave in range(plant.n_x):
        matrix, column = grid.derivative(leftward=wave < n_minus)
        own = slice(wave * points, (wave + 1) * points)
        waves[own, own] += matrix
        waves[own] += np.outer(column, arriving[wave])
    waves /= plant.Gamma(grid.z).T.reshape(size, 1)

    rates = np.vstack([waves, plant.L2 @ leaving[:n_minus] + rows(plant.F, "ode")])
    output = leaving[:n_minus] + rows(np.zeros((n_minus, plant.n_w)), "output")
    return StateSpace(rates[:, :states], rates[:, states:], output[:, :states], output[:, states:])


def _sources(plant: Plant, ports: Sequence[Ports], grid: _Grid, at_zero: Floats) -> Floats:
    """A x + A0 x⁻(0) + ∫₀ᶻ D x dζ + H1 w + domain, at the nodes."""
    size = plant.n_x * len(grid.z)

    def stacked(field: Field) -> Floats:
        columns = field.shape[1] if len(field.shape) > 1 else 1
        return np.swapaxes(field(grid.z), 0, 1).reshape(size, columns)

    coupling = _volterra(plant.D, grid)
    diagonal = np.arange(len(grid.z))
    coupling[:, diagonal, :, diagonal] += plant.A(grid.z)
    direct = [coupling.reshape(size, size), stacked(plant.H1), *(stacked(each.domain) for each in ports)]
    sources: Floats = np.hstack(direct) + stacked(plant.A0) @ at_zero
    return sources


def _volterra(D: Field, grid: _Grid) -> Floats:
    """The weights of ∫₀ᶻ D x dζ, as (wave, node, wave, node)."""
    weights = np.zeros((D.shape[0], len(grid.z)) * 2)
    if not D.entries:
        return weights
    # In a node's own element the integral stops at the node, so it needs a rule of its own.
    partial = np.outer(grid.nodes, grid.nodes)
    partial_weights = np.outer(grid.nodes, grid.node_weights)[..., None] * grid.basis(partial)
    for element, (start, width) in enumerate(zip(grid.starts, grid.widths, strict=True)):
        before = slice(element * grid.count)
        own = slice(before.stop, before.stop + grid.count)
        z = grid.z[own, None]
        weights[:, own, :, before] = np.einsum("pqij,q->ipjq", D(z, grid.z[before]), grid.weights[before])
        inside = D(z, start + width * partial)
        weights[:, own, :, own] = width * np.einsum("pkij,pkq->ipjq", inside, partial_weights)
    return weights
