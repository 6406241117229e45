"""A sensor's level and white noise, from its readings while the plant moves."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultwave.arrays import Floats

_ORDERS = (1, 2, 3, 4)
_SPIKE = 4.5  # standard deviations; white noise loses under 0.01% of its own to this cut
_MOST_READINGS = 500_000


def noise(times: Floats, values: Floats) -> float:
    """The standard deviation of the white noise in finite readings; 0 if they never change.

    A divided difference of order k removes any polynomial of a lower degree, whatever the times. Scaled
    to pass white noise unchanged, it can only overstate the noise, so the least over the orders is taken.
    """
    if len(values) > _MOST_READINGS:
        middle = slice((len(values) - _MOST_READINGS) // 2, (len(values) + _MOST_READINGS) // 2)
        times, values = times[middle], values[middle]
    resolution = _resolution(values)
    if not resolution:
        return 0.0
    spreads = [
        _spread(_differences(times, values, order), resolution) for order in _ORDERS if order < len(values)
    ]
    # A coarse sensor that rests on one value is still wrong by its rounding.
    return max(min(spreads), resolution / 12**0.5)


def level(values: Floats) -> float:
    """The mean, less the readings that lie far outside the span of the others."""
    low, high = np.quantile(values, [0.05, 0.95], method="nearest")
    reach = 3 * (high - low)
    return float(values[(values >= low - reach) & (values <= high + reach)].mean())


def _resolution(values: Floats) -> float:
    """The smallest change that the sensor shows. A signal with few levels, a valve's say, shows none."""
    gaps = np.diff(np.unique(values))
    if not len(gaps):
        return 0.0
    changes = np.count_nonzero(np.diff(values))
    return float(gaps.min()) if changes >= 10 else 1e-6 * float(gaps.min())


def _differences(times: Floats, values: Floats, order: int) -> Floats:
    if (np.diff(times) <= 0).any():  # stamps coarser than the sampling say nothing of its spacing
        times = np.arange(len(values), dtype=np.float64)
    nodes = sliding_window_view(times, order + 1)
    weights = np.ones(nodes.shape)
    for index in range(order + 1):
        distances = nodes - nodes[:, [index]]
        distances[:, index] = 1
        weights /= distances
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.asarray((weights * sliding_window_view(values - np.median(values), order + 1)).sum(axis=1))


def _spread(differences: Floats, resolution: float) -> float:
    """The root mean square without spikes. The median alone would be 0 on a coarse sensor."""
    sizes = np.abs(differences)
    spread = 1.4826 * float(np.median(sizes))
    for _ in range(5):
        spread = float(np.sqrt(np.mean(sizes[sizes <= max(_SPIKE * spread, 1.5 * resolution)] ** 2)))
    return spread
