"""One stream's monitor: samples in, estimates and events out."""

import math
from collections.abc import Sequence
from itertools import compress
from numbers import Integral
from operator import itemgetter
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from faultwave.arrays import Bools, Floats, Strings
from faultwave.errors import FaultwaveError
from faultwave.estimators.protocol import Details
from faultwave.estimators.registry import estimator_for
from faultwave.events import Event, event
from faultwave.kernels.kernels import Kernels, thresholds_by_name
from faultwave.monitoring.judging.escalation import Escalation
from faultwave.monitoring.judging.verdicts import Judge, Verdict
from faultwave.monitoring.result import Result, gathered, with_figures
from faultwave.monitoring.samples import as_numbers, as_rows
from faultwave.monitoring.screening.screen import Screen, Screened
from faultwave.monitoring.slowness import slowed
from faultwave.monitoring.snapshots import (
    Snapshot,
    read_announced,
    read_judge,
    restore_screen,
    write_announced,
    write_judge,
    write_screen,
)

Quality: TypeAlias = Literal["good", "bridged", "blind"]

_LAST_SEQ = 2**62
_FLOAT = np.dtype(np.float64)
# Long pushes are worked through in pieces of about this many rows, which bounds the scratch memory.
_PIECE = 2**17
# Slices of these cost no memory and no time.
_GOOD, _BRIDGED = (np.broadcast_to(np.array(word, "U7"), 2**24) for word in ("good", "bridged"))
_ONE_GOOD, _ONE_BRIDGED = _GOOD[:1], _BRIDGED[:1]


class Monitor:
    """Estimates the faults of one stream of samples and raises its alarms.

    Each sample is screened for bad values, goes through the kernels' estimator, and its estimates are judged
    against their thresholds. `start` is the seq of the first sample.
    Use a monitor from one thread at a time.
    """

    def __init__(self, kernels: Kernels, *, start: int = 0) -> None:
        # The second has the thresholds that hold just now, which slow channels may have raised.
        self._given = self._kernels = kernels
        self._slowness: tuple[float, ...] = (1.0,) * len(kernels.channels)
        self._next_seq = _count("start", start, _LAST_SEQ)
        self._estimator = estimator_for(kernels)(kernels)
        self._push_one = self._estimator.push_one
        timing = self._estimator.timing(kernels)
        self._screen = Screen(kernels, self._next_seq, timing, self._estimator.ceilings)
        self._judge = Judge(kernels, timing)
        self._escalation = Escalation(kernels, timing)
        self._disagreeing, self._turn = False, 0
        self._piece = min(max(_PIECE, 12 * timing.memory), len(_GOOD))
        self._one_sample = (len(kernels.channels),), (1, len(kernels.channels))  # its two shapes
        # Kernels that differ only in their thresholds share these objects.
        shared = kernels.taps, kernels.allowance_taps, kernels.offsets, kernels.channels
        self._model = tuple(map(id, shared)) if self._estimator.push_together else None

    @property
    def kernels(self) -> Kernels:
        return self._given

    @property
    def thresholds(self) -> dict[str, float]:
        """Each estimate's threshold, as `allow_for` may have raised it. One that moves is at least this."""
        return thresholds_by_name(self._kernels)

    @property
    def next_seq(self) -> int:
        """The seq that the next sample will have."""
        return self._next_seq

    @property
    def quality(self) -> Quality:
        """The quality of the latest sample's estimates; "blind" during the warm-up too."""
        if self._screen.state.cause:
            return "blind"
        return "bridged" if self._next_seq <= self._screen.state.good_at else "good"

    @property
    def warming_up(self) -> bool:
        """Blind only because the first window is not yet full."""
        return self._screen.state.cause == "start"

    @property
    def ready_at(self) -> int | None:
        """While blind, the seq at which estimates come back if all samples from now on are good."""
        return self._screen.state.ready_at if self._screen.state.cause else None

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """For each estimate: "normal", "suspect" or "isolated"."""
        return dict(zip(self._kernels.estimate_names, self._judge.verdicts, strict=True))

    @property
    def disagreeing(self) -> bool:
        """Whether the instruments contradict one another, as flow meters do when more comes out than goes
        in.
        """
        return self._disagreeing

    def push(self, samples: ArrayLike) -> Result:
        """Take in (n, channels) samples, or one flat sample. NaN or None is a missing value.

        A DataFrame, a Series or a mapping is read by its names, in whatever order they stand.
        """
        plain = type(samples) is np.ndarray and samples.dtype is _FLOAT
        numbers: Floats = samples if plain else as_numbers(samples, self._kernels)  # type: ignore[assignment]
        shape = numbers.shape
        if shape in self._one_sample and self._push_one:
            sample = numbers if len(shape) == 1 else numbers[0]
            if self._screen.passes_one(sample):
                seq, (estimates, moving) = self._next_seq, self._push_one(sample)
                events = self._judge.push_one(estimates, seq, moving)
                quality = _ONE_BRIDGED if seq < self._screen.state.good_at else _ONE_GOOD
                self._next_seq = seq + 1
                result = Result(seq, estimates[None], quality, events, self._kernels)
                if moving:
                    result._details = Details(np.array([moving]))
                return self._completed(result) if events or self._escalation.faults else result
        rows = numbers if shape[1:] == self._one_sample[0] else as_rows(numbers, self._kernels)
        if 0 < len(rows) <= self._piece:
            return self._push(rows)
        seq, firsts = self._next_seq, range(0, len(rows), self._piece)
        parts = (self._push(rows[first : first + self._piece]) for first in firsts)
        return gathered(self._kernels, seq, len(rows), parts)

    def allow_for(self, slowness: Sequence[float]) -> bool:
        """Raise the thresholds for channels whose readings are this many steps apart. True if that is news.

        Rows that are filled in between readings bring no new measurement, so the noise averages away less.
        """
        if (slowness := tuple(slowness)) == self._slowness:
            return False
        if len(slowness) != len(self._slowness) or not all(1 <= each < math.inf for each in slowness):
            raise FaultwaveError(
                f"slowness must be a number of steps, 1 or more, for each channel, not {slowness}."
            )
        self._slowness, self._kernels = slowness, slowed(self._given, slowness)
        self._estimator.retune(self._kernels)
        self._screen.frozen.allow_for(slowness)
        state, self._judge = self._judge.state, Judge(self._kernels, self._estimator.timing(self._kernels))
        self._judge.state = state
        return True

    def stagger(self, turn: int) -> None:
        """Monitors that run in step but have different turns do their longer jobs at different samples.

        That changes no estimate beyond rounding.
        """
        self._turn = _count("turn", turn, _LAST_SEQ)
        self._estimator.stagger(self._turn)
        self._judge.stagger(self._turn)

    def skip(self, count: int) -> list[Event]:
        """Take in a gap: the same as pushing `count` rows of NaN, at a cost that does not grow with it."""
        left = _count("A gap's length", count, max(0, _LAST_SEQ - self._next_seq))
        end, events = self._next_seq + left, []
        left = min(left, self._kernels.bridge + 1)
        for first in range(0, left, self._piece):
            shape = (min(self._piece, left - first), len(self._kernels.channels))
            events += self._push(np.full(shape, np.nan)).events
        self._screen.prolong_gap(end - self._next_seq, end)
        self._next_seq = end
        return events

    def snapshot(self) -> Snapshot:
        """All that the monitor remembers apart from its window of samples, as plain JSON values."""
        own = self._estimator.snapshot()
        announced = write_announced(self._escalation.faults, self._kernels.estimate_names)
        return {
            "seq": self._next_seq,
            "screen": write_screen(self._screen),
            "judge": write_judge(self._judge.state, self._kernels.estimate_names),
            **({"estimator": own} if own else {}),
            **({"announced": announced} if announced else {}),
            **({"slowness": list(self._slowness)} if max(self._slowness) > 1 else {}),
            **({"disagreeing": True} if self._disagreeing else {}),
        }

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot taken with the same kernels. First push the window of samples before it."""
        self._next_seq = snapshot["seq"]
        if "judge" in snapshot:
            self.allow_for(snapshot.get("slowness", [1.0] * len(self._slowness)))
        restore_screen(self._screen, snapshot["screen"])
        if "judge" in snapshot:
            span = self._judge.state.peaks.span
            self._judge.state = read_judge(snapshot["judge"], self._kernels.estimate_names, span)
        self._escalation.faults = read_announced(snapshot.get("announced", {}), self.verdicts)
        self._disagreeing = snapshot.get("disagreeing", False)
        if "estimator" in snapshot:
            self._estimator.restore(snapshot["estimator"])

    def _push(self, rows: Floats) -> Result:
        seq, count = self._next_seq, len(rows)
        good_at = self._screen.state.good_at
        if (screened := self._screen.screen(rows, seq)) is None:
            result = self._estimate(rows, seq, _BRIDGED if seq < good_at else _GOOD)
        else:
            result = self._push_with_bad_values(screened)
        self._next_seq = seq + count
        return result

    def _estimate(self, rows: Floats, seq: int, quality: Strings) -> Result:
        """Estimate and judge samples that have been screened."""
        estimates, details = self._estimator.push(rows, seq)
        if self._screen.zeros and details and details.exceeds is not None and 1 in details.exceeds.tobytes():
            # On a steep ramp, a stuck value looks like a leak before it has lasted long enough to count.
            details.exceeds[self._screen.frozen.pausing(seq - self._next_seq, len(rows))] = False
        exceeds, events = self._judge.push(estimates, seq, details)
        if details and details.disagreeing is not None:
            events = self._with_disagreement(events, details.disagreeing, seq)
        result = Result(seq, estimates, quality[: len(rows)], events, self._kernels, exceeds, details)
        return self._completed(result) if events or self._escalation.faults else result

    def _completed(self, result: Result) -> Result:
        """Add the escalations, and give the events their figures."""
        if not result.events and self._escalation.is_quiet(result.estimates, result.seq):
            return result
        escalations = self._escalation.push(result.estimates, result.thresholds, result.seq, result.events)
        result.events = sorted(result.events + escalations, key=itemgetter("seq"))
        return with_figures(result)

    def _with_disagreement(self, events: list[Event], disagreeing: Bools, seq: int) -> list[Event]:
        """Add an event wherever the instruments begin or cease to disagree."""
        if disagreeing.tobytes().count(not self._disagreeing) == 0:
            return events
        step, name = self._kernels.step, self._kernels.estimate_names[0]
        for row in np.flatnonzero(np.diff(disagreeing, prepend=self._disagreeing)).tolist():
            self._disagreeing = not self._disagreeing
            events.append(
                event("disagreement" if self._disagreeing else "agreement", seq + row, step, name=name)
            )
        return sorted(events, key=itemgetter("seq"))

    def _push_with_bad_values(self, screened: Screened) -> Result:
        seq, rows = self._next_seq, screened.samples
        blind, parts = screened.blind, []
        edges = (np.flatnonzero(blind[1:] != blind[:-1]) + 1).tolist()
        for begin, end in zip([0, *edges], [*edges, len(rows)], strict=True):
            if blind[begin]:
                self._estimator.store(screened.samples[begin:end])
            else:
                parts.append(self._estimate(screened.samples[begin:end], seq + begin, _GOOD))
        result = gathered(self._kernels, seq, len(rows), parts)
        result.quality[screened.bridged & ~blind] = "bridged"
        result.events = sorted(screened.events + result.events, key=itemgetter("seq"))
        return result


def fill_window(monitor: Monitor, samples: Floats, estimate_last: bool) -> Result | None:
    """Fill the window of a monitor with fixed thresholds, before a `restore`.

    The (n, channels) samples are known to be good, so they are not screened. None is estimated but the last,
    if that is asked for.
    """
    monitor._screen.frozen.recall(samples)
    ceilings = monitor._estimator.ceilings
    if max(samples.max(), -samples.min()) > ceilings.min():
        samples = samples.clip(-ceilings, ceilings)
    monitor._next_seq += len(samples)
    monitor._estimator.store(samples[:-1] if estimate_last else samples)
    return monitor._estimate(samples[-1:], monitor._next_seq - 1, _GOOD) if estimate_last else None


def turn_of(monitor: Monitor) -> int:
    """The turn that `stagger` gave the monitor."""
    return monitor._turn


def model_of(monitor: Monitor) -> tuple[int, ...] | None:
    """Monitors for which this is the same can go to `push_alike` together. None if it must go alone."""
    return monitor._model


def push_alike(monitors: Sequence[Monitor], samples: Floats) -> list[Result]:
    """Push (streams, n, channels) samples to monitors of one model. Those that need attention go alone."""
    passed = Screen.pass_together([monitor._screen for monitor in monitors], samples)
    if all(passed):
        return _estimate_alike(monitors, samples)
    results = iter(_estimate_alike(list(compress(monitors, passed)), samples[passed]) if any(passed) else ())
    return [
        next(results) if good else monitor._push(rows)
        for monitor, rows, good in zip(monitors, samples, passed, strict=True)
    ]


def _estimate_alike(monitors: Sequence[Monitor], samples: Floats) -> list[Result]:
    """Estimate and judge (streams, n, channels) samples that have passed their screens."""
    push, count = monitors[0]._estimator.push_together, samples.shape[1]
    assert push
    estimates, details = push([monitor._estimator for monitor in monitors], samples)
    judges, seqs = [monitor._judge for monitor in monitors], [monitor._next_seq for monitor in monitors]
    if details:
        judged = list(map(Judge.push, judges, estimates, seqs, details))
    else:
        judged = Judge.push_together(judges, estimates, seqs)
    results, good = [], _GOOD[:count]
    for index, (monitor, seq, (exceeds, events)) in enumerate(zip(monitors, seqs, judged, strict=True)):
        bridged = monitor._screen.state.good_at - seq
        quality = good if bridged <= 0 else np.where(np.arange(count) < bridged, "bridged", "good")
        # A result that is kept for long must not keep the estimates of all the streams alive.
        rows, own = estimates[index].copy(), details[index] if details else None
        result = Result(seq, rows, quality, events, monitor._kernels, exceeds, own)
        results.append(monitor._completed(result) if events or monitor._escalation.faults else result)
        monitor._next_seq = seq + count
    return results


def _count(what: str, value: object, most: int) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) <= most:
        raise FaultwaveError(f"{what} must be a whole number from 0 to {most}, not {value!r}.")
    return int(value)
