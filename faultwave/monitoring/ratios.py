"""Ratios of two estimates, with the interval that the two thresholds allow."""

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.kernels import Kernels

_CORNERS = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])


def ratios(kernels: Kernels, estimates: Floats, thresholds: Floats) -> Floats:
    """(n, ratios, 3): value, low and high; NaN unless the denominator exceeds its threshold.

    `estimates` and `thresholds` are both (n, estimates).
    """
    result = np.full((len(estimates), len(kernels.ratios), 3), np.nan)
    for index, ratio in enumerate(kernels.ratios):
        if not ratio.numerator:
            continue
        pair = [kernels.estimate_names.index(name) for name in (ratio.numerator, ratio.denominator)]
        least = thresholds[:, pair[1]]
        known = (np.abs(estimates[:, pair[1]]) > least) & (least > 0)
        if not known.any():
            continue
        values, errors = estimates[known][:, pair], thresholds[known][:, pair]
        corners = values[:, :, None] + errors[:, :, None] * _CORNERS
        with np.errstate(over="ignore"):
            bounds = ratio.scale * (corners[:, 0] / corners[:, 1])
            rows = np.column_stack(
                [ratio.scale * (values[:, 0] / values[:, 1]), bounds.min(1), bounds.max(1)]
            )
        rows[:, 1:] += (-ratio.margin, ratio.margin)
        lowest, highest = ratio.limits or (-1e308, 1e308)
        # An interval that misses the limits contradicts the model. Clipped, it would look like certainty.
        rows[(rows[:, 2] < lowest) | (rows[:, 1] > highest), 1:] = lowest, highest
        result[known, index] = np.clip(rows, lowest, highest)
    return result


def ratios_by_name(kernels: Kernels, row: Floats) -> dict[str, dict[str, float]]:
    """Those of one sample's (ratios, 3) that are known, as plain JSON values."""
    return {
        name: dict(zip(("value", "low", "high"), each.tolist(), strict=True))
        for name, each in zip(kernels.ratio_names, row, strict=True)
        if not np.isnan(each[0])
    }
