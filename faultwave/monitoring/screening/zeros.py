"""Telling a pipeline's dead flow meter from one at its cut-off, though both read exactly 0.

The heads are asked when a meter drops to 0, when it comes back at 0 from an outage, and now and then while it
stays there. A meter that they contradict is dead until it reads something else. An *outage* is a run of
samples with bad values that is too long to bridge.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from faultwave.arrays import Bools, Floats
from faultwave.estimators.marching.estimator import CEILINGS
from faultwave.kernels.kernels import Kernels
from faultwave.kernels.pipe import CHANNELS
from faultwave.monitoring.screening.heads import RUNNING, Heads
from faultwave.monitoring.screening.signs import AT_REST, has_value

# A zero is "resting" while nothing speaks against it, and "dead" once the heads have contradicted it. One
# that came out of an outage is "unseen" until it is first judged, and "doubted" for a while after. It is
# "sudden" if the meter fell to it with a wave that may be a rupture's.
Kind: TypeAlias = Literal["resting", "unseen", "doubted", "sudden", "dead"]

_OUT_OF_OUTAGE = frozenset({"unseen", "doubted"})
_DOUBT = 4  # times the samples that the heads look back on, in which a transient can die down
_RARELY = 16  # strides
_REFUTATIONS = 3  # as the very first places of a loss may be wrong
_ROOM = 8192  # bytes of samples that may pile up beyond those that are needed
_ROW = struct.Struct("4d")
_NO_ZEROS = [None, None]


@dataclass
class Zeros:
    """What is known of the zeros that the two meters read. The lists of two are for inlet and outlet."""

    whole_since: int  # the seq after the last outage
    kinds: list[Kind | None] = field(default_factory=lambda: [None, None])  # None for any other reading
    since: list[int] = field(default_factory=lambda: [0, 0])  # the seq at which each meter came to 0
    refuted: int = 0  # how often since then a loss has been placed away from the meter
    spoilt: int = 0  # how many of the latest samples in a row have a bad value
    before: list[float] | None = None  # the last sample before that outage, in the order of CHANNELS
    level: list[float] | None = None  # of the slope, before that outage or since the line came to rest
    level_at: int = -1  # the seq at which the line was last seen at rest for that


@dataclass
class _Past:
    """The samples of a push and those before it."""

    samples: Floats
    first: int  # their first seq
    cleaned: Callable[[Floats], Floats]  # gives some in the order of CHANNELS, with NaN for bad values

    def row(self, seq: int) -> list[float]:
        return list(self.cleaned(self.samples[seq - self.first]).tolist())

    def rows(self, first: int, last: int) -> Floats:
        """The samples from one seq to another with their bad values bridged, as far as they can be."""
        rows = self.cleaned(self.samples[first - self.first : last + 1 - self.first])
        if not (missing := np.isnan(rows)).any():
            return rows
        sources = np.maximum.accumulate(np.where(missing, 0, np.arange(len(rows))[:, None]))
        rows = np.take_along_axis(rows, sources, axis=0)
        return np.asarray(rows[~np.isnan(rows).any(axis=1)])


class ZeroWatch:
    """Follows the zeros of one pipeline's flow meters."""

    def __init__(self, kernels: Kernels, start: int, warm_up: int, ranges: Floats) -> None:
        """`ranges` are (2, channels): the lowest and the highest value that each can have."""
        assert kernels.marching
        self._heads = Heads(kernels.marching, kernels.step)
        self._bridge, self._warm_up = kernels.bridge, warm_up
        self._columns = [kernels.channel_names.index(name) for name in CHANNELS]
        self._meters = self._columns[1::2]
        self._watched = [kernels.channels[column].frozen != 0 for column in self._meters]
        self._ranges = ranges.clip(-CEILINGS, CEILINGS)
        self.state = Zeros(start)
        # The samples that a verdict depends on. An outage that takes longer to show than a march leaves no
        # level.
        self.memory = self._heads.longest + min(kernels.bridge, self._heads.shortest)
        self._recent = bytearray(np.full((self.memory, 4), np.nan).tobytes())

    def passes(self, samples: Floats, seq: int) -> bool:
        """Take in samples that are all good, unless the heads must be asked: then call `inspect`."""
        state, zeros = self.state, samples.size - int(np.count_nonzero(samples))
        if state.spoilt or ((zeros or state.kinds != _NO_ZEROS) and not self._rests(samples, seq, zeros)):
            return False
        self._remember(samples)
        return True

    def inspect(self, samples: Floats, seq: int, frozen: Bools | None) -> Bools | None:
        """Take in (n, 4) samples, and add the values of dead meters to those that are `frozen`."""
        earlier = np.frombuffer(self._recent[-self.memory * _ROW.size :]).reshape(-1, 4)
        past = _Past(np.concatenate([earlier, samples]), seq - self.memory, self._cleaned)
        self._remember(samples)
        bad = ~self._usable(samples) if frozen is None else ~self._usable(samples) | frozen
        # Most samples are just like the one before them, so the work goes by stretches.
        marks = np.column_stack([samples[:, self._meters] == 0, bad[:, self._meters], bad.any(axis=1)])
        edges = (np.flatnonzero((marks[1:] != marks[:-1]).any(axis=1)) + 1).tolist()
        dead = np.zeros(samples.shape, np.bool_)
        for begin, stop in zip([0, *edges], [*edges, len(samples)], strict=True):
            self._stretch(past, seq + begin, marks[begin].tolist(), dead[begin:stop])
        if not dead.any():
            return frozen
        return dead if frozen is None else dead | frozen

    def may_fall(self, column: int, samples: Floats) -> bool:
        """Whether a channel can truly have come to 0 in the last sample.

        A flow meter is left to `inspect`.
        """
        end, is_flow = divmod(self._columns.index(column), 2)
        return bool(is_flow) or self._heads.felt(samples[:, self._columns], end)

    def skip(self, count: int, seq: int) -> None:
        """Take in `count` more missing samples of an outage, which then ends before `seq`."""
        if count:
            self._remember(np.full((min(count, self.memory), 4), np.nan))
            self.state.spoilt += count
            self.state.whole_since = seq

    def _usable(self, samples: Floats) -> Bools:
        usable: Bools = has_value(samples) & (samples >= self._ranges[0]) & (samples <= self._ranges[1])
        return usable

    def _cleaned(self, samples: Floats) -> Floats:
        return np.where(self._usable(samples), samples, np.nan)[..., self._columns]

    def _remember(self, samples: Floats) -> None:
        recent = self._recent
        recent += samples.tobytes()
        if len(recent) > self.memory * _ROW.size + _ROOM:
            del recent[: -self.memory * _ROW.size]

    def _rests(self, samples: Floats, seq: int, zeros: int) -> bool:
        """Whether the meters that were at 0 stay there, and the line is too calm to need a march."""
        state, heads, count = self.state, self._heads, len(samples)
        resting = [column for column, kind in zip(self._meters, state.kinds, strict=True) if kind]
        if (
            zeros != count * len(resting)
            or "dead" in state.kinds
            or not _OUT_OF_OUTAGE.isdisjoint(state.kinds)
            or count > 256
        ):
            return False
        rows = samples.tolist()
        if any(row[column] for column in resting for row in rows) or self._lacks_level():
            return False
        for index in range(-(seq + 1) % heads.stride, count, heads.stride):
            ago = index - heads.travel
            earlier = rows[ago] if ago >= 0 else _ROW.unpack_from(self._recent, ago * _ROW.size)
            now = rows[index]
            if heads.stirs([now[x] for x in self._columns], [earlier[x] for x in self._columns], state.level):
                return False
        return True

    def _lacks_level(self) -> bool:
        """Whether both meters are at 0, and the slope has not been measured since."""
        return all(self.state.kinds) and self.state.level_at < max(self.state.since)

    def _stretch(self, past: _Past, first: int, marks: list[bool], dead: Bools) -> None:
        """Take in samples from the seq `first` on that share their marks, and mark their `dead` values."""
        state, zero, bad, spoilt = self.state, marks[:2], marks[2:4], marks[4]
        false = [
            self._meters[end] for end in (0, 1) if not bad[end] and self._note(past, first, end, zero[end])
        ]
        seq, stop = first, first + len(dead)
        if false:
            dead[0, false], seq = True, first + 1
            self._spoil(past, first, seq, at_once=True)
        if not (spoilt or "dead" in state.kinds) and seq < stop:
            seq = self._follow(past, seq, stop)
        if seq < stop:
            failed = [end for end in (0, 1) if zero[end] and state.kinds[end] == "dead"]
            dead[seq - first :, [self._meters[end] for end in failed]] = True
            # A meter that has read 0 for a while has no good value to be bridged with.
            self._spoil(past, seq, stop, at_once=any(state.since[end] < seq - state.spoilt for end in failed))

    def _note(self, past: _Past, seq: int, end: int, zero: bool) -> bool:
        """Take in one meter's reading. True if it shows that the zeros which it ends were false."""
        state, heads, kind = self.state, self._heads, self.state.kinds[end]
        if zero == bool(kind):
            return False
        rows = self._rows(past, seq)
        if not zero:
            state.kinds[end] = None
            return kind == "unseen" and self._watched[end] and heads.leapt(rows, end)
        state.kinds[end], state.since[end] = "unseen" if seq == state.whole_since else "resting", seq
        state.refuted = 0 if state.kinds[1 - end] is None else state.refuted
        if self._watched[end] and heads.fell(rows, end) and (stopped := heads.stopped(rows, end)) is not True:
            state.kinds[end] = "sudden" if stopped is None else "dead"
            if state.since == [seq, seq] and set(state.kinds) == {"sudden", "dead"}:
                state.kinds = ["dead", "dead"]  # what stopped the one meter has stopped the other
        return False

    def _rows(self, past: _Past, seq: int) -> Floats:
        """The samples up to `seq` that the heads may be asked about."""
        return past.rows(max(self.state.whole_since, seq + 1 - self._heads.longest), seq)

    def _spoil(self, past: _Past, first: int, stop: int, at_once: bool) -> None:
        """Take in samples of which each has a bad value. `at_once` says that not one can be bridged."""
        state, heads, earlier = self.state, self._heads, self.state.spoilt
        state.spoilt += stop - first + at_once * self._bridge
        if state.spoilt <= self._bridge:
            return
        last = first - 1 - earlier
        if earlier <= self._bridge and last >= state.whole_since and self._bridge <= heads.shortest:
            rows = self._rows(past, last)
            # What came before an earlier outage stands, if nothing that can be trusted has come since.
            if len(rows) and _OUT_OF_OUTAGE.isdisjoint(state.kinds):
                state.before = rows[-1].tolist()
            if len(rows) >= heads.shortest and not any(rows[-1, 1::2] == 0):
                state.level = heads.level(heads.march(rows))
        state.whole_since = stop

    def _follow(self, past: _Past, first: int, stop: int) -> int:
        """Take in good samples with the same meters at 0, until one shows a dead meter. Gives its seq."""
        state, stride = self.state, self._heads.stride
        ends = [end for end in (0, 1) if state.kinds[end]]
        if first == state.whole_since:
            state.kinds = [kind and "unseen" for kind in state.kinds]
            if self._convict([end for end in ends if self._left_behind(past.row(first), end)]):
                return first
        spoilt, state.spoilt = state.spoilt, 0
        looks = range(first + -(first + 1) % stride, stop, stride) if ends else ()
        # Zeros that came unseen must be judged by the time of the first estimate.
        due = max(first, state.whole_since + self._warm_up - 1) if "unseen" in state.kinds else stop
        for seq in sorted({*looks, due}) if due < stop else looks:
            if self._convict(self._look(past, seq, ends, seq == due)):
                state.spoilt = spoilt if seq == first else 0
                return seq
            if seq == due:
                state.kinds = ["doubted" if kind == "unseen" else kind for kind in state.kinds]
            elif seq - state.whole_since > _DOUBT * self._heads.longest:
                state.kinds = ["resting" if kind == "doubted" else kind for kind in state.kinds]
        return stop

    def _convict(self, ends: list[int]) -> bool:
        """Take these meters for dead, unless their `frozen` is 0. True if any now is."""
        for end in ends:
            if self._watched[end]:
                self.state.kinds[end] = "dead"
        return "dead" in self.state.kinds

    def _left_behind(self, row: list[float], end: int) -> bool:
        """Whether the other meter is back with a running flow, which it did not have beside this zero."""
        heads, before = self._heads, self.state.before
        if abs(heads.inflow(row, 1 - end)) <= RUNNING:
            return False
        return not before or bool(before[2 * end + 1]) or abs(heads.inflow(before, 1 - end)) < AT_REST

    def _look(self, past: _Past, seq: int, ends: list[int], due: bool) -> list[int]:
        """Which of the meters at 0 are shown to be dead by the samples up to `seq`."""
        state, heads = self.state, self._heads
        settled = [end for end in ends if seq - state.since[end] >= heads.window]
        if not settled or seq + 1 - state.whole_since < heads.shortest:
            return []
        unseen = state.kinds == (["unseen"] if due else ["doubted"]) * 2
        levelling = (
            self._lacks_level()
            and _OUT_OF_OUTAGE.isdisjoint(state.kinds)
            and seq - max(state.since) >= heads.shortest
        )
        if not (unseen or levelling or heads.stirs(past.row(seq), past.row(seq - heads.travel), state.level)):
            return []
        if len(rows := self._rows(past, seq)) < heads.shortest:
            return []
        if unseen and state.before and heads.flows_on(rows, state.before, state.level, at_first=due):
            return ends
        marched = heads.march(rows)
        if (filled := heads.filled_at(marched)) is not None:
            together = _OUT_OF_OUTAGE.issuperset(state.kinds)
            return [end for end in settled if len(ends) == 1 or together or end == filled]
        if len(ends) == 2:
            if heads.slopes(marched, state.level):
                return settled
            if levelling:
                state.level, state.level_at = heads.level(marched), seq
            return []
        fell, refuted = "sudden" in state.kinds, state.refuted >= _REFUTATIONS
        if refuted and (seq + 1) // heads.stride % _RARELY:  # placing takes long, and a real leak lasts
            return []
        drained = heads.drained(rows, marched, ends[0], fell=fell, refuted=refuted)
        state.refuted += drained is False
        return ends if drained else []
