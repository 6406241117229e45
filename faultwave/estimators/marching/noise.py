"""What the sensors' white noise does to the results of a march."""

from collections.abc import Callable

import numpy as np

from faultwave.arrays import Floats, Integers


class NoiseGrowth:
    """The variance of a march's result, summed over any number of intervals, in steady `flow`.

    `march` takes readings and gives (..., intervals − 2·margin). `deviations` are those of the four readings
    over one interval. The march is linear in so small a change, so one pulse in each reading tells all.
    """

    def __init__(
        self, march: Callable[[Floats], Floats], margin: int, flow: float, deviations: Floats
    ) -> None:
        width, small = 2 * margin + 1, 1e-3
        readings = np.zeros((4, 1 + 4 * width + 2 * margin))
        readings[1::2] = flow
        readings[range(4), 1 + 2 * margin + width * np.arange(4)] += small * deviations
        results = march(readings)
        pulses = (results[..., 1:] - results[..., :1]).reshape(*results.shape[:-1], 4, width) / small
        self.responses: Floats = (
            pulses / deviations[:, None]
        )  # (..., 4, lags): to a pulse of 1 in each reading
        power = (np.abs(np.fft.rfft(pulses, 2 * width)) ** 2).sum(axis=-2)
        covariances = np.fft.irfft(power)[..., :width]
        # One more interval adds its own variance, and twice its covariance with each of the others.
        rises = 2 * covariances.cumsum(axis=-1) - covariances[..., :1]
        self._table = np.concatenate([0 * rises[..., :1], rises.cumsum(axis=-1)], axis=-1)
        self._slope = np.maximum(rises[..., -1], 0)

    def variances(self, counts: Integers) -> Floats:
        """(..., *counts.shape): the variance of a sum over each of these numbers of intervals."""
        within = np.minimum(counts, self._table.shape[-1] - 1)
        return np.asarray(self._table[..., within] + np.multiply.outer(self._slope, counts - within))

    def block_covariances(self, edges: Integers) -> Floats:
        """(..., blocks, blocks): the covariances of the means between these intervals."""
        between, lengths = self.variances(np.abs(edges[:, None] - edges)), np.diff(edges)
        return np.asarray(-np.diff(np.diff(between, axis=-1), axis=-2) / (2 * np.outer(lengths, lengths)))
