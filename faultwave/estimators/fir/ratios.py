"""Ratios of two estimates, with the interval that the two thresholds allow."""

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.kernels import Kernels

_CORNERS = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])


def ratios(kernels: Kernels, estimates: Floats) -> Floats:
    """(n, ratios, 3): value, low and high; NaN unless the denominator exceeds its threshold."""
    result = np.full((len(estimates), len(kernels.ratios), 3), np.nan)
    for index, ratio in enumerate(kernels.ratios):
        pair = [kernels.estimate_names.index(name) for name in (ratio.numerator, ratio.denominator)]
        errors = kernels.thresholds[pair]
        known = (np.abs(estimates[:, pair[1]]) > errors[1]) & (errors[1] > 0)
        if not known.any():
            continue
        values = estimates[known][:, pair]
        corners = values[:, :, None] + errors[:, None] * _CORNERS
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


def ratios_by_name(kernels: Kernels, estimates: Floats) -> dict[str, dict[str, float]]:
    """Those that are known at one sample, as plain JSON values."""
    return {
        ratio.name: dict(zip(("value", "low", "high"), row.tolist(), strict=True))
        for ratio, row in zip(kernels.ratios, ratios(kernels, estimates[None])[0], strict=True)
        if not np.isnan(row[0])
    }
