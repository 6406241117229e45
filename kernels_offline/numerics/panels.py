"""Gauss panels on [0, 1] that follow a plant's coefficients."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from faultwave.arrays import Floats
from kernels_offline.errors import DesignError
from kernels_offline.model.plant import Field, Plant

_FEWEST_PANELS = 6
_MOST_PANELS = 4000
_NARROWEST_PANEL = 1e-6


@dataclass(frozen=True, eq=False)
class GaussRule:
    """Gauss-Legendre quadrature on [0, 1], and calculus on the polynomial through its nodes."""

    nodes: Floats
    weights: Floats
    coefficients: Floats  # values at the nodes → Legendre coefficients

    def interpolation(self, points: Floats) -> Floats:
        """(*points.shape, nodes): values at the nodes → values at the points."""
        return legendre.legvander(2 * points - 1, len(self.nodes) - 1) @ self.coefficients

    @property
    def integration(self) -> Floats:
        """Values at the nodes → integrals from 0 up to each node."""
        antiderivative = legendre.legint(self.coefficients, lbnd=-1, scl=0.5)
        return legendre.legvander(2 * self.nodes - 1, len(self.nodes)) @ antiderivative


@cache
def gauss(order: int) -> GaussRule:
    """Return the Gauss-Legendre rule with `order` nodes."""
    nodes, weights = legendre.leggauss(order)
    return GaussRule(
        (nodes + 1) / 2, weights / 2, np.asarray(np.linalg.inv(legendre.legvander(nodes, order - 1)), float)
    )


def points(edges: Floats, rule: GaussRule) -> Floats:
    """(panels, nodes): the rule's nodes on every panel."""
    return edges[:-1, None] + np.diff(edges)[:, None] * rule.nodes


def smooth_panels(fields: Iterable[Field]) -> Floats:
    """Return the edges of panels on each of which a polynomial of low degree matches every field."""
    fields = [field for field in fields if field.entries]
    corners = np.unique(np.round([0.0, 1.0, *(z for field in fields for z in field.breaks)], 13))
    edges = _subdivide(corners, np.ceil(np.diff(corners) * _FEWEST_PANELS))
    rule = gauss(16)
    while len(edges) < _MOST_PANELS // 10:
        z, widths = points(edges, rule), np.diff(edges)
        rough = np.zeros(len(widths), dtype=bool)
        for field in fields:
            # The three sides of the triangle on which D is defined; other fields ignore ζ.
            values = np.stack([field(z, z), field(z, 0.0), field(1.0, z)], axis=2).reshape(*z.shape, -1)
            tail = np.abs(rule.coefficients[-3:] @ values).max(axis=1) * widths[:, None]
            rough |= (tail > 1e-10 * np.abs(values).max(axis=(0, 1))).any(axis=1)
        rough &= widths > _NARROWEST_PANEL
        if not rough.any():
            break
        edges = _subdivide(edges, 1.0 + rough)
    return edges


def wave_panels(plant: Plant, edges: Floats, frequency: float) -> Floats:
    """`edges`, split until no two waves drift apart by more than 1/frequency seconds within a panel.

    Panels are also kept short enough for the coupling between the waves to be weak across one.
    """
    z = points(edges, gauss(8))
    Gamma = plant.Gamma(z)
    spread = Gamma.max(axis=(1, 2)) - np.minimum(Gamma.min(axis=(1, 2)), 0)
    coupling = np.abs(plant.A(z)).max(axis=1).sum(axis=1).max(axis=1) + np.abs(plant.D(z, z)).max() ** 0.5
    counts = np.maximum(1, np.ceil(np.diff(edges) * np.maximum(frequency * spread, coupling)))
    if counts.sum() > _MOST_PANELS:
        raise DesignError(
            "the plant's waves vary too quickly along z to be resolved. Check the units of Gamma, A and "
            "the signals' frequencies, or lengthen design.window"
        )
    return _subdivide(edges, counts)


def _subdivide(edges: Floats, counts: Floats) -> Floats:
    pieces = zip(pairwise(edges), counts, strict=True)
    return np.concatenate([*(np.linspace(a, b, int(n), endpoint=False) for (a, b), n in pieces), [1.0]])


def travel_times(plant: Plant) -> tuple[float, float]:
    """The paper's τ⁺ and τ⁻: the longest times that a signal takes towards z = 0, and towards z = 1.

    Where two speeds cross, a signal can change waves and always ride the slower one, so the maximum
    is taken inside the integral.
    """
    edges = smooth_panels([plant.Gamma])
    edges = _subdivide(edges, np.ceil(np.diff(edges) * 200))
    rule = gauss(16)
    Gamma = plant.Gamma(points(edges, rule))
    slowest = (Gamma.max(axis=2), np.maximum(-Gamma.min(axis=2), 0))
    # Rounding keeps a T0 such as 5.5 from coming out a hair below the window 5.5.
    plus, minus = (float(f"{np.diff(edges) @ gamma @ rule.weights:.13g}") for gamma in slowest)
    return plus, minus
