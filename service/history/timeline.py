"""Reads a stream's clock, and its envelope between two real times."""

import math
import time

import numpy as np

from faultwave import Kernels
from faultwave.arrays import Floats
from service.storage.interface import Document, Head, Store
from service.streams.checkpoint import dating_in
from service.streams.envelope.buckets import BLIND, Buckets, Signal, signals_of
from service.streams.envelope.clock import Clock, Stretch, Timekeeper, continued
from service.streams.envelope.levels import (
    EVERY_SEQ,
    LEVELS,
    open_buckets,
    sealed_shelf,
    stored_stretches,
    width_of,
)
from service.streams.envelope.recorder import replayed_buckets

BUCKETS = 800  # in an answer, at most


async def clock_of(store: Store, log: str, head: Head, step: float) -> Clock:
    """A stream's clock. If no sample has been dated by its arrival yet, the last one counts as new."""
    recent = Timekeeper(step, head.checkpoint.get("clock")).recent
    if stretches := continued(await stored_stretches(store, log), recent):
        return Clock(stretches)
    if dating := dating_in(head.checkpoint):
        return Clock([Stretch(dating.since, dating.origin + dating.since * step, step, True)])
    return Clock([Stretch(head.next_seq, time.time(), step, False)])


class Timeline:
    """One reading of a stream's stored envelope."""

    def __init__(
        self, store: Store, log: str, kernels: Kernels, head: Head, clock: Clock, tips: list[Buckets | None]
    ) -> None:
        self.clock = clock
        self._store, self._log, self._kernels, self._head, self._tips = store, log, kernels, head, tips

    @classmethod
    async def open(cls, store: Store, log: str, kernels: Kernels) -> "Timeline":
        tips, head = await open_buckets(store, log), await store.head(log)
        return cls(store, log, kernels, head, await clock_of(store, log, head, kernels.step), tips)

    async def limits(self) -> tuple[float, float] | None:
        """The earliest and the latest time of which anything is kept."""
        seqs = [tip.start for tip in self._tips if tip]
        if self._unsaved < self._head.next_seq:
            seqs.append(self._unsaved)
        for level in range(LEVELS):
            seqs += [
                tile.start
                for tile in await self._store.tiles(self._log, sealed_shelf(level), 0, EVERY_SEQ, 1)
            ]
        if not seqs:
            return None
        first, end = min(seqs), self._head.next_seq
        inner = [
            each.seq + side for each in self.clock.stretches if first < each.seq < end for side in (-1, 0)
        ]
        times = self.clock.times_of(np.array([first, *inner, end]))
        return float(times.min()), float(times.max())

    async def between(self, start: float, end: float) -> Document:
        """The envelope in buckets of equal time. A stored bucket counts in each one that it touches."""
        step = self._kernels.step
        count = max(1, min(BUCKETS, math.floor((end - start) / (width_of(0, step) * step))))
        runs = self.clock.seqs_between(start, end, self._head.next_seq)
        wanted = sum(last - first for first, last in runs) / count
        level = max((each for each in range(LEVELS) if width_of(each, step) <= wanted), default=0)
        canvas = _Canvas(signals_of(self._kernels), start, (end - start) / count, count)
        for first, last in runs:
            for buckets in await self._buckets(level, first, last):
                canvas.paint(buckets, self.clock)
        return {"start": start, "end": end, "width": canvas.width, **canvas.document()}

    @property
    def _unsaved(self) -> int:
        """The seq from which the samples are not yet in the stored envelope."""
        tip = self._tips[0]
        return max(tip.end if tip else 0, int(self._head.checkpoint.get("enveloped", self._head.next_seq)))

    async def _buckets(self, level: int, start: int, end: int) -> list[Buckets]:
        """Buckets that cover these seqs: of this level, then finer for the newest and coarser for the
        oldest.
        """
        found, reached = [], start
        for finer in range(level, -1, -1):
            found += (some := await self._of_level(finer, reached, end))
            reached = some[-1].end if some else reached
        if (unsaved := max(self._unsaved, start)) < end:  # another node runs the stream
            cuts = [each.seq for each in self.clock.stretches]
            found += await replayed_buckets(self._store, self._log, self._kernels, self._head, unsaved, cuts)
        for coarser in range(level + 1, LEVELS):
            found = await self._of_level(coarser, start, min(found[0].start, end) if found else end) + found
        return found

    async def _of_level(self, level: int, start: int, end: int) -> list[Buckets]:
        if start >= end:
            return []
        tiles = await self._store.tiles(self._log, sealed_shelf(level), start, end)
        found: list[Buckets] = []
        for buckets in [*(Buckets.decoded(tile.content) for tile in tiles), self._tips[level]]:
            if buckets and (part := buckets.within(found[-1].end if found else start, end)):
                found.append(part)
        return found


class _Canvas:
    """The buckets of an answer. It has the present signals, and any earlier ones that are painted on it."""

    def __init__(self, signals: tuple[Signal, ...], start: float, width: float, count: int) -> None:
        self.width, self._start, self._present = width, start, signals
        self._covered = np.zeros(count, np.bool_)
        self._bounds = {signal: self._blank() for signal in signals}

    def _blank(self) -> Floats:
        """(2, buckets): the lowest and highest values."""
        return np.full((2, len(self._covered)), np.nan)

    def paint(self, buckets: Buckets, clock: Clock) -> None:
        count = len(self._covered)
        since, until = (
            (clock.times_of(seqs) - self._start) / self.width for seqs in (buckets.starts, buckets.ends - 1)
        )
        until = np.maximum(since, until)  # the clock may have been set back a little
        first, end = (
            np.floor(since).clip(0, count).astype(int),
            (np.floor(until) + 1).clip(0, count).astype(int),
        )
        lengths = end - first
        sources = np.repeat(np.arange(len(buckets)), lengths)
        places = np.arange(len(sources)) + np.repeat(end - np.cumsum(lengths), lengths)
        self._covered[places] = True
        for column, signal in enumerate(buckets.signals):
            if signal not in self._bounds:
                self._bounds[signal] = self._blank()
            low, high = self._bounds[signal]
            np.fmin.at(low, places, buckets.low[sources, column].astype(float))
            np.fmax.at(high, places, buckets.high[sources, column].astype(float))

    def document(self) -> Document:
        def described(signal: Signal) -> Document:
            return {
                "name": signal.name,
                "unit": signal.unit,
                "present": signal in self._present,
            } | self._range(signal)

        return {
            "gap": (~self._covered).tolist(),
            "blind": self._ever(BLIND),
            "channels": [described(each) for each in self._bounds if each.kind == "channel"],
            "estimates": [
                described(each)
                | {
                    "threshold": self._range(each._replace(kind="threshold")),
                    "exceeds": self._ever(each._replace(kind="exceeds")),
                }
                for each in self._bounds
                if each.kind == "estimate"
            ],
        }

    def _range(self, signal: Signal) -> Document:
        low, high = (
            [None if math.isnan(x) else float(f"{x:.7g}") for x in row]
            for row in self._bounds[signal].tolist()
        )
        return {"low": low, "high": high}

    def _ever(self, signal: Signal) -> list[bool]:
        flags: list[bool] = (self._bounds[signal][1] > 0).tolist()
        return flags
