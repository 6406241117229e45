"""Where a function on [0, 1] changes sign or touches zero, also between the points of a grid."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from faultwave.arrays import Floats

Curve: TypeAlias = Callable[[Floats], Floats]

_GRID = np.arange(2001) / 2000
_ZOOM = np.linspace(0, 1, 65)
_ROUNDS = 11  # each narrows a bracket at least 32 times, from the grid's spacing to below rounding


def grid(breaks: Iterable[float] = ()) -> Floats:
    """Return a fine grid on [0, 1] that also has a point on each break, and one between any two breaks."""
    edges = np.array(sorted({0.0, *breaks, 1.0}))
    return np.union1d(_GRID, np.concatenate([edges, (edges[1:] + edges[:-1]) / 2]))


def sign_changes(curve: Curve, points: Floats) -> Floats:
    """Where the curve passes between negative and not negative, to rounding."""
    points = np.union1d(points, _dips(curve, points))
    negative = curve(points) < 0
    (found,) = np.nonzero(negative[1:] != negative[:-1])
    if not len(found):
        return np.empty(0)
    # Each bracket runs from its negative end, so that an exact zero is what remains at the other.
    start, end = points[found + negative[found + 1]], points[found + negative[found]]
    rows = np.arange(len(found))
    for _ in range(_ROUNDS):
        trials = _between(start, end)
        first = np.argmin(curve(trials) < 0, axis=1)
        start, end = trials[rows, np.maximum(first - 1, 0)], trials[rows, first]
    return end


def first_zero(curve: Curve, points: Floats) -> float | None:
    """Where the curve first crosses or touches zero. A jump across zero does not count."""
    places = np.concatenate([points, _dips(curve, points), sign_changes(curve, points)])
    # A zero is judged against its own surroundings, so that a curve may span many orders of magnitude.
    before, after = np.abs(places - 1e-4), 1 - np.abs(1 - places - 1e-4)
    around = np.minimum(np.abs(curve(before)), np.abs(curve(after)))
    zeros = places[np.abs(curve(places)) <= 1e-5 * around]
    return float(zeros.min()) if len(zeros) else None


def _dips(curve: Curve, points: Floats) -> Floats:
    """The curve's local extremes towards zero."""
    values = curve(points)
    sizes = np.pad(np.abs(values), 1, constant_values=np.inf)
    (found,) = np.nonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] <= sizes[2:]))
    start, end = points[np.maximum(found - 1, 0)], points[np.minimum(found + 1, len(points) - 1)]
    signs = np.where(values[found] < 0, -1.0, 1.0)[:, None]
    rows, best = np.arange(len(found)), points[found]
    for _ in range(_ROUNDS):
        trials = _between(start, end)
        least = np.argmin(signs * curve(trials), axis=1)
        best = trials[rows, least]
        start, end = (
            trials[rows, np.maximum(least - 1, 0)],
            trials[rows, np.minimum(least + 1, len(_ZOOM) - 1)],
        )
    return best


def _between(start: Floats, end: Floats) -> Floats:
    trials: Floats = start[:, None] + (end - start)[:, None] * _ZOOM
    trials[:, -1] = end
    return trials
