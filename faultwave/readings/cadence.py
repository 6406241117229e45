"""How a tag reports, as far as the intervals between its readings show it.

A tag that is sampled has regular intervals, and is interpolated. One that is stored on change has irregular
ones, and holds its value until the next reading. Either way, a silence far beyond the usual is a gap.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from faultwave.arrays import Floats

_BINS_IN_OCTAVE = 4
_GLIMPSED, _LEARNT = 4, 16  # intervals. Until then a silence is given the benefit of the doubt.
_DOUBTFUL_SILENCE = 60.0  # steps that are no gap, unless the tag is known to be sampled
_REVISED_EVERY, _FORGETTING = 64, 0.98
_OUTAGES = 3  # the longest intervals are not taken for the tag's habit
_USUAL_SHARE = 0.8  # of the time lies in intervals up to the usual one
_REGULAR = 2.1  # the most that the long intervals of a sampled tag may be of its short ones
_EVEN = 1.8  # the same for one that is slower than the step, as a small deadband also skips every other scan
_SILENCE_IF_SAMPLED, _SILENCE_IF_ON_CHANGE = 3.3, 5.0  # usual intervals


class Habit(NamedTuple):
    """How to fill the time after a reading. All are in steps."""

    usual: float  # the interval between readings
    silence: float  # the longest interval that is no gap
    shortest: float  # an interval from this long
    longest: float  # to this long is interpolated, and any other is held
    sampled: float  # 1 if the tag is sampled, so that a reading which is overdue is missing; else 0


UNKNOWN = Habit(1.0, _DOUBTFUL_SILENCE, 0.0, 1.5, 0.0)


@dataclass
class Cadence:
    """A tag's intervals so far. The habit is revised at fixed counts and after gaps, whatever the batches."""

    count: int = 0
    habit: Habit = UNKNOWN
    bins: dict[int, float] = field(
        default_factory=dict
    )  # how many intervals, by the logarithm of their length

    def follow(self, intervals: Floats) -> Floats:
        """Take in (n,) intervals, in steps. Give the (n + 1, 5) habits before them and after each."""
        habits, done = np.empty((len(intervals) + 1, len(Habit._fields))), 0
        bins = np.rint(np.log2(np.maximum(intervals, 1e-6)) * _BINS_IN_OCTAVE).astype(np.intp)
        while True:
            every = 1 if self.count < _LEARNT else _LEARNT if self.count < _REVISED_EVERY else _REVISED_EVERY
            until_revision = every - self.count % every
            if len(gaps := (intervals[done : done + until_revision] > self.habit.silence).nonzero()[0]):
                until_revision = gaps.item(0) + 1  # a few gaps in a row may be a new habit
            piece = bins[done : done + until_revision]
            habits[done : done + len(piece) + 1] = self.habit
            if not len(piece):
                return habits
            lowest = int(piece.min())
            for offset, number in enumerate(np.bincount(piece - lowest).tolist()):
                if number:
                    self.bins[lowest + offset] = self.bins.get(lowest + offset, 0.0) + number
            done, self.count = done + len(piece), self.count + len(piece)
            if len(piece) == until_revision:
                self._revise()

    def _revise(self) -> None:
        counted = sorted(self.bins.items())
        spare = _OUTAGES if self.count >= _LEARNT else 0
        while len(counted) > 1 and counted[-1][1] <= spare:
            spare -= int(np.ceil(counted.pop()[1]))
        lengths = [2 ** (index / _BINS_IN_OCTAVE) for index, _ in counted]
        numbers = [number for _, number in counted]
        usual = _quantile(lengths, [a * b for a, b in zip(lengths, numbers, strict=True)], _USUAL_SHARE)
        short = _quantile(lengths, numbers, 0.05)
        regular = usual <= _REGULAR * short
        sampled = regular and usual <= _EVEN * max(short, 1.0)
        silence = usual * (_SILENCE_IF_SAMPLED if sampled else _SILENCE_IF_ON_CHANGE)
        if self.count < _GLIMPSED or not sampled:
            # How long a value stands still depends on the plant, and a busy spell says little about it.
            silence = max(silence, _DOUBTFUL_SILENCE)
        elif self.count < _LEARNT:
            silence = max(silence, _DOUBTFUL_SILENCE / 3)
        # A reading that comes early has been sent because of a change, so the value stood still until then.
        longest = silence if sampled else 1.5 * (usual if regular else short)
        interpolated = (0.7 * short if regular else 0.0, longest)
        self.habit = Habit(usual, max(silence, 1.0), *interpolated, float(sampled))
        if self.count % _REVISED_EVERY == 0:
            self.bins = {index: round(x * _FORGETTING, 3) for index, x in self.bins.items() if x > 0.1}


def _quantile(values: list[float], weights: list[float], share: float) -> float:
    wanted = share * sum(weights)
    for value, weight in zip(values, weights, strict=True):
        if (wanted := wanted - weight) <= 0:
            return value
    return values[-1]
