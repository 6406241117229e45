"""Turns a stream's seq into real time, and back.

Rows made from readings have the plant's time. Other rows are dated by their arrival: a sample was taken no
later than it came, and a step before the next. So rows that come faster than real time move those before them
into the past, which puts a backfill into its outage and lets a recording end now. Rows that have come in real
time for a while are firm. If too little time lies between them and now, the fast rows are squeezed into it.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from faultwave.arrays import Floats, Integers
from service.storage.interface import Document

_TOLERANCE = 2.0  # seconds by which an arrival may be off before the clock is set; at least two steps
_STEADY = 30.0  # seconds of arrivals on time, after which the dates so far are firm
_LONGEST_GAP = 86_400.0  # seconds; a longer jump of the seq moves no earlier date


class Stretch(NamedTuple):
    """Samples that are evenly spaced in time, from a seq up to the next stretch."""

    seq: int
    time: float  # Unix seconds, of that seq
    pace: float  # seconds from one sample to the next; less than the step if they are squeezed
    plant: bool  # whether the time is the plant's, and not the service's

    def time_of(self, seq: float) -> float:
        return self.time + (seq - self.seq) * self.pace


class Clock:
    """The dates of a stream's samples. It needs at least one stretch, and extends the first into the past."""

    def __init__(self, stretches: Iterable[Stretch]) -> None:
        self.stretches = list(stretches)
        self._seqs = np.array([each.seq for each in self.stretches], np.int64)
        self._times, self._paces = np.array([(each.time, each.pace) for each in self.stretches]).T

    def times_of(self, seqs: Integers) -> Floats:
        """The Unix times of these samples."""
        index = np.maximum(0, np.searchsorted(self._seqs, seqs, "right") - 1)
        times: Floats = self._times[index] + (seqs - self._seqs[index]) * self._paces[index]
        return times

    def time_of(self, seq: int) -> float:
        return float(self.times_of(np.array([seq]))[0])

    def seq_at(self, time: float) -> int:
        """The sample nearest to a time, or the first after a pause. If times repeat, the latest counts."""
        index = max(np.flatnonzero(self._times <= time).tolist(), default=0)
        stretch = self.stretches[index]
        seq = max(0, stretch.seq + round((time - stretch.time) / stretch.pace))
        return min(seq, self.stretches[index + 1].seq) if index + 1 < len(self.stretches) else seq

    def seqs_between(self, start: float, end: float, next_seq: int) -> list[tuple[int, int]]:
        """The runs of samples between two times. There are several if the plant's time was set back."""
        runs: list[tuple[int, int]] = []
        for stretch, limit in zip(self.stretches, [*self._seqs[1:].tolist(), next_seq], strict=True):
            first = stretch.seq + max(0, math.floor((start - stretch.time) / stretch.pace))
            last = min(limit, stretch.seq + math.ceil((end - stretch.time) / stretch.pace))
            if first < last:
                runs.append((runs.pop()[0] if runs and runs[-1][1] == first else first, last))
        return runs

    def jumps(self) -> Floats:
        """(stretches - 1,): the seconds by which the time jumps where each later stretch begins."""
        jumps: Floats = np.abs(np.diff(self._times) - np.diff(self._seqs) * self._paces[:-1])
        return jumps

    def breaks(self, seconds: float) -> Integers:
        """The seqs at which the time jumps by more than this."""
        return self._seqs[1:][self.jumps() > seconds]

    def thinned(self, most: int) -> "Clock":
        """A clock of at most this many stretches, without the smallest jumps."""
        kept = np.sort(np.argsort(-self.jumps(), kind="stable")[: most - 1]) + 1
        return Clock([self.stretches[index] for index in (0, *kept.tolist())])


def continued(older: Iterable[Stretch], recent: list[Stretch]) -> list[Stretch]:
    """The stretches that were put aside, followed by the recent ones, which overrule them."""
    return [each for each in older if not recent or each.seq < recent[0].seq] + recent


class Timekeeper:
    """Dates samples as they arrive. It knows only the recent stretches, which go into the checkpoint."""

    def __init__(self, step: float, saved: Document | None = None) -> None:
        saved = saved or {}
        self.recent = [Stretch(*each) for each in saved.get("recent", ())]
        self._firm: int = saved.get("firm", 0)  # the samples before this seq keep their dates
        self._set_at: float = saved.get("set_at", 0.0)  # when an arrival was last off
        self._step, self._tolerance = step, max(_TOLERANCE, 2 * step)

    def saved(self) -> Document | None:
        if not self.recent:
            return None
        return {"recent": [list(each) for each in self.recent], "firm": self._firm, "set_at": self._set_at}

    def dated(self, seq: int, origin: float) -> None:
        """Note that the rows from `seq` on have the plant's time, by which the seq 0 lies at `origin`."""
        time = origin + seq * self._step
        if not (self.recent and (last := self.recent[-1]).plant and abs(last.time_of(seq) - time) < 1e-3):
            self.recent.append(Stretch(seq, time, self._step, True))

    def arrived(self, seq: int, end: int, gap: int, now: float, previously: float) -> None:
        """Note that the rows from `seq` to before `end` came now, after `gap` missing ones.

        `previously` is when the rows before them came.
        """
        last = self.recent[-1] if self.recent else None
        lag = now - last.time_of(end) if last and not last.plant else math.inf
        if abs(lag) <= self._tolerance:
            loose = (
                now - self._set_at < _STEADY and len(self.recent) > 1 and self.recent[-1].seq >= self._firm
            )
            if (
                loose
                and not (before := self.recent[-2]).plant
                and abs(before.time_of(end) - now) <= self._tolerance
            ):
                self.recent.pop()  # a backfill has caught up
            return
        leaps = gap * self._step > _LONGEST_GAP
        if not last or last.plant or leaps or previously - self._set_at >= _STEADY:
            self._firm = seq
        self._set_at = now
        fresh = Stretch(seq, now - (end - seq) * self._step, self._step, False)
        if not last or last.plant or leaps or (lag > 0 and fresh.time > last.time_of(seq)):
            self.recent.append(fresh)
        else:
            self._move_back(fresh, end, now)

    def _move_back(self, fresh: Stretch, end: int, now: float) -> None:
        """Date the rows that are not firm so that they lead up to the `fresh` ones."""
        recent, seq = self.recent, fresh.seq
        firm = max(self._firm, recent[0].seq)
        while recent and recent[-1].seq >= firm and not recent[-1].plant:
            if recent[-1].time_of(seq) <= fresh.time_of(seq) and recent[-1].pace == self._step:
                break
            seq = recent.pop().seq
        if recent and recent[-1].seq < firm < seq and recent[-1].time_of(seq) > fresh.time_of(seq):
            seq = firm
        moved = fresh._replace(seq=seq, time=fresh.time_of(seq))
        if recent and not recent[-1].plant:
            if abs(recent[-1].time_of(end) - now) <= self._tolerance:
                return  # a backfill has caught up
            # A little overlap takes up the drift of a producer's clock. A floor in the future is none: the
            # seq has leapt, or the service's clock was set back.
            floor, slack = recent[-1].time_of(seq), 2 * self._tolerance
            if moved.time + slack < floor < now + slack:
                floor = min(floor, now - self._tolerance)
                moved = Stretch(seq, floor, (now - floor) / (end - seq), False)
        recent.append(moved)
