"""Where the elements lie along z, and how many there are."""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from kernels_offline.model.model import LinearModel
from kernels_offline.model.plant import Field, Plant

NODES = 8  # in each element, for each wave
_USUAL_STATES = 640  # the cost of a run grows with the cube of the number of states
_MOST_STATES = 5200  # some 2 GB in the matrix exponential
# How far a sinusoid may turn within one element: to cross it nearly unchanged, and to cross it at all well.
_EASY_RADIANS, _MOST_RADIANS = 4.0, 6.0
_ROUGHNESS = 1e-6


def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights on (0, 1)."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def element_edges(model: LinearModel, refine: int) -> Floats:
    """From 0 to 1, with an edge at every step in a coefficient and equal travel times in between."""
    plant = model.plant
    fields = [*plant.fields, *(signal.ports.domain for signal in model.signals)]
    z = np.linspace(0, 1, 2001)
    slowness = np.abs(plant.Gamma((z[1:] + z[:-1]) / 2)).max(axis=1)
    travel = np.concatenate([[0], np.cumsum(slowness * np.diff(z))])
    spacing = travel[-1] / _element_count(model, travel[-1])

    edges = [0.0]
    breaks = sorted({0.0, 1.0, *(round(place, 12) for field in fields for place in field.breaks)})
    for left, right in pairwise(breaks):
        start, stop = np.interp([left, right], z, travel)
        inner = np.linspace(start, stop, math.ceil((stop - start) / spacing - 1e-9) + 1)[1:-1]
        edges += [*np.interp(inner, travel, z), right]
    coarse = _split_rough(np.array(edges), [field for field in fields if field is not plant.D])

    elements = (len(coarse) - 1) * refine
    states = elements * NODES * plant.n_x + plant.n_w
    if states > _MOST_STATES:
        most = refine * _MOST_STATES // states
        cure = (
            f"Set refine to {most} or less."
            if most
            else "Use fewer waves, or fewer steps in the coefficients."
        )
        raise FaultwaveError(f"The simulation needs {states} states, and {_MOST_STATES} is the limit. {cure}")
    return np.interp(np.arange(elements + 1) / refine, np.arange(len(coarse)), coarse)


def bandwidth(plant: Plant, edges: Floats) -> float:
    """Return the frequency in rad/s above which these elements damp the slowest wave noticeably."""
    slowness = np.abs(plant.Gamma((edges[1:] + edges[:-1]) / 2)).max(axis=1)
    return _MOST_RADIANS / float(np.max(slowness * np.diff(edges)))


def _element_count(model: LinearModel, travel: float) -> int:
    """Choose as many elements as the samples can show or as are quick, but enough for the signal models."""
    per_element = NODES * model.plant.n_x
    visible = math.ceil(travel / model.design.step / 2)
    quick = max(12, _USUAL_STATES // per_element)
    modes = [mode for fault in model.faults for mode in fault.modes]
    modes += [mode for disturbance in model.disturbances for mode in disturbance.modes]
    needed = math.ceil(travel * max((abs(mode.s) for mode in modes), default=0) / _EASY_RADIANS)
    return max(6, min(visible, quick), min(needed, 4 * quick))


def _split_rough(edges: Floats, fields: list[Field]) -> Floats:
    """Halves the elements in which a polynomial misses a coefficient, such as a narrow bump."""
    nodes, weights = gauss_rule(3 * NODES)
    basis = legendre.legvander(2 * nodes - 1, NODES - 1)
    miss = np.eye(len(nodes)) - (basis * (2 * np.arange(NODES) + 1)) @ (basis.T * weights)
    most = len(edges) + 16
    while len(edges) < most:
        widths = np.diff(edges)
        z = edges[:-1, None] + widths[:, None] * nodes
        values = np.concatenate([field(z).reshape(*z.shape, -1) for field in fields], axis=2)
        sizes = np.einsum("e,n,enf->f", widths, weights, np.abs(values))
        errors = widths[:, None] * (weights @ np.abs(miss @ values)) / np.where(sizes > 0, sizes, 1)
        worst = int(np.argmax(errors.max(axis=1)))
        if errors[worst].max() < _ROUGHNESS:
            break
        edges = np.insert(edges, worst + 1, edges[worst] + widths[worst] / 2)
    return edges
