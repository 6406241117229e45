"""From estimates to verdicts: detected, isolated and cleared."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from faultwave.arrays import Bools, Floats, Integers
from faultwave.estimators.protocol import Details, Timing
from faultwave.events import Event, event
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.judging.peaks import Peaks

Verdict: TypeAlias = Literal["normal", "suspect", "isolated"]
# In samples: keeps a time that is a whole number of steps from being rounded past it.
_SLACK = 1e-6
_BACKLOG = 2048


@dataclass
class Track:
    """One estimate's verdict, and what is remembered to decide its next one."""

    verdict: Verdict = "normal"
    normal_at: int = 0  # on the clock of samples seen: when it is normal again unless it exceeds first
    # First and last seq of each stretch that lies at an admissible lag after evidence.
    armed: list[tuple[int, int]] = field(default_factory=list)


@dataclass
class JudgeState:
    """All that a judge remembers."""

    tracks: list[Track]
    peaks: Peaks
    seen: int = 0  # samples with estimates so far: a clock that stands still while the stream is blind
    fruitless: bool = False  # a detection is open and has isolated nothing
    covered_until: int = -1  # on that clock: suspects until then may come from the last detection's transient


class _Change(NamedTuple):
    """The verdict of one estimate changes at one row."""

    row: int
    estimate: int
    verdict: Verdict


def limits(thresholds: Floats) -> Floats:
    """The size above which an estimate exceeds. A threshold of 0 means no alarm."""
    return np.where(thresholds > 0, thresholds, np.inf)


def holds(kernels: Kernels, timing: Timing) -> list[int]:
    """For each estimate, the samples that it must stay under its threshold to be normal again."""
    return [
        max(timing.settling, math.ceil(min(estimate.period / 2 / kernels.step, 2**53) - _SLACK))
        for estimate in kernels.estimates
    ]


def isolation_lags(kernels: Kernels, timing: Timing) -> tuple[int, int]:
    """The least and the most samples between two instants that cannot both lie in transients."""
    shortest = timing.settling + math.ceil(kernels.rise / kernels.step - _SLACK)
    return shortest, math.floor((kernels.dwell - kernels.rise) / kernels.step + _SLACK) - timing.settling


def _rules(details: Details) -> tuple[Floats, Bools | bool]:
    """The limit of each estimate at each sample, and where its fault cannot be ruled out."""
    bounds = limits(details.thresholds)
    if details.exceeds is not None:
        bounds = np.where(details.exceeds, bounds, np.inf)
    return bounds, False if details.undisproved is None else details.undisproved


class Judge:
    """Compares one stream's estimates with their thresholds, keeps their verdicts, and makes the events.

    Most samples change no verdict. They wait in a backlog and are judged together, which is much quicker.
    """

    def __init__(self, kernels: Kernels, timing: Timing) -> None:
        self._kernels = kernels
        count = len(kernels.estimates)
        self._limits = limits(kernels.thresholds)
        self._alarms = [index for index, estimate in enumerate(kernels.estimates) if estimate.alarm]
        self._shortest_lag, self._longest_lag = isolation_lags(kernels, timing)
        self._pause = 1 + timing.settling  # a suspect that exceeds again after longer than this is news
        # From the last sample over the threshold to the one that ends the hold time under it.
        self._waits = [1 + hold for hold in holds(kernels, timing)]
        peaks = Peaks(max(self._waits), np.zeros(count), np.zeros(count))
        self._state = JudgeState([Track() for _ in range(count)], peaks)
        # Samples that cannot change a verdict wait here, as sizes, to be judged together.
        self._backlog = np.empty((_BACKLOG, count))
        self._held, self._most_held = 0, _BACKLOG
        # The backlog's last rows, where they came singly: for one row, a list is much quicker than NumPy.
        # Thresholds that move follow their estimates in it.
        self._singles: list[float] = []
        self._room = 0  # how many may wait, provided that no watched estimate exceeds
        self._first_seq = 0  # of the backlog
        self._watched: list[tuple[int, float]] = []  # each one's index and limit
        # The limits for the backlog's rows. Fixed ones stand in every row: broadcasting them is slower.
        self._limit_rows = np.tile(self._limits, (_BACKLOG, 1))
        self._undisproved = np.zeros((_BACKLOG, count), np.bool_)

    @property
    def state(self) -> JudgeState:
        self._catch_up()
        return self._state

    @state.setter
    def state(self, state: JudgeState) -> None:
        self._state, self._held, self._room, self._singles = state, 0, 0, []

    @property
    def verdicts(self) -> list[Verdict]:
        return [track.verdict for track in self._state.tracks]

    def stagger(self, turn: int) -> None:
        """Judge the backlog at other samples than judges with another turn do."""
        self._most_held = _BACKLOG - 32 * turn % (_BACKLOG // 4)

    def push(self, estimates: Floats, seq: int, details: Details | None) -> tuple[Bools, list[Event]]:
        """Judge the (n, estimates) estimates of consecutive samples: which exceed, and the events.

        Without `details`, the thresholds are the kernels' fixed ones.
        """
        if self._singles:
            self._file_singles()
        held, count = self._held, len(estimates)
        if held + count <= self._room and seq == self._first_seq + held:
            rows = slice(held, held + count)
            if details:
                self._limit_rows[rows], self._undisproved[rows] = _rules(details)
            exceeds = np.abs(estimates, self._backlog[rows]) > self._limit_rows[rows]
            flags = exceeds.tobytes()
            if 1 not in flags or not self._any_watched(flags):
                self._held = held + count
                return exceeds, []
        self._catch_up()
        bounds, undisproved = _rules(details) if details else (self._limits, False)
        return self._judge(estimates, bounds, np.broadcast_to(undisproved, estimates.shape), seq)

    @staticmethod
    def push_together(
        judges: Sequence["Judge"], estimates: Floats, seqs: Sequence[int]
    ) -> list[tuple[Bools, list[Event]]]:
        """`push` for (streams, n, estimates) estimates whose thresholds are fixed."""
        sizes, count = np.abs(estimates), estimates.shape[1]
        exceeds = sizes > np.array([judge._limits for judge in judges])[:, None]
        judged: list[tuple[Bools, list[Event]]] = []
        for index, (judge, seq, own) in enumerate(zip(judges, seqs, exceeds, strict=True)):
            held, flags = judge._held, own.tobytes()
            fits = held + count <= judge._room and seq == judge._first_seq + held and not judge._singles
            if fits and (1 not in flags or not judge._any_watched(flags)):
                judge._backlog[held : held + count], judge._held = sizes[index], held + count
                judged.append((own.copy(), []))
            else:
                judged.append(judge.push(estimates[index], seq, None))
        return judged

    def push_one(self, estimates: Floats, seq: int, moving: list[float] | None) -> list[Event]:
        """The events of one sample's flat estimates.

        `moving` has their thresholds, unless those are fixed.
        """
        held = self._held
        if held < self._room and seq == self._first_seq + held:
            values = estimates.tolist()
            for index, limit in self._watched:
                if abs(values[index]) > (moving[index] if moving else limit):
                    break
            else:
                self._singles += values + moving if moving else values
                self._held = held + 1
                return []
        return self.push(estimates[None], seq, Details(np.array([moving])) if moving else None)[1]

    def _file_singles(self) -> None:
        count, moving = len(self._waits), self._kernels.thresholds_move
        singles = np.abs(self._singles).reshape(-1, 2 * count if moving else count)
        rows = slice(self._held - len(singles), self._held)
        self._backlog[rows], self._singles = singles[:, :count], []
        if moving:
            self._limit_rows[rows], self._undisproved[rows] = limits(singles[:, count:]), False

    def _any_watched(self, flags: bytes) -> bool:
        width = len(self._waits)
        for index, _ in self._watched:  # noqa: SIM110 (a generator would cost more than the search)
            if 1 in flags[index::width]:
                return True
        return False

    def _catch_up(self) -> None:
        if self._singles:
            self._file_singles()
        if self._held:
            rows = slice(self._held)
            self._judge(self._backlog[rows], self._limit_rows[rows], self._undisproved[rows], self._first_seq)

    def _open_backlog(self, seq: int) -> None:
        """Find for how long from `seq` on only a watched estimate's exceeding can change a verdict."""
        self._first_seq, self._held, self._watched, room = seq, 0, [], self._most_held
        for index in self._alarms:
            track = self._state.tracks[index]
            if track.verdict != "normal":
                room = min(room, track.normal_at - self._state.seen)
            if self._limits[index] == np.inf:
                continue
            if track.verdict == "normal":
                self._watched.append((index, self._limits.item(index)))
            elif track.verdict == "suspect":
                earliest_proof = track.armed[0][0] - seq if track.armed else self._shortest_lag
                paused_in = track.normal_at - self._waits[index] + self._pause + 1 - self._state.seen
                if min(earliest_proof, paused_in) > 0:
                    room = min(room, earliest_proof, paused_in)
                else:
                    self._watched.append((index, self._limits.item(index)))
        self._room = room

    def _judge(
        self, estimates: Floats, bounds: Floats, undisproved: Bools, seq: int
    ) -> tuple[Bools, list[Event]]:
        state, sizes = self._state, np.abs(estimates)
        exceeds = sizes > bounds
        if exceeds.any() or any(track.verdict != "normal" or track.armed for track in state.tracks):
            events = self._events(self._evidence(sizes, bounds, exceeds), exceeds, undisproved, seq)
        else:
            events = []
            if self._kernels.crosstalk is not None:
                state.peaks.note(sizes)
        state.seen += len(sizes)
        self._open_backlog(seq + len(sizes))
        return exceeds, events

    def _events(self, evidence: Bools, exceeds: Bools, undisproved: Bools, seq: int) -> list[Event]:
        changes = [
            change
            for index in self._alarms
            for change in self._changes(
                index, exceeds[:, index], evidence[:, index], undisproved[:, index], seq
            )
        ]
        events = []
        for row, group in groupby(sorted(changes), key=lambda change: change.row):
            events += self._apply(list(group), seq + row, self._state.seen + row)
        return events

    def _evidence(self, sizes: Floats, bounds: Floats, exceeds: Bools) -> Bools:
        """Where an estimate exceeds by more than the others can have leaked into it."""
        crosstalk = self._kernels.crosstalk
        if crosstalk is None:
            return exceeds
        # Unlike a matrix product, einsum starts no threads; and it overflows to infinity without a warning.
        leaks: Floats = np.einsum("nj,ij->ni", self._state.peaks.follow(sizes), crosstalk)
        return sizes - bounds > leaks

    def _changes(
        self, index: int, exceeds: Bools, evidence: Bools, undisproved: Bools, seq: int
    ) -> list[_Change]:
        """How one estimate's verdict changes over these rows."""
        track, wait, seen = self._state.tracks[index], self._waits[index], self._state.seen
        verdict, normal_at, changes = track.verdict, track.normal_at - seen, []
        evident = evidence.nonzero()[0]

        def end(row: int) -> None:
            # Evidence of a fault that has gone says nothing of the next, which must earn its own isolation.
            track.armed = []
            changes.append(_Change(row, index, "normal"))

        for first, last in _stretches((exceeds | undisproved).nonzero()[0], wait):
            if verdict != "normal" and first > normal_at:
                verdict = "normal"
                end(normal_at)
            was_suspect = verdict == "suspect"
            if verdict == "normal":
                first += int(exceeds[first : last + 1].argmax())
                if not exceeds[first]:
                    continue  # only exceeding begins a suspicion
                changes.append(_Change(first, index, verdict := "suspect"))
            self._arm(track, evident[slice(*evident.searchsorted((first, last + 1)))], seq)
            row = _proof(track, evident, seq, first, last) if verdict == "suspect" else None
            if verdict == "suspect" and wait > self._pause:
                # An oscillation stays suspect for long, and must not hide what happens meanwhile.
                over = first + exceeds[first : last + 1 if row is None else row].nonzero()[0]
                pauses = np.diff(over, prepend=normal_at - wait if was_suspect else first) > self._pause
                changes += [_Change(again, index, "suspect") for again in over[pauses].tolist()]
            if row is not None:
                changes.append(_Change(row, index, verdict := "isolated"))
            normal_at = last + wait
        if verdict != "normal" and normal_at < len(exceeds):
            end(normal_at)
        track.normal_at = seen + normal_at
        if track.armed and track.armed[0][1] < seq + len(exceeds):
            track.armed = [stretch for stretch in track.armed if stretch[1] >= seq + len(exceeds)]
        return changes

    def _arm(self, track: Track, evident: Integers, seq: int) -> None:
        """Note the samples at which more evidence, after that in these rows, would isolate."""
        shortest, longest = self._shortest_lag, self._longest_lag
        if shortest > longest:
            return
        for first, last in _stretches(evident, longest - shortest + 1):
            begin = seq + first + shortest
            if track.armed and begin <= track.armed[-1][1] + 1:
                begin = track.armed.pop()[0]
            track.armed.append((begin, seq + last + longest))

    def _apply(self, changes: list[_Change], seq: int, seen: int) -> list[Event]:
        """Make the changes of one sample: suspects first, so that a detection covers them."""
        state, kernels, events = self._state, self._kernels, []
        names, step = kernels.estimate_names, kernels.step
        suspects, isolated, normal = (
            [change.estimate for change in changes if change.verdict == verdict]
            for verdict in ("suspect", "isolated", "normal")
        )
        if suspects and (seen > state.covered_until or not self._undecided()):
            events.append(event("detected", seq, step, suspects=[names[index] for index in suspects]))
            state.fruitless, state.covered_until = True, seen + self._shortest_lag
        for index in suspects:
            state.tracks[index].verdict = "suspect"
        for index in isolated:
            state.tracks[index].verdict, state.fruitless = "isolated", False
            events.append(event("isolated", seq, step, name=names[index]))
        for index in normal:
            if state.tracks[index].verdict == "isolated":
                events.append(event("cleared", seq, step, name=names[index]))
            state.tracks[index].verdict = "normal"
        if state.fruitless and not self._undecided():
            events.append(event("cleared", seq, step))
            state.fruitless = False
        return events

    def _undecided(self) -> bool:
        return any(track.verdict == "suspect" for track in self._state.tracks)


def _stretches(rows: Integers, reach: int) -> list[tuple[int, int]]:
    """The first and last of each group of sorted rows in which neighbours are at most `reach` apart."""
    if not len(rows):
        return []
    first, last = rows.item(0), rows.item(-1)
    if last - first <= reach:
        return [(first, last)]
    breaks = np.flatnonzero(np.diff(rows) > reach)
    return list(zip([first, *rows[breaks + 1].tolist()], [*rows[breaks].tolist(), last], strict=True))


def _proof(track: Track, evident: Integers, seq: int, first: int, last: int) -> int | None:
    """The first row from `first` to `last` that has evidence now, and had it at an admissible lag."""
    for index in range(bisect_left(track.armed, seq + first, key=itemgetter(1)), len(track.armed)):
        begin, end = track.armed[index]
        if begin > seq + last:
            break
        place = evident.searchsorted(max(first, begin - seq))
        if place < len(evident) and evident[place] <= min(last, end - seq):
            return int(evident[place])
    return None
