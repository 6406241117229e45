"""The plant's frequency response, from its own equations rather than the kernels' adjoint ones.

Shooting from z = 0 by Gauss collocation, with x⁻(0), w and the signals as unknowns.
"""

from collections.abc import Sequence

import numpy as np

from faultwave.arrays import Complexes, Floats
from kernels_offline.model.plant import Plant, Ports
from kernels_offline.numerics.panels import gauss, points, smooth_panels, wave_panels

_RULE = gauss(14)
_INTEGRATE = _RULE.integration
_RADIANS_PER_PANEL = 10.0


def frequency_response(plant: Plant, ports: Sequence[Ports], s: Complexes) -> Complexes:
    """(s, outputs, signals): y for each signal exp(s t)."""
    n_minus, n_w = plant.n_minus, plant.n_w
    free = n_minus + n_w
    left, right, ode, output = (
        np.array([getattr(port, name) for port in ports]).T for name in ("left", "right", "ode", "output")
    )
    # Every column below belongs to one of the unknowns (x⁻(0), w, signals).
    start = np.vstack([np.eye(n_minus, free + len(ports)), np.hstack([plant.Q0, plant.H2, left])])
    end = _shoot(plant, ports, s, start)
    boundary = end[:, :n_minus] - plant.Q1 @ end[:, n_minus:]
    boundary -= np.hstack([np.zeros((n_minus, n_minus)), plant.H3, right])
    dynamics = s[:, None, None] * np.eye(n_w, start.shape[1], n_minus) - np.hstack([plant.L2, plant.F, ode])
    equations = np.concatenate([boundary, dynamics], axis=1)
    return np.asarray(np.linalg.solve(equations[..., :free], -equations[..., free:])[:, :n_minus] + output)


def _shoot(plant: Plant, ports: Sequence[Ports], s: Complexes, start: Floats) -> Complexes:
    """x(1), as (s, n_x, unknowns)."""
    edges = smooth_panels([*plant.fields, *(port.domain for port in ports)])
    edges = wave_panels(plant, edges, float(np.abs(s).max()) / _RADIANS_PER_PANEL)
    nodes, widths, n_x = points(edges, _RULE), np.diff(edges), plant.n_x
    size = len(_RULE.nodes) * n_x
    x = np.broadcast_to(start, (len(s), *start.shape)).astype(complex)
    past = np.zeros((len(widths) if plant.D.entries else 0, size, len(s), start.shape[1]), dtype=complex)
    for panel, (z, width) in enumerate(zip(nodes, widths, strict=True)):
        sources = np.concatenate(
            [plant.A0(z), plant.H1(z), *(port.domain(z)[..., None] for port in ports)], -1
        )
        forcing = np.broadcast_to(sources.reshape(size, -1), (len(s), size, start.shape[1]))
        if plant.D.entries and panel:
            D = plant.D(z[:, None], nodes[:panel].ravel()) * np.outer(widths[:panel], _RULE.weights).reshape(
                -1, 1, 1
            )
            memory = D.transpose(0, 2, 1, 3).reshape(size, -1) @ past[:panel].reshape(panel * size, -1).view(
                float
            )
            forcing = forcing + memory.view(complex).reshape(size, len(s), -1).transpose(1, 0, 2)
        local, transport = _local_coupling(plant, z, edges[panel], width), np.diag(plant.Gamma(z).ravel())
        integrate = np.kron(width * _INTEGRATE, np.eye(n_x))
        system = np.eye(size) - integrate @ local - s[:, None, None] * (integrate @ transport)
        inside = np.linalg.solve(system, np.tile(x, (len(z), 1)) + integrate @ forcing)
        slope = local @ inside + s[:, None, None] * (transport @ inside) + forcing
        x = x + np.kron(width * _RULE.weights, np.eye(n_x)) @ slope
        if plant.D.entries:
            past[panel] = inside.transpose(1, 0, 2)
    return x


def _local_coupling(plant: Plant, z: Floats, left: float, width: float) -> Floats:
    """x at the nodes → A x + ∫_left^z D x at the nodes."""
    done = (z - left)[:, None]
    zeta = left + done * _RULE.nodes
    spread = _RULE.interpolation((zeta - left) / width) * (done * _RULE.weights)[..., None]
    matrix = np.einsum("iqab,iqj->iajb", plant.D(z[:, None], zeta), spread)
    matrix += np.einsum("ij,iab->iajb", np.eye(len(z)), plant.A(z))
    return np.asarray(matrix.reshape(len(z) * plant.n_x, -1))
