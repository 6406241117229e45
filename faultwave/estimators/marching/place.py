"""Where a leak is.

The march from the inlet is right up to the leak, and that from the outlet is right beyond it. So the two
heads agree at the leak at all times, whatever the flow, and elsewhere they differ by the leak's wave fronts
and its friction. For each place, their difference d is averaged over blocks of time and held against the
covariance C that noise and tolerances give it. The leak is where the misfit dᵀC⁻¹d is least, and its interval
takes in every place whose misfit chance can explain as well.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from faultwave.arrays import Floats, Integers
from faultwave.estimators.marching.march import MarchThrough
from faultwave.estimators.marching.noise import NoiseGrowth
from faultwave.kernels.pipe import Pipe

_PLACES = 65
_BETWEEN = np.linspace(-0.5, 0.5, 8, endpoint=False)  # finer places about each, in their spacing
_BLOCKS_IN_TRANSIT = 10
_GROWTH = 1.6  # of the blocks, from one to the next, away from the onset
_DEVIATIONS = 2.0  # in a tolerance
# No law is exact. This share of what the tolerances can do is taken as an error of no known shape.
_SHAPELESS = 0.2
_CHANCE = 9.0  # of misfit: three standard deviations
_USUAL_MISFIT = 1.5  # blocks for each unit of misfit at the true place, as the covariances are generous
_MARGIN = 0.005  # of the length, added to the interval at both ends
_UNKNOWN_HEAD = 100.0  # m


class Place(NamedTuple):
    """Metres from the inlet."""

    value: float
    low: float
    high: float


class Locator:
    """Places the leaks of one pipeline. It has no state, so that all its monitors can share it."""

    def __init__(
        self, pipe: Pipe, interval: float, tolerances: Mapping[str, float], deviations: Floats
    ) -> None:
        self._pipe, self._deviations = pipe, deviations
        self._places = np.linspace(0, pipe.length, _PLACES)
        self._march = MarchThrough(pipe, interval, tolerances, self._places)
        self._plain_march = MarchThrough(pipe, interval, {}, self._places)
        self._transit = max(1, round(pipe.travel_time / interval))
        self._noise_by_flow: dict[int, NoiseGrowth] = {}
        self.anywhere = Place(pipe.length / 2, 0.0, pipe.length)

    def locate(self, readings: Floats, onset: int) -> Place:
        """The leak that began about the interval `onset` of these readings, or before them if it is
        negative.
        """
        edges = self._edges(readings.shape[1], onset)
        if len(edges) < 4 or edges[-1] <= onset:
            return self.anywhere
        differences = self._march.head_differences(readings, edges)
        measured, effects = (
            differences[0],
            (differences[1:] - differences[0]).transpose(1, 2, 0) / _DEVIATIONS,
        )
        noise, diagonal = self._noise(readings).block_covariances(edges), np.arange(len(edges) - 1)
        noise[:, diagonal, diagonal] += 1e-8 + 1e-10 * noise[:, diagonal, diagonal]
        if edges[1] <= onset - self._transit:
            # The blocks before the onset show the head's offset, whatever has become of it since calibration.
            noise += _UNKNOWN_HEAD**2
        covariances = noise + effects @ effects.transpose(0, 2, 1)
        covariances[:, diagonal, diagonal] += _shapeless(
            effects, min(int(edges.searchsorted(onset)), len(edges) - 2)
        )
        try:
            return self._best(measured, covariances, noise)
        except np.linalg.LinAlgError:  # an absurd reading has swamped all the others
            return self.anywhere

    def _edges(self, count: int, onset: int) -> Integers:
        """Short blocks where the wave fronts are, and ever longer ones where only the friction tells."""
        first, last = self._march.margin, count - self._march.margin
        if onset < first - self._transit:
            return np.unique(np.linspace(first, max(first, last), 2 * _BLOCKS_IN_TRANSIT).astype(np.intp))
        length, offsets = max(1.0, self._transit / _BLOCKS_IN_TRANSIT), [0.0]
        while offsets[-1] < count:
            length *= _GROWTH if offsets[-1] >= max(self._transit, 4) else 1
            offsets.append(offsets[-1] + length)
        edges = onset + np.rint(np.concatenate([np.negative(offsets), offsets])).astype(np.intp)
        return np.unique(edges.clip(first, max(first, last)))

    def _noise(self, readings: Floats) -> NoiseGrowth:
        """Friction makes the noise grow with the flow, so it is taken for the highest, in a few steps."""
        quarter = self._pipe.rated_flow / 4
        level = int(min(np.ceil(np.abs(readings[1::2]).max() / quarter - 0.2), 16))
        if level not in self._noise_by_flow:
            margin = self._plain_march.margin

            def march(pulses: Floats) -> Floats:
                edges = np.arange(margin, pulses.shape[1] - margin + 1)
                return np.asarray(self._plain_march.head_differences(pulses, edges)[0])

            self._noise_by_flow[level] = NoiseGrowth(
                march, margin, max(level, 0.2) * quarter, self._deviations
            )
        return self._noise_by_flow[level]

    def _best(self, measured: Floats, covariances: Floats, noise: Floats) -> Place:
        """From (places, blocks) differences of head, their covariances, and the noise's part of those."""
        lines = np.stack([measured, np.gradient(measured, axis=0)], axis=2)
        forms = lines.transpose(0, 2, 1) @ np.linalg.solve(covariances, lines)
        misfits = forms[:, 0, :1] + 2 * forms[:, 0, 1:] * _BETWEEN + forms[:, 1, 1:] * _BETWEEN**2
        places = self._places[:, None] + self._places[1] * _BETWEEN
        inside = (places >= 0) & (places <= self._pipe.length)
        places, misfits, blocks = places[inside], misfits[inside], measured.shape[1]
        # A place at which the tolerances can explain anything fits well, but is the less likely for it.
        leeway = np.linalg.slogdet(covariances)[1] - np.linalg.slogdet(noise)[1]
        # Where even the best place fits worse than it should, the errors are larger than was thought.
        misfits /= max(1.0, _USUAL_MISFIT * misfits.min() / blocks)
        unlikeliness = misfits + np.interp(places, self._places, leeway)
        if not np.isfinite(unlikeliness).all():
            return self.anywhere
        unlikeliness -= unlikeliness.min()
        # Picking the least of many misfits, each of which has its own chance, takes a further allowance.
        possible = places[np.minimum(misfits - misfits.min(), unlikeliness) <= _CHANCE + np.sqrt(2 * blocks)]
        margin, length = _MARGIN * self._pipe.length, self._pipe.length
        value = np.average(places, weights=np.exp(-np.minimum(unlikeliness, 200) / 4))
        low, high = max(0.0, possible[0] - margin), min(length, possible[-1] + margin)
        return Place(*(round(float(x), 3) for x in (np.clip(value, low, high), low, high)))


def _shapeless(effects: Floats, at_onset: int) -> Floats:
    """(places, blocks): the variance of the errors that follow none of the (places, blocks, values) effects.

    They come where the effects move, but also a block earlier or later, and at other places.
    """
    moved = np.pad(((effects - effects[:, [at_onset]]) ** 2).sum(axis=2), ((0, 0), (1, 1)), mode="edge")
    nearby = np.maximum(moved[:, 1:-1], np.maximum(moved[:, 2:], moved[:, :-2]))
    return np.asarray(_SHAPELESS**2 * (nearby + nearby.mean(axis=0)))
