"""One stream's monitor: samples in, estimates and events out."""

from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from faultwave.arrays import Bools, Floats, Strings
from faultwave.errors import FaultwaveError
from faultwave.estimators.fir.filter import Filter
from faultwave.estimators.fir.ratios import ratios
from faultwave.events import Event
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.bad_samples import Screen
from faultwave.monitoring.snapshots import Snapshot, read_judge, read_screen, write_judge, write_screen
from faultwave.monitoring.verdicts import Judge, Verdict, limits

Quality: TypeAlias = Literal["good", "bridged", "blind"]

_LAST_SEQ = 2**62
_FLOAT = np.dtype(np.float64)
# Long pushes are worked through in pieces of about this many rows, which bounds the scratch memory.
_PIECE = 2**17
# Slices of these cost no memory and no time.
_GOOD, _BRIDGED = (np.broadcast_to(np.array(word, "U7"), 2**24) for word in ("good", "bridged"))
_ONE_GOOD, _ONE_BRIDGED = _GOOD[:1], _BRIDGED[:1]


@dataclass(slots=True, eq=False)
class Result:
    """What a monitor made of some samples, with one row for each."""

    seq: int  # of the first row
    estimates: Floats  # (n, estimates); NaN while blind or warming up
    quality: Strings  # (n,): "good", "bridged" or "blind"
    events: list[Event]
    _kernels: Kernels = field(repr=False)
    _exceeds: Bools | None = field(default=None, repr=False)

    @property
    def exceeds(self) -> Bools:
        """(n, estimates): whether each is over its threshold."""
        if self._exceeds is None:
            self._exceeds = np.abs(self.estimates) > limits(self._kernels)
        return self._exceeds

    @property
    def ratios(self) -> Floats:
        """(n, ratios, 3): value, low and high; NaN unless the denominator exceeds its threshold."""
        return ratios(self._kernels, self.estimates)


def rows_of(result: Result, start: int, end: int) -> Result:
    rows = slice(start, end)
    return replace(
        result,
        seq=result.seq + min(start, len(result.estimates)),
        estimates=result.estimates[rows],
        quality=result.quality[rows],
        _exceeds=result.exceeds[rows],
    )


class Monitor:
    """Estimates the faults of one stream of samples and raises its alarms.

    `start` is the seq of the first sample. Use a monitor from one thread at a time.
    """

    def __init__(self, kernels: Kernels, *, start: int = 0) -> None:
        self._kernels = kernels
        self._next_seq = _count("start", start, _LAST_SEQ)
        self._filter = Filter(kernels)
        self._screen = Screen(kernels, self._next_seq, self._filter.ceilings)
        self._judge = Judge(kernels)
        self._piece = min(max(_PIECE, 12 * len(kernels.taps)), len(_GOOD))
        self._one_sample = (len(kernels.channels),), (1, len(kernels.channels))  # its two shapes

    @property
    def kernels(self) -> Kernels:
        return self._kernels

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

    def push(self, samples: ArrayLike) -> Result:
        """Take in (n, channels) samples, or one flat sample. NaN or None is a missing value."""
        plain = type(samples) is np.ndarray and samples.dtype is _FLOAT
        numbers: Floats = samples if plain else _numbers(samples)  # type: ignore[assignment]
        shape = numbers.shape
        if shape in self._one_sample:
            sample = numbers if len(shape) == 1 else numbers[0]
            if self._screen.passes_one(sample):
                seq, estimates = self._next_seq, self._filter.push_one(sample)
                events = self._judge.push_one(estimates, seq)
                quality = _ONE_BRIDGED if seq < self._screen.state.good_at else _ONE_GOOD
                self._next_seq = seq + 1
                return Result(seq, estimates[None], quality, events, self._kernels)
        rows = numbers if shape[1:] == self._one_sample[0] else self._rows(numbers)
        if 0 < len(rows) <= self._piece:
            return self._push(rows)
        result = self._blank(len(rows))
        for first in range(0, len(rows), self._piece):
            place = slice(first, first + self._piece)
            part = self._push(rows[place])
            result.estimates[place], result.quality[place] = part.estimates, part.quality
            result.events += part.events
        return result

    def stagger(self, turn: int) -> None:
        """Monitors that run in step but have different turns make their FFTs at different samples.

        That changes no estimate beyond rounding.
        """
        self._filter.stagger(_count("turn", turn, _LAST_SEQ))

    def skip(self, count: int) -> list[Event]:
        """Take in a gap: the same as pushing `count` rows of NaN, at a cost that does not grow with it."""
        left = _count("A gap's length", count, max(0, _LAST_SEQ - self._next_seq))
        end, events = self._next_seq + left, []
        left = min(left, self._kernels.bridge + 1)
        for first in range(0, left, self._piece):
            shape = (min(self._piece, left - first), len(self._kernels.channels))
            events += self._push(np.full(shape, np.nan)).events
        self._screen.prolong_gap(end - self._next_seq)
        self._next_seq = end
        return events

    def snapshot(self) -> Snapshot:
        """All that the monitor remembers apart from its window of samples, as plain JSON values."""
        return {
            "seq": self._next_seq,
            "screen": write_screen(self._screen.state),
            "judge": write_judge(self._judge.state, self._kernels.estimate_names),
        }

    def restore(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot taken with the same kernels. First push the window of samples before it."""
        self._next_seq = snapshot["seq"]
        self._screen.state = read_screen(snapshot["screen"])
        if "judge" in snapshot:
            span = self._judge.state.peaks.span
            self._judge.state = read_judge(snapshot["judge"], self._kernels.estimate_names, span)

    def _push(self, rows: Floats) -> Result:
        seq, count = self._next_seq, len(rows)
        good_at = self._screen.state.good_at
        if not seq < good_at < seq + count and self._screen.passes(rows):
            estimates = self._filter.push(rows)
            exceeds, events = self._judge.push(estimates, seq)
            quality = (_BRIDGED if seq < good_at else _GOOD)[:count]
            result = Result(seq, estimates, quality, events, self._kernels, exceeds)
        else:
            result = self._push_with_care(rows)
        self._next_seq = seq + count
        return result

    def _push_with_care(self, rows: Floats) -> Result:
        result = self._blank(len(rows))
        screened = self._screen.mend(rows, result.seq)
        blind, result.events = screened.blind, screened.events
        edges = (np.flatnonzero(blind[1:] != blind[:-1]) + 1).tolist()
        for begin, end in zip([0, *edges], [*edges, len(rows)], strict=True):
            if blind[begin]:
                self._filter.store(screened.samples[begin:end])
                continue
            result.estimates[begin:end] = estimates = self._filter.push(screened.samples[begin:end])
            result.events += self._judge.push(estimates, result.seq + begin)[1]
        result.quality[screened.bridged] = "bridged"
        result.quality[blind] = "blind"
        result.events.sort(key=lambda event: event["seq"])
        return result

    def _blank(self, count: int) -> Result:
        shape = (count, len(self._kernels.estimates))
        quality = np.full(count, "good", _GOOD.dtype)
        return Result(self._next_seq, np.full(shape, np.nan), quality, [], self._kernels)

    def _rows(self, rows: Floats) -> Floats:
        width = len(self._kernels.channels)
        if rows.shape in ((width,), (0,)):
            return rows.reshape(-1, width)
        raise FaultwaveError(
            f"The samples have shape {rows.shape}, but must have (n, {width}) or ({width},): "
            f"one value each for {', '.join(self._kernels.channel_names)}."
        )


def _numbers(samples: ArrayLike) -> Floats:
    cure = "The samples must be rows of equal length that hold real numbers, with NaN for a missing one"
    try:
        array = np.asarray(samples)
        numbers = array.astype(np.float64) if array.dtype.kind in "fiubO" else None
    except (TypeError, ValueError, OverflowError) as error:
        raise FaultwaveError(f"{cure}: {error}") from error
    if numbers is None:
        raise FaultwaveError(f"{cure}, not {array.dtype.name}.")
    if isinstance(samples, np.ma.MaskedArray):
        numbers[np.ma.getmaskarray(samples)] = np.nan
    return numbers


def _count(what: str, value: object, most: int) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) <= most:
        raise FaultwaveError(f"{what} must be a whole number from 0 to {most}, not {value!r}.")
    return int(value)
