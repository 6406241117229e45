"""Buckets of samples, each with the lowest and highest value of every signal, and how they are stored."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from faultwave import Kernels, Result
from faultwave.arrays import Floats, Integers
from service.errors import StorageError

_FORMAT = 1
_LARGEST = float(np.finfo(np.float32).max)


class Signal(NamedTuple):
    """A column of the envelope. Stored values stand for a signal only if all three parts are the same."""

    kind: str  # "channel", "estimate", "threshold", "exceeds" or "blind"; the last two are 0 or 1
    name: str
    unit: str


BLIND = Signal("blind", "", "")


@lru_cache(maxsize=64)
def _signals(
    channels: tuple[tuple[str, str], ...], estimates: tuple[tuple[str, str], ...]
) -> tuple[Signal, ...]:
    of_estimates = [
        Signal(kind, *each) for kind in ("estimate", "threshold", "exceeds") for each in estimates
    ]
    return (*(Signal("channel", *each) for each in channels), *of_estimates, BLIND)


def signals_of(kernels: Kernels) -> tuple[Signal, ...]:
    """The columns that `Buckets.of_samples` gives. Streams of one model share the tuple."""
    return _signals(
        tuple((each.name, each.unit) for each in kernels.channels),
        tuple((each.name, each.unit) for each in kernels.estimates),
    )


class Monitored:
    """Consecutive samples and what one monitor made of them, until they are put into buckets.

    It has room for a fixed number of rows. With hundreds of streams, many small arrays or a buffer that
    grows would leave the processor's cache, and take several times as long to fill, to join and to free.
    """

    def __init__(self, samples: Floats, result: Result, room: int = 0) -> None:
        self.seq, self.count, self.room = result.seq, 0, max(room, len(samples))
        shape = (self.room, result.estimates.shape[1])
        self._samples, self._estimates = np.empty((self.room, samples.shape[1])), np.empty(shape)
        self._exceeds = np.empty(shape, np.bool_)
        self._moving = result.thresholds_move
        self._thresholds = np.empty(shape) if self._moving else result.thresholds[:1]
        self.add(samples, result)

    def add(self, samples: Floats, result: Result) -> None:
        """Take the next samples, for which there must be room."""
        rows = slice(self.count, self.count + len(samples))
        self.count = rows.stop
        self._samples[rows], self._estimates[rows] = samples, result.estimates
        self._exceeds[rows] = result.exceeds
        if self._moving:
            self._thresholds[rows] = result.thresholds

    def extremes(self, edges: Integers) -> Floats:
        """(2, buckets, signals): each signal's lowest and highest value from each of these rows to the
        next.
        """
        estimates, exceeds = self._estimates[: self.count], self._exceeds[: self.count]
        of_samples, of_estimates = _extremes(self._samples[: self.count], edges), _extremes(estimates, edges)
        of_thresholds = _extremes(self._thresholds[: self.count], edges if self._moving else edges[:1])
        # As a rule nothing exceeds and nothing is blind, which takes much less time to see than to reduce.
        of_flags = np.zeros((2, len(edges), estimates.shape[1] + 1))
        if exceeds.any() or np.isnan(estimates).any():
            of_flags = _extremes(np.column_stack([exceeds, np.isnan(estimates).all(axis=1)]), edges)
        parts = [of_samples, of_estimates, np.broadcast_to(of_thresholds, of_estimates.shape), of_flags]
        return np.concatenate(parts, axis=2)


def _extremes(table: NDArray[Any], edges: Integers) -> Floats:
    """(2, buckets, columns): the lowest and highest finite value in the rows from each edge to the next."""
    values = np.array(table.T, np.float64, order="C")  # NumPy reduces rows several times faster
    values[np.isinf(values)] = np.nan
    return np.array([extreme.reduceat(values, edges, axis=1).T for extreme in (np.fmin, np.fmax)])


@dataclass(frozen=True)
class Buckets:
    """At least one bucket, in the order of their seqs. A value is NaN if its bucket has none."""

    signals: tuple[Signal, ...]
    starts: Integers  # (buckets,): the first seq of each
    ends: Integers  # (buckets,): the seq after its last
    low: NDArray[np.float32]  # (buckets, signals)
    high: NDArray[np.float32]  # (buckets, signals)

    @classmethod
    def of_samples(cls, signals: tuple[Signal, ...], monitored: Monitored, width: int) -> "Buckets":
        """Monitored samples, in buckets of `width` samples."""
        seq, count = monitored.seq, monitored.count
        edges = np.maximum(0, np.arange(-(seq % width), count, width))
        low, high = monitored.extremes(edges).clip(-_LARGEST, _LARGEST).astype(np.float32)
        return cls(signals, seq + edges, seq + np.append(edges[1:], count), low, high)

    @property
    def start(self) -> int:
        return int(self.starts[0])

    @property
    def end(self) -> int:
        return int(self.ends[-1])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, part: slice) -> "Buckets":
        return Buckets(self.signals, self.starts[part], self.ends[part], self.low[part], self.high[part])

    def within(self, start: int, end: int) -> "Buckets | None":
        """Those that have samples from `start` to before `end`, if any do."""
        first, last = np.searchsorted(self.ends, start, "right"), np.searchsorted(self.starts, end)
        return self[first:last] if first < last else None

    def followed_by(self, *later: "Buckets") -> "Buckets":
        """These and later ones of the same signals."""
        parts = (self, *later)
        return Buckets(
            self.signals,
            np.concatenate([each.starts for each in parts]),
            np.concatenate([each.ends for each in parts]),
            np.concatenate([each.low for each in parts]),
            np.concatenate([each.high for each in parts]),
        )

    def merged(self, width: int, breaks: Integers) -> "Buckets":
        """In buckets that begin at each multiple of `width`, and at each seq in `breaks`."""
        groups = self.starts // width + np.searchsorted(breaks, self.starts, "right")
        edges = np.flatnonzero(np.diff(groups, prepend=-1))
        low, high = np.fmin.reduceat(self.low, edges), np.fmax.reduceat(self.high, edges)
        return Buckets(self.signals, self.starts[edges], np.maximum.reduceat(self.ends, edges), low, high)

    def encoded(self) -> bytes:
        seqs = np.array([self.starts, self.ends], "<i8").tobytes()
        return msgspec.msgpack.encode(
            (_FORMAT, self.signals, seqs, np.array([self.low, self.high], "<f4").tobytes())
        )

    @classmethod
    def decoded(cls, content: bytes) -> "Buckets":
        version, *parts = msgspec.msgpack.decode(content)
        if version > _FORMAT:
            raise StorageError(
                f"A stream's history has format {version}, but this release knows only up to {_FORMAT}. "
                "Upgrade faultwave."
            )
        signals, seqs, values = parts
        starts, ends = np.frombuffer(seqs, "<i8").reshape(2, -1)
        low, high = np.frombuffer(values, "<f4").reshape(2, len(starts), -1)
        return cls(tuple(Signal(*each) for each in signals), starts, ends, low, high)
