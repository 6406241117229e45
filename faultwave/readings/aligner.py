"""The aligner: readings in, rows out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from faultwave.arrays import Floats, Integers
from faultwave.kernels.signals import Channel
from faultwave.readings import clock
from faultwave.readings.tag import Tag

_LEAP = 30  # steps, or more for a long wait or slow tags
_MOST_AHEAD = 64  # readings of one tag that are set aside
_FURTHEST = 1e11  # seconds from 1970: beyond this a number is no time


@dataclass(frozen=True, eq=False)
class Rows:
    """Consecutive rows. If `seq` is past the end of the rows before, there is a gap between them."""

    seq: int
    samples: Floats  # (n, channels); NaN where a value is missing
    # For each channel, the usual steps between its readings; 1 if it keeps up. See `Monitor.allow_for`.
    slowness: tuple[float, ...]


@dataclass(frozen=True)
class Refused:
    """How many readings of each channel could not be used as they came. All are (channels,)."""

    late: Integers  # their rows had been made. The newest still counts for the rows to come.
    repeated: Integers  # their time was known already
    ahead: Integers  # far ahead of the other tags. They are set aside, and count only if those follow.


class Aligner:
    """Turns readings with their own times into rows one step apart, counted from the first reading.

    A row is made once the readings' times have passed it by `wait` seconds. Where each tag's lateness and
    its interval together stay within that, the rows depend neither on the order of arrival nor on the
    batches. Call `add`, and then `take` until it gives None.
    """

    def __init__(self, channels: Sequence[Channel], step: float, wait: float, start: int = 0) -> None:
        """`start` is the seq of the first row."""
        self._step, self.wait, self.next_seq = step, wait, start
        self._tags = {channel.name: Tag(channel, step) for channel in channels}
        self.origin: float | None = None  # the time of the seq 0, once the first row has been made
        self.clock = -math.inf  # the latest time that the readings have plausibly reached
        self._finished = False
        self._made: list[Rows] = []

    def add(self, channels: Integers, times: Floats, values: Floats, ceiling: float = math.inf) -> Refused:
        """Take in readings: each one's channel by its index, its time in seconds, and its value.

        A value of bad quality is NaN. The clock makes no leap past `ceiling`, such as a day from now.
        """
        tags, before = list(self._tags.values()), self.clock
        late, repeated, ahead = np.zeros((3, len(tags)), np.intp)
        made = -math.inf if self.origin is None else self.origin + (self.next_seq - 1) * self._step
        leap, possible = self._leap(), np.abs(times) < _FURTHEST
        for index, tag in enumerate(tags):
            own = (channels == index) & possible
            if len(tag.times) and tag.times[0] <= made:
                # What is older than the reading that the rows have got to can no longer be of use.
                late[index] = np.count_nonzero(own & (times < tag.times[0]))
                own &= times >= tag.times[0]
            late[index] += np.count_nonzero(own & (times <= made) & ~np.isin(times, tag.times[:1]))
            repeated[index] = tag.add(times[own], np.where(np.isfinite(values[own]), values[own], np.nan))
        self.clock = clock.advanced(self.clock, [tag.times for tag in tags], leap, ceiling)
        for index, tag in enumerate(tags):
            own = times[channels == index]
            strays = own[~(np.abs(own) < _FURTHEST) | ((own > self.clock) & (self.clock > -math.inf))]
            ahead[index] = len(strays)
            if self.clock > before and not len(strays):
                tag.keep(-math.inf, self.clock)  # time has moved on without them
            elif self.clock > -math.inf and len(beyond := tag.times[tag.times > self.clock]) > _MOST_AHEAD:
                tag.keep(-math.inf, beyond[_MOST_AHEAD - 1])
        return Refused(late, repeated, ahead)

    def finish(self) -> None:
        """No more readings will come, so the last rows need not wait."""
        self._finished = True

    def take(self, most: int = 2**15) -> Rows | None:
        """The next rows that are due, up to this many. A stretch in which every tag is silent is left out."""
        if not self._made and (due := self._due(most)) is not None:
            self._made = self._rows(due)
        return self._made.pop(0) if self._made else None

    @property
    def waiting(self) -> int:
        """The number of readings that are kept."""
        return sum(len(tag.times) for tag in self._tags.values())

    @property
    def shortest_interval(self) -> float:
        """The usual seconds between the readings of the fastest tag that has any."""
        heard = [tag.habit.usual for tag in self._tags.values() if len(tag.times)]
        return min(heard, default=1.0) * self._step

    def newest(self) -> dict[str, tuple[float, float, float | None]]:
        """For each channel that has a reading, its newest time and value, and its readings in a second."""
        newest = {}
        for name, tag in self._tags.items():
            if count := int(tag.times.searchsorted(self.clock, "right")) or len(tag.times):
                newest[name] = tag.times.item(count - 1), tag.values.item(count - 1), tag.rate(count)
        return newest

    def skip_due(self) -> int:
        """Leave out the rows that are due, but for the last. Give their number."""
        assert self.origin is not None and not self._made
        count = max(0, math.floor((self.clock - self.wait - self.origin) / self._step) - self.next_seq)
        self.next_seq += count
        return count

    def thin_out(self, most: int) -> Integers:
        """Halve the fullest tags' readings until at most this many are kept. Give the (channels,) losses."""
        tags = list(self._tags.values())
        before = np.array([len(tag.times) for tag in tags], np.intp)
        while self.waiting > max(most, 2 * len(tags)):
            max(tags, key=lambda tag: len(tag.times)).halve()
        return before - np.array([len(tag.times) for tag in tags], np.intp)

    def snapshot(self) -> dict[str, Any]:
        """All that it remembers, as plain JSON values. It must have no rows left to `take`."""
        assert not self._made
        return {
            "origin": self.origin,
            "clock": self.clock if self.clock > -math.inf else None,
            "next_seq": self.next_seq,
            "tags": {name: tag.snapshot() for name, tag in self._tags.items()},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a snapshot with the same step. A channel that it lacks begins without readings."""
        self.origin, self.next_seq = saved["origin"], saved["next_seq"]
        self.clock = -math.inf if saved["clock"] is None else saved["clock"]
        for name in self._tags.keys() & saved["tags"].keys():
            self._tags[name].restore(saved["tags"][name])

    def _leap(self) -> float:
        slowest = max(tag.habit.usual for tag in self._tags.values())
        return max(2 * self.wait, self._step * max(_LEAP, 2 * slowest))

    def _due(self, most: int) -> range | None:
        """The seqs of the next rows."""
        until, tags = self.clock - (0 if self._finished else self.wait), self._tags.values()
        if self.origin is None:
            if (
                until == -math.inf
                or (first := clock.beginning([tag.times for tag in tags], self._leap())) > until
            ):
                return None
            self.origin = first - self.next_seq * self._step
            for tag in tags:  # the last reading before the first row may still hold
                tag.keep(tag.times[tag.times <= first].max(initial=-math.inf), math.inf)
        end = math.floor((until - self.origin) / self._step + (0.1 if self._finished else 1e-3)) + 1
        if end <= self.next_seq:
            return None
        # Rows are worth making only within reach of some reading.
        reach = max(tag.habit.silence for tag in tags) + 1
        latest = self.origin + (self.next_seq + most) * self._step
        near = [tag.times[: tag.times.searchsorted(latest) + 1] for tag in tags]
        places = np.sort(np.concatenate(near) - self.origin) / self._step
        places = places[places + reach >= self.next_seq]
        if not len(places) or (first_seq := max(self.next_seq, math.floor(places[0]))) >= end:
            return None
        breaks = np.flatnonzero(np.diff(places) > reach + 1)
        stop = math.floor(places[breaks[0] if len(breaks) else -1] + reach) + 1
        return range(first_seq, min(end, stop, first_seq + most))

    def _rows(self, due: range) -> list[Rows]:
        """The rows, cut wherever a channel's slowness changes."""
        assert self.origin is not None
        seqs = np.arange(due.start, due.stop, dtype=np.float64)
        end = (self.clock - self.origin) / self._step if self._finished else math.inf
        columns = [tag.column(self.origin, seqs, self.wait / self._step, end) for tag in self._tags.values()]
        samples, usual = (np.column_stack(each) for each in zip(*columns, strict=True))
        slowness = np.where(usual > 1.3, usual, 1.0).round(2)
        cuts = [0, *(np.flatnonzero(np.diff(slowness, axis=0).any(axis=1)) + 1).tolist(), len(seqs)]
        self.next_seq = due.stop
        return [Rows(due.start + a, samples[a:b], tuple(slowness[a].tolist())) for a, b in pairwise(cuts)]
