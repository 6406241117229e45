"""minimise ‖bounded · c‖₁ + ‖noise · c‖₂ + ε · cᵀ gain c   subject to   rows · c = target

The last term picks, among nearly equal optima, the one with the least noise gain.

A primal-dual interior-point method (Mehrotra's) on the normal equations. The matrices are dense, and on
those the general sparse optimisers take some twenty times as long; the tests compare with one of them.
"""

import numpy as np
from scipy import linalg

from faultwave.arrays import Floats
from kernels_offline.errors import DesignError

# Doubling the least possible squared gain must buy this share of the quietest filter's threshold.
_PRICE_OF_GAIN = 3e-4
_GAP = 1e-7
_MOST_STEPS = 80


class Programme:
    """The convex programme above. It is prepared once, and then solved for each estimate's target."""

    def __init__(self, rows: Floats, *, bounded: Floats, noise: Floats, gain: Floats) -> None:
        """`rows` must be orthonormal."""
        self._rows = rows
        self._gain = gain / np.trace(gain) * len(gain) + 1e-9 * np.eye(len(gain))
        self._bounded = bounded[np.abs(bounded).max(axis=1) > 1e-9 * np.abs(bounded).max(initial=0)]
        # The directions that the conditions leave free, scaled so that each has unit gain.
        free = linalg.null_space(rows)
        factor = np.linalg.cholesky(free.T @ self._gain @ free)
        self._free: Floats = np.asarray(np.linalg.solve(factor, free.T).T)
        self._free_bounded = self._bounded @ self._free
        self._noise = np.linalg.qr(noise, mode="r") if len(noise) else noise  # the same norm, in fewer rows
        self._free_noise = self._noise @ self._free

    def solve(self, target: Floats) -> Floats:
        particular = self._rows.T @ target
        quietest: Floats = particular - self._free @ (self._free.T @ (self._gain @ particular))
        terms, noise = self._bounded @ quietest, self._noise @ quietest
        threshold = np.abs(terms).sum() + np.linalg.norm(noise)
        if threshold == 0 or not self._free.size:
            return quietest
        unit = np.sqrt(quietest @ self._gain @ quietest)
        problem = (terms, unit * self._free_bounded, noise, unit * self._free_noise)
        move = _minimise(*(part / threshold for part in problem))
        # Noise keeps the gain in check by itself. Where far less is possible than the quietest filter
        # gives, as with one sensor much better than another, the price must fall with the threshold.
        reached = np.abs(terms + problem[1] @ move).sum() + np.linalg.norm(noise + problem[3] @ move)
        if len(noise) and reached < threshold / 5:
            move = _minimise(*(part / max(reached, threshold / 1000) for part in problem))
        return np.asarray(quietest + unit * self._free @ move)


def _minimise(a: Floats, B: Floats, c: Floats, D: Floats) -> Floats:
    """The x with the least ‖a + B x‖₁ + ‖c + D x‖₂ + price · ‖x‖², where that least is near 1.

    With a + B x = parts[0] − parts[1], its multiplier λ, and slacks = (1 − λ, 1 + λ). Each step replaces
    the 2-norm by the parabola that touches it from above.
    """
    if not len(a):
        a, B = np.zeros(1), np.zeros((1, B.shape[1]))
    signs = np.array([[1.0], [-1.0]])
    price, variance = 2 * _PRICE_OF_GAIN * np.eye(B.shape[1]), D.T @ D
    x, last = np.zeros(B.shape[1]), 0.0
    parts, slacks = np.maximum(signs * a, 0) + 1 / len(a), np.ones((2, len(a)))
    for _ in range(_MOST_STEPS):
        gap = (parts * slacks).sum()
        deviation = max(float(np.linalg.norm(c + D @ x)), 1e-9)
        gradient = price @ x + D.T @ (c + D @ x) / deviation + B.T @ (slacks[1] - slacks[0]) / 2
        if gap < _GAP and abs(deviation - last) < 1e-5:
            return x
        last = deviation
        softness = (parts / slacks).sum(axis=0)
        scaled = B / np.sqrt(softness)[:, None]
        normal = price + variance / deviation + scaled.T @ scaled
        factor = linalg.cho_factor(normal + np.diag(1e-13 * np.diag(normal)), check_finite=False)
        aim = np.zeros_like(parts)
        for corrector in (False, True):
            pull = aim / slacks
            miss = a + B @ x - pull[0] + pull[1]
            dx = linalg.cho_solve(factor, -gradient - B.T @ (miss / softness), check_finite=False)
            d_slacks = -signs * (miss + B @ dx) / softness
            d_parts = pull - parts - parts / slacks * d_slacks
            length = 1 / max(1.0, (-d_parts / parts).max() / 0.99, (-d_slacks / slacks).max() / 0.99)
            if not corrector:
                reached = ((parts + length * d_parts) * (slacks + length * d_slacks)).sum()
                aim = max((reached / gap) ** 3 * gap, _GAP / 10) / parts.size - length * d_parts * d_slacks
        x, parts, slacks = x + length * dx, parts + length * d_parts, slacks + length * d_slacks
    raise DesignError("the search for the least threshold did not converge. Try a longer design.window")
