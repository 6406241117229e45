"""The usual method to compare with: a volume balance that is compensated for the line pack."""

import numpy as np

from faultwave.arrays import Bools, Floats
from faultwave.kernels.pipe import CHANNELS
from kernels_offline.model.model import MarchingModel

_DEVIATIONS, _FACTOR = 6.0, 2.0  # as for the marching estimator


class VolumeBalance:
    """Inflow less outflow less the growth of the line pack, which follows the mean of the end pressures.

    The meters' difference in zero is fitted to healthy samples. So are their difference in gain and the
    pipe's storage, if the flow has moved by a tenth. Each window's threshold is six times its noise, or
    twice its largest healthy error if that is more. Samples are (n, 4), in the order of CHANNELS.
    """

    def __init__(self, model: MarchingModel, healthy: Floats) -> None:
        pipe = model.pipe
        self._step, self._scales = model.step, np.array([model.scales[name] for name in CHANNELS])
        self._lengths = [round(window / model.step) for window in model.windows]
        storage = sum(pipe.gravity * each.area * each.length / each.wave_speed**2 for each in pipe.sections)
        terms = self._terms(healthy, self._lengths[0])
        self._weights = np.array([1.0, -storage, 0.0, 0.0])
        self._weights[3] = -(self._weights @ terms).mean()
        if np.ptp(terms[2]) > 0.1 * np.abs(terms[2]).max():
            terms = self._terms(healthy, self._lengths[-2])
            self._weights[1:] = -np.linalg.lstsq(terms[1:].T, terms[0])[0]
        # The noise of each channel, from the differences between samples, is passed through the windows.
        deviations = 1.4826 * np.median(np.abs(np.diff(healthy, axis=0)), axis=0) / np.sqrt(2)
        noise = np.random.default_rng(0).standard_normal((50 * self._lengths[-1], 4)) * deviations
        self.thresholds = [
            max(
                _DEVIATIONS * self._lost(noise, n).std(),
                _FACTOR * np.abs(self._lost(healthy, n)).max(initial=0),
            )
            for n in self._lengths
        ]

    def watch(self, samples: Floats) -> tuple[Bools, Floats]:
        """For each sample, whether any window is in alarm, and the leak's size by the middle window."""
        lost = np.full((len(self._lengths), len(samples)), np.nan)
        for row, length in zip(lost, self._lengths, strict=True):
            values = self._lost(samples, length)
            row[len(row) - len(values) :] = values
        return (lost > np.array(self.thresholds)[:, None]).any(axis=0), lost[-2] / self._scales[1]

    def _lost(self, samples: Floats, length: int) -> Floats:
        return self._weights @ self._terms(samples, length)

    def _terms(self, samples: Floats, length: int) -> Floats:
        """(4, n): a window's mean imbalance, rise of head and flow, and 1."""
        # Smoothing first keeps the pressures' noise out of the line pack.
        head_in, flow_in, head_out, flow_out = _means((samples * self._scales).T, max(1, length // 4))
        rise = np.diff(head_in + head_out) / 2 / self._step
        imbalance, flow = _means(np.array([flow_in - flow_out, (flow_in + flow_out) / 2]), 2)
        return _means(np.array([imbalance, rise, flow, np.ones(len(rise))]), length)


def _means(rows: Floats, length: int) -> Floats:
    sums = np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1)
    return (sums[:, length:] - sums[:, :-length]) / length
