"""Finding channels that have stopped measuring, and keep sending one value.

A value that repeats is no proof: a coarse sensor rests on one value, a flow meter below its cut-off reads
exactly 0, and a simulation has no noise. So unless a channel's `frozen` says how long is too long, a run of
equal values counts only if the channel was noisy just before it, and only once chance cannot explain it.
A run of zeros is a plant at rest, unless the channel fell to 0 at once and no other channel felt it, or it
has shown that it has no cut-off. On a pipeline, `zeros` goes on to ask the heads.
A channel that comes back stuck from a gap or a failure is judged by how noisy it was before that.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import eq, sub

import numpy as np

from faultwave.arrays import Bools, Floats
from faultwave.kernels.signals import Channel
from faultwave.monitoring.screening.signs import (
    ABRUPT,
    AT_REST,
    BEFORE,
    FEWEST_BEFORE,
    NO_VALUE,
    SHORTEST_RUN,
    dropped,
    has_no_cut_off,
    has_value,
    jumped,
    repeats_allowed,
    was_running,
)

RECENT = BEFORE + SHORTEST_RUN  # the samples that are remembered
_BEFORE_PAUSE = 40  # samples. The rest of the RECENT is the longest pause that holds back a verdict.
_FELT = 0.05  # of a channel's running level: the least that it jumps when a flow stops at once
_RUNS_ON = 0.2  # of a channel's running level: a plant that has stopped has moved it further
_NEVER = 2**62
_UNDECIDED = _NEVER - 1  # the limit of a run of zeros that is not looked at until it gets long
_ROOM = 8192  # bytes of samples that may pile up beyond the RECENT
_REPEAT, _NEW_ZERO = b"\1", b"\2"  # see `marks_of`


@dataclass
class Runs:
    """Each channel's present run of equal values. Missing values neither end it nor lengthen it."""

    values: list[float]  # NaN until there is one
    repeats: list[int]
    limits: list[int]  # from this many repeats on, the channel has failed
    # What outlasts a run: the limit that the channel's noise last gave, and the value at which it last
    # failed.
    known_limits: list[int]
    failed_at: list[float | None]


def harmless_repeats(settling: float, step: float) -> int:
    """So short a pause of a data source hardly moves an estimate that settles in this many seconds."""
    return math.ceil(min(1.0, settling / 30) / step)


def marks_of(samples: Floats, earlier: Floats) -> bytes:
    """A byte for each value: 1 if it equals the one before it, 2 if it begins a run of zeros, and else 0."""
    repeats: Bools = samples == earlier
    if np.count_nonzero(samples) == samples.size:
        return repeats.tobytes()
    return np.where(repeats, np.uint8(1), (samples == 0) * np.uint8(2)).tobytes()


class FrozenWatch:
    """Follows one stream's runs of equal values."""

    def __init__(
        self,
        channels: Sequence[Channel],
        step: float,
        levels: Floats,
        harmless: int,
        *,
        linear: bool = False,
        may_fall: Callable[[int, Floats], bool] = lambda index, rows: True,
    ) -> None:
        """`levels` are the sizes of the channels while the plant runs, or 0 where that is not known.

        A `linear` model holds only near those levels, so they can speak against a zero. `may_fall` says
        whether the plant's physics lets a channel come to 0 in the last of some rows.
        """
        self._linear, self._may_fall = linear, may_fall
        self._channels, self._levels, self._harmless = channels, levels, harmless
        self._step = step
        self.allow_for([1.0] * len(channels))
        self._none = [0] * len(channels)
        self.runs = self.no_runs()
        # The latest samples, at least RECENT of them. Appending bytes is much quicker than a call into NumPy.
        self._recent = bytearray(np.full((RECENT, len(channels)), np.nan).tobytes())
        self._kept = len(self._recent)
        self._inspected: Floats = np.empty((0, len(channels)))  # with the RECENT before them

    def allow_for(self, slowness: Sequence[float]) -> None:
        """A channel whose readings are several steps apart may repeat itself that many times as long."""
        self._slowness = slowness
        # A `frozen` of 0 switches the rule off. Where it is not set, each run gets a limit of its own.
        self._given = [
            None
            if each.frozen is None
            else max(1, math.ceil(min(each.frozen * max(steps, 1) / self._step, _NEVER) - 1e-6))
            if each.frozen
            else _NEVER
            for each, steps in zip(self._channels, slowness, strict=True)
        ]
        self._first_limits = [_NEVER if limit is None else limit for limit in self._given]

    def no_runs(self) -> Runs:
        count = len(self._channels)
        return Runs([math.nan] * count, self._none, self._first_limits, [_NEVER] * count, [None] * count)

    def passes_one(self, sample: Floats, values: list[float]) -> bool:
        """Take in one finite sample if it needs no closer look. Otherwise nothing changes: call `inspect`."""
        runs = self.runs
        if 0.0 in values or any(map(eq, values, runs.values)):
            repeats, limits = list(self._none), list(self._first_limits)
            for index, value in enumerate(values):
                if value == runs.values[index]:
                    repeats[index], limits[index] = runs.repeats[index] + 1, runs.limits[index]
                    if repeats[index] >= limits[index] or repeats[index] == SHORTEST_RUN:
                        return False
                elif not value:
                    return False
            runs.repeats, runs.limits = repeats, limits
        else:
            runs.repeats, runs.limits = self._none, self._first_limits
        runs.values = values
        self._remember(sample.tobytes())
        return True

    def passes(self, samples: bytes, marks: bytes, last: list[float]) -> bool:
        """`passes_one` for the bytes of finite samples with these marks, whose last row is `last`."""
        runs = self.runs
        if 1 in marks or 2 in marks:
            after = [self._run_after(index, marks) for index in range(len(last))]
            if None in after:
                return False
            runs.repeats, runs.limits = [run[0] for run in after if run], [run[1] for run in after if run]
        else:
            runs.repeats, runs.limits = self._none, self._first_limits
        runs.values = last
        self._remember(samples)
        return True

    def inspect(self, samples: Floats) -> Bools | None:
        """Take in (n, channels) samples, and say which of their values are frozen. None if none is."""
        rows, runs = self._with_recent(samples), self.runs
        latest, marks = rows[RECENT - 1 :], None
        if not self._linear:
            self._inspected = rows
        if math.isfinite(np.vdot(latest, latest)):
            marks = marks_of(samples, latest[:-1])
            if 1 not in marks and 2 not in marks:
                runs.values, runs.repeats, runs.limits = samples[-1].tolist(), self._none, self._first_limits
                return None
            if runs.values != latest[0].tolist():  # as after a state that was saved without its runs
                marks = None
        runs.values, runs.repeats, runs.limits = list(runs.values), list(runs.repeats), list(runs.limits)
        frozen = np.zeros(samples.shape, np.bool_)
        for index in range(samples.shape[1]):
            if marks and (run := self._run_after(index, marks, rows)):
                runs.values[index], (runs.repeats[index], runs.limits[index]) = samples.item(-1, index), run
            else:
                self._follow(index, rows, frozen[:, index])
        return frozen if np.count_nonzero(frozen) else None

    def pausing(self, start: int, count: int) -> Bools:
        """In which of the samples last inspected, from `start` on, a noisy channel has begun to repeat
        itself.

        It may have failed, but is not yet known to. Only a model that is not `linear` can ask.
        """
        rows = self._inspected[start : start + count + RECENT]
        doubt, repeats = np.zeros(len(rows), np.bool_), (rows[1:] == rows[:-1]) & (rows[1:] != 0)
        begins = repeats[:-1] & repeats[1:]
        begins[1:] &= ~repeats[:-2]
        for first, index in np.argwhere(begins).tolist():
            if first < _BEFORE_PAUSE or self._given[index] == _NEVER:
                continue
            quiet = repeats[first - FEWEST_BEFORE : first, index].any()
            if not quiet and repeats_allowed(rows[first - _BEFORE_PAUSE : first + 1, index]):
                going = np.logical_and.accumulate(repeats[first : first + RECENT - _BEFORE_PAUSE, index])
                doubt[first + 2 : first + 1 + np.count_nonzero(going)] = True
        return doubt[RECENT:]

    def skip(self, count: int) -> None:
        """Take in a gap."""
        if count:
            self.inspect(np.full((min(count, RECENT), len(self._channels)), np.nan))

    def recall(self, samples: Floats) -> None:
        """Remember the last of these samples, without looking for runs in them."""
        self._with_recent(samples[-RECENT:])

    def _run_after(self, index: int, marks: bytes, rows: Floats | None = None) -> tuple[int, int] | None:
        """A channel's repeats and limit after finite samples with these marks; None if they need `_follow`.

        A new run of zeros can pass only if the samples are given, as `rows` with the RECENT before them.
        """
        own, first_limit = marks[index :: len(self._none)], self._first_limits[index]
        later = own.lstrip(_REPEAT)  # what follows the run that was under way
        before, limit = self.runs.repeats[index], self.runs.limits[index]
        repeats = before + len(own) - len(later)
        if repeats >= limit or before < SHORTEST_RUN <= repeats:
            return None
        if not later:
            return repeats, limit
        if _REPEAT * min(SHORTEST_RUN, first_limit) in later:
            return None
        earlier, limit = later.rstrip(_REPEAT), first_limit
        if _NEW_ZERO in later and self._given[index] != _NEVER:
            if rows is None:
                return None
            values = rows[RECENT - BEFORE :, index].tolist()
            zeros = (row for row, mark in enumerate(own) if mark == _NEW_ZERO[0])
            if not all(self._came_gently(index, values[row : row + BEFORE]) for row in zeros):
                return None
            limit = _UNDECIDED if earlier.endswith(_NEW_ZERO) else limit
        return len(later) - len(earlier), limit

    def _came_gently(self, index: int, before: list[float]) -> bool:
        """Whether a 0 after these values is no failure yet, as when a coarse sensor wanders about 0."""
        if self._given[index] is not None or self.runs.failed_at[index] is not None:
            return False
        usual = sum(map(abs, map(sub, before[1:], before))) / (len(before) - 1)
        return abs(before[-1]) < ABRUPT * usual < math.inf and min(before) > NO_VALUE[0]

    def _remember(self, samples: bytes) -> None:
        recent = self._recent
        recent += samples
        if len(recent) > self._kept + _ROOM:
            del recent[: -self._kept]

    def _with_recent(self, samples: Floats) -> Floats:
        """Remember the samples, and give them with the RECENT before them."""
        rows = self._recent[-self._kept :] + samples.astype(np.float64, copy=False).tobytes()
        self._recent = rows[-self._kept :]
        return np.ndarray((RECENT + len(samples), len(self._none)), np.float64, rows)

    def _follow(self, index: int, rows: Floats, frozen: Bools) -> None:
        """Follow one channel through the rows after the RECENT first, and mark its frozen values."""
        runs, known = self.runs, np.isfinite(rows[RECENT:, index]).nonzero()[0]
        gaps = _long_gaps(rows[:, index])

        def note_gaps(until: int) -> None:
            while gaps and gaps[0] < until:
                row = gaps.popleft()
                self._limit_after(index, rows[row - RECENT : row, index])

        if not len(known):
            note_gaps(len(rows))
            return
        values = rows[RECENT + known, index]
        # The first run is the one that was under way, and may have no value among these.
        begins = (values != np.concatenate([[runs.values[index]], values[:-1]])).nonzero()[0]
        firsts = np.concatenate([[-1 - runs.repeats[index]], begins])
        ends = np.concatenate([begins, [len(values)]])
        notable = ends - firsts > min(SHORTEST_RUN, self._first_limits[index])
        notable[1:] |= values[begins] == 0
        notable[[0, -1]] = True
        for run in notable.nonzero()[0].tolist():
            first, end = firsts.item(run), ends.item(run)
            value, limit = (
                (values.item(first), self._first_limits[index])
                if run
                else (runs.values[index], runs.limits[index])
            )
            if run and not value and self._given[index] != _NEVER:
                row = RECENT + known.item(first)
                note_gaps(row)
                if self._came_gently(index, rows[row - BEFORE : row, index].tolist()):
                    limit = _UNDECIDED
                else:
                    has_past = run > 1 or not math.isnan(runs.values[index])
                    limit = self._limit_of_zeros(index, rows[row - BEFORE : row + 1], has_past)
            if limit == _UNDECIDED and 0 <= first + SHORTEST_RUN < end:
                row = RECENT + known.item(first + SHORTEST_RUN)
                note_gaps(row)
                recent = rows[row - RECENT : row + 1]
                began = np.isfinite(recent[:, index]).nonzero()[0][-1 - SHORTEST_RUN :].item(0)
                limit = max(SHORTEST_RUN, self._limit_of_zeros(index, recent[: began + 1]))
            elif value and self._given[index] is None and 0 <= first + SHORTEST_RUN < end:
                row = RECENT + known.item(first + SHORTEST_RUN)
                note_gaps(row)
                limit = self._limit_after(index, rows[row - RECENT : row - SHORTEST_RUN + 1, index])
            if len(failed := known[min(end, max(0, first + limit)) : end]):
                note_gaps(RECENT + failed.item(0))
                frozen[failed], runs.failed_at[index] = True, value
        note_gaps(len(rows))
        runs.values[index], runs.repeats[index], runs.limits[index] = value, end - 1 - first, limit

    def _measured(self, index: int, values: Floats) -> Bools:
        """Which of a channel's values are neither missing nor left over from its last failure."""
        measured: Bools = has_value(values) & (values != self.runs.failed_at[index])
        return measured

    def _limit_after(self, index: int, before: Floats) -> int:
        """The limit of a run that follows these values. If too few were measured, the last one stands."""
        if (given := self._given[index]) is not None:
            return given
        runs, measured = self.runs, before[self._measured(index, before)]
        if self._levels[index] and np.count_nonzero(measured) > FEWEST_BEFORE:
            measured = measured[measured != 0]  # a meter shows no noise below its cut-off
        if len(measured) > FEWEST_BEFORE:
            if runs.failed_at[index] not in before.tolist():
                runs.failed_at[index] = None
            if allowed := repeats_allowed(measured):
                runs.known_limits[index] = max(math.ceil(allowed * self._slowness[index]), self._harmless)
            elif runs.failed_at[index] is None:  # or else the quiet values may be those of an earlier failure
                runs.known_limits[index] = _NEVER
        return runs.known_limits[index]

    def _limit_of_zeros(self, index: int, rows: Floats, has_past: bool = True) -> int:
        """The limit of a run of zeros that begins with the last of these rows."""
        measured, level = has_value(rows), self._levels.item(index)
        measured[:-1, index] = self._measured(index, rows[:-1, index])
        own = rows[:-1, index][measured[:-1, index]]
        limit = self._limit_after(index, rows[:-1, index])
        # After the start, a gap or a failure no fall can be seen, so the other channels must tell.
        unseen = len(own) <= FEWEST_BEFORE or not measured[-2, index]
        if unseen and (limit != _NEVER or not len(own)) and self._alone_at_rest(index, rows[-1]):
            return 0
        ran = has_past and limit != _NEVER and was_running(own, level)
        if ran and not measured[-2, index] and (not rows[-1].any() or self._runs_on(index, rows[-1])):
            return 0
        if len(own) <= FEWEST_BEFORE:
            # Without a running level, 0 is suspect if a channel of the same unit reads more, or if all are 0.
            peers = [each.unit == self._channels[index].unit for each in self._channels]
            return (
                limit
                if not level and (np.nan_to_num(rows[-1, peers]).any() or not rows[-1].any())
                else _NEVER
            )
        if limit == _NEVER:
            return _NEVER
        if abs(own[-1]) <= AT_REST * level:
            return limit if has_no_cut_off(own) else _NEVER
        jumps = [
            len(x := column[usable]) > FEWEST_BEFORE and jumped(x)
            for column, usable in zip(rows.T, measured.T, strict=True)
        ]
        fell = jumps[index] and dropped(own, level)
        others = (each for each, jump in enumerate(jumps) if jump)
        felt = any(self._explains(index, each, rows[measured[:, each], each]) for each in others)
        if fell and not (felt and self._may_fall(index, np.where(measured, rows, np.nan))):
            return 0
        # A signal that wanders about 0 has no cut-off there.
        return limit if not level and own.min() < 0 < own.max() else _NEVER

    def _explains(self, index: int, other: int, values: Floats) -> bool:
        """Whether the jump at the end of another channel's values goes with a true fall of this one to 0."""
        level = self._levels.item(other)
        if not (values[-1] and level and self._linear):
            return bool(values[-1])
        if self._channels[other].unit == self._channels[index].unit:
            return bool(abs(values[-1]) <= AT_REST * level)
        return bool(np.ptp(values[-4:]) > _FELT * level)

    def _runs_on(self, index: int, row: Floats) -> bool:
        """Whether all channels of other units that read something are still at their running levels."""
        if not (self._linear and self._levels[index]):
            return False
        others = [each.unit != self._channels[index].unit for each in self._channels] & has_value(row)
        moved = np.abs(np.abs(row) - self._levels) > _RUNS_ON * self._levels
        return not (moved & others & (row != 0) & (self._levels > 0)).any()

    def _alone_at_rest(self, index: int, row: Floats) -> bool:
        """A channel that is 0 from the start has failed if another of its unit shows that the plant runs."""
        peers = [each.unit == self._channels[index].unit for each in self._channels] & (self._levels > 0)
        return bool(peers[index] and (np.abs(row) > self._levels / 2)[peers].any())


def _long_gaps(values: Floats) -> deque[int]:
    """The rows after the RECENT first at which a gap gets as long as the shortest run."""
    finite = np.isfinite(values).nonzero()[0]
    rows = finite[np.diff(finite, append=len(values)) > SHORTEST_RUN] + SHORTEST_RUN
    return deque(rows[rows >= RECENT].tolist())
