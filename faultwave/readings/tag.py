"""One channel's readings, and its column in the rows."""

import math
from typing import Any

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.signals import Channel
from faultwave.readings.cadence import Cadence, Habit

_SNAP = 0.1  # steps: a reading this near a row is that row's value, unchanged
_FASTER = 0.8  # steps: readings that usually come sooner than this are averaged


class Tag:
    """Keeps the readings that rows still need: those to come, and the last one before them."""

    def __init__(self, channel: Channel, step: float) -> None:
        self._channel, self._step = channel, step
        self.times: Floats = np.empty(0)  # seconds, rising
        self.values: Floats = np.empty(0)  # NaN for a bad quality
        self._cadence = Cadence()  # has had the intervals up to the first reading that is kept

    @property
    def habit(self) -> Habit:
        return Habit(*self._as_told(np.array([self._cadence.habit]))[0].tolist())

    def add(self, times: Floats, values: Floats) -> int:
        """Take in readings in any order, and give the number that repeat a time."""
        times, values = np.concatenate([self.times, times]), np.concatenate([self.values, values])
        count = len(times)
        if not (times[1:] > times[:-1]).all():
            # Of two values at one time the greater stays, or a bad one, whichever came first.
            order = np.lexsort((values, times))
            order = order[np.append(np.diff(times[order]) > 0, True)]
            times, values = times[order], values[order]
        self.times, self.values = times, values
        return count - len(times)

    def keep(self, earliest: float, latest: float) -> None:
        kept = slice(self.times.searchsorted(earliest), self.times.searchsorted(latest, "right"))
        self.times, self.values = self.times[kept].copy(), self.values[kept].copy()

    def halve(self) -> None:
        """Drop every second reading, but neither the first nor the last."""
        kept = np.append(np.arange(0, len(self.times) - 1, 2), len(self.times) - 1)
        self.times, self.values = self.times[kept], self.values[kept]

    def rate(self, count: int) -> float | None:
        """The readings in a second, by the first `count` that are kept, or else by its habit."""
        if count > 1:
            return (count - 1) / max(self.times.item(count - 1) - self.times.item(0), 1e-9)
        return 1 / (self.habit.usual * self._step) if self._cadence.count else None

    def column(self, origin: float, seqs: Floats, wait: float, end: float) -> tuple[Floats, Floats]:
        """The values at consecutive rows, and the usual steps between readings there. It moves on past them.

        A row uses no reading from more than `wait` steps after it, even if that has come already. `end` is
        the seq at which all readings stop, as at the end of a file: a tag is not overdue for stopping there.
        """
        if not len(self.times):
            return np.full(len(seqs), np.nan), np.ones(len(seqs))
        snap = min(_SNAP, wait + 1e-3)
        count = self.times.searchsorted(origin + (seqs[-1] + 1) * self._step) + 1
        places, values = (self.times[:count] - origin) / self._step, self.values[:count]
        last = places.searchsorted(seqs + snap, "right") - 1
        known, last = last >= 0, np.maximum(last, 0)
        habits = self._as_told(self._cadence.follow(np.diff(places[: last[-1] + 1])))
        usual, silence, shortest, longest, sampled = habits[last].T
        since, following = seqs - places[last], np.minimum(last + 1, len(places) - 1)
        interval = places[following] - places[last]
        has_next = (interval > 0) & (interval - since <= wait + snap)
        between = since > snap
        column: Floats = values[last]
        blend = between & has_next & (shortest <= interval) & (interval <= longest)
        with np.errstate(over="ignore", invalid="ignore"):
            column[blend] += since[blend] / interval[blend] * (values[following[blend]] - column[blend])
        # A sampled tag's value is good only up to its next reading, so a gap is missing from its beginning.
        waited = since + np.minimum(wait, end - seqs)
        silent_for = np.where(sampled > 0, np.where(has_next, interval, waited), since)
        column[~known | (between & (silent_for > silence))] = np.nan
        if (faster := known & (usual < _FASTER) & (sampled > 0)).any():
            column[faster] = _means(places, values, seqs[faster], min(0.5, wait), column[faster])
        self.times, self.values = self.times[last[-1] :], self.values[last[-1] :]
        return column, usual

    def snapshot(self) -> dict[str, Any]:
        cadence = self._cadence
        return {
            "times": self.times.tolist(),
            "values": [None if math.isnan(value) else value for value in self.values.tolist()],
            "cadence": [cadence.count, list(cadence.habit), [list(each) for each in cadence.bins.items()]],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.times, self.values = (np.array(saved[key], dtype=np.float64) for key in ("times", "values"))
        count, habit, bins = saved["cadence"]
        self._cadence = Cadence(count, Habit(*habit), dict(bins))

    def _as_told(self, habits: Floats) -> Floats:
        """What the channel says of itself overrides the (n, 5) habits that its readings show."""
        _, silence, shortest, longest, sampled = habits.T
        if self._channel.silence is not None:
            silence[:] = self._channel.silence / self._step * (1 + 1e-6)
            longest[sampled > 0] = np.inf
        if self._channel.between:
            interpolate = self._channel.between == "interpolate"
            shortest[:], longest[:], sampled[:] = 0.0, np.inf if interpolate else 0.0, interpolate
        return habits


def _means(places: Floats, values: Floats, seqs: Floats, ahead: float, otherwise: Floats) -> Floats:
    """The mean of the readings within half a step of each row, so that their noise averages as it should."""
    first, end = (
        places.searchsorted(seqs - 0.5 + 1e-3, "right"),
        places.searchsorted(seqs + ahead + 1e-3, "right"),
    )
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.add.reduceat(np.append(values, 0.0), np.column_stack([first, end]).ravel())[::2]
    return np.where(end > first, sums / np.maximum(end - first, 1), otherwise)
