"""Collects what a running stream's monitor shows, for the envelope.

The envelope is stored only now and then, apart from the commits, and never ahead of them. What a crash
loses of it is worked out again from the stored samples.
"""

import asyncio
import time
import zlib
from collections.abc import Sequence
from contextlib import AsyncExitStack
from itertools import groupby, pairwise
from operator import attrgetter

import numpy as np

from faultwave import Kernels, Monitor, Result
from faultwave.monitoring.result import rows_of
from faultwave.monitoring.saved_state import warm_monitor_start
from service.storage.interface import Block, Document, Head, Store, Tile
from service.streams.checkpoint import Dating, new_monitor
from service.streams.envelope.buckets import Buckets, Monitored, signals_of
from service.streams.envelope.clock import Timekeeper, continued
from service.streams.envelope.levels import LEVELS, Levels, open_buckets, stored_stretches, width_of
from service.streams.recovery import Recovered
from service.streams.replay import replayed

_FRAMES, _ROWS = 64, 2048  # that are put into buckets at once, which costs little more than one frame would
_MOST_BUCKETS = 4096  # that wait, before they are stored early
_RECENT_STRETCHES = 4  # that stay in the checkpoint


class Recorder:
    """The envelope and the clock of one stream, from the point in its log at which it was recovered."""

    def __init__(self, store: Store, log: str, recovered: Recovered) -> None:
        head, kernels = recovered.head, recovered.monitor.kernels
        self.timekeeper = Timekeeper(kernels.step, head.checkpoint.get("clock"))
        self.saved_at = time.monotonic()
        # The envelope is known to be stored up to this seq.
        self.saved_seq: int = head.checkpoint.get("enveloped", head.next_seq)
        self.lock = asyncio.Lock()
        self._store, self._log, self._step = store, log, kernels.step
        self._width = width_of(0, kernels.step)
        # Until the levels are read from the store, they are None. A new stream has none to read.
        self._levels = None if head.next_seq else Levels(log, kernels.step, [None] * LEVELS, [])
        self._recovered = recovered if head.next_seq else None  # until then
        self._monitored: Monitored | None = None  # the samples that are in no bucket yet
        self._buckets: list[Buckets] = []
        self._next_seq = head.next_seq
        # Streams that run in step reduce at different frames, since all at once would hold up the loop.
        self._share = 1 - zlib.crc32(log.encode()) / 2**33  # of the rows, from a half to all
        self._arrival: float = head.note.get("arrived") or 0.0
        self._signals = signals_of(kernels)
        self._prepared = self._stretches = 0  # the seq and the recent stretches that `prepare` last reached

    def add(self, block: Block, result: Result, dating: Dating | None) -> None:
        """Take samples that have just arrived, and what the monitor made of them."""
        seq, end, keeper = block.seq, block.end, self.timekeeper
        stretches = len(keeper.recent)
        if dating:
            keeper.dated(seq, dating.origin)
        else:
            now = time.time()
            # How long a stream had been on time before a restart is not known, so its dates become firm.
            keeper.arrived(seq, end, seq - self._next_seq, now, self._arrival or now)
            self._arrival = now
        monitored = self._monitored
        follows = seq == self._next_seq and len(keeper.recent) <= stretches
        if monitored and follows and end - monitored.seq <= monitored.room:
            monitored.add(block.samples, result)
        else:
            self.reduce()
            room = int(self._share * min(_ROWS, _FRAMES * (end - seq)))
            self._monitored = Monitored(block.samples, result, room)
            if end - seq >= _ROWS:
                self.reduce()
        self._next_seq = end

    def reduce(self) -> None:
        """Put the samples that wait into buckets.

        Call this whenever the monitor's fixed thresholds change.
        """
        if self._monitored:
            self._buckets.append(Buckets.of_samples(self._signals, self._monitored, self._width))
            self._monitored = None

    def follow(self, monitor: Monitor) -> None:
        """Go on with a monitor that has other kernels."""
        self.reduce()
        self._signals = signals_of(monitor.kernels)

    def checkpoint(self) -> Document:
        """What the stream's checkpoint keeps, which is nothing before the first sample."""
        clock = self.timekeeper.saved()
        return {"clock": clock, "enveloped": self.saved_seq} if clock else {}

    @property
    def behind(self) -> bool:
        """Whether the stored envelope may lack any samples."""
        return self.saved_seq < self._next_seq

    @property
    def urgent(self) -> bool:
        """Whether to store it without waiting for its turn."""
        owed = self._recovered is not None and self.saved_seq < self._recovered.head.next_seq
        return owed or sum(map(len, self._buckets)) > _MOST_BUCKETS

    async def prepare(self, stored_seq: int) -> list[Tile]:
        """The tiles that bring the envelope up to the samples that are stored.

        Hold the lock until `saved`.
        """
        levels = self._levels = self._levels or await self._load()
        levels.set_clock(continued(levels.stretches, self.timekeeper.recent))
        stored = [each for each in self._buckets if each.end <= stored_seq]
        del self._buckets[: len(stored)]
        for _, alike in groupby(stored, key=attrgetter("signals")):
            levels.add(Buckets.followed_by(*alike))
        reduced = self._monitored.seq if self._monitored else self._next_seq
        self._prepared = self._buckets[0].start if self._buckets else min(stored_seq, reduced)
        self._stretches = len(self.timekeeper.recent)
        return levels.unstored()

    def saved(self) -> None:
        """The tiles of `prepare` are stored."""
        if self._levels:
            self._levels.stored()
            recent = self.timekeeper.recent
            del recent[: max(0, min(self._stretches, len(recent)) - _RECENT_STRETCHES)]
            self.saved_seq, self.saved_at = max(self.saved_seq, self._prepared), time.monotonic()

    async def _load(self) -> Levels:
        """Read the open tiles, and add the stored samples that they lack."""
        store, log = self._store, self._log
        levels = Levels(log, self._step, await open_buckets(store, log), await stored_stretches(store, log))
        levels.set_clock(continued(levels.stretches, self.timekeeper.recent))
        if recovered := self._recovered:
            head, kernels = recovered.head, recovered.monitor.kernels
            missing = await replayed_buckets(
                store, log, kernels, head, max(levels.end, self.saved_seq), self._cuts()
            )
            for buckets in missing:
                levels.add(buckets if head.checkpoint["setup"] == recovered.setup else _channels_of(buckets))
        self._recovered = None
        return levels

    def _cuts(self) -> list[int]:
        return [each.seq for each in self.timekeeper.recent]


async def replayed_buckets(
    store: Store, log: str, kernels: Kernels, head: Head, start: int, cuts: Sequence[int]
) -> list[Buckets]:
    """The finest buckets of the stored samples from `start` to a head. A bucket begins at each of `cuts`."""
    if start >= head.next_seq:
        return []
    monitor = new_monitor(head.checkpoint, kernels, warm_monitor_start(kernels, start))
    signals, width, found = signals_of(kernels), width_of(0, kernels.step), []
    async for block, result in replayed(store.samples(log, monitor.next_seq), monitor, start, head.next_seq):
        inner = [seq - block.seq for seq in cuts if block.seq < seq < block.end]
        for first, end in pairwise([0, *inner, len(block.samples)]):
            part = rows_of(result, first, end)
            found.append(Buckets.of_samples(signals, Monitored(block.samples[first:end], part), width))
    return found


def _channels_of(buckets: Buckets) -> Buckets:
    """Without the estimates, for samples whose kernels are gone."""
    others = np.array([each.kind != "channel" for each in buckets.signals])
    buckets.low[:, others] = buckets.high[:, others] = np.nan
    return buckets


async def save_envelopes(store: Store, recorders: Sequence[tuple[Recorder, int]]) -> None:
    """Store in one write what these recorders have reduced, each up to the seq that its log has reached."""
    async with AsyncExitStack() as stack:
        tiles = []
        for recorder, stored_seq in sorted(recorders, key=lambda each: id(each[0])):  # one order of locking
            await stack.enter_async_context(recorder.lock)
            tiles += await recorder.prepare(stored_seq)
            await asyncio.sleep(0)  # samples go first
        if tiles:
            await store.put_tiles(tiles)
        for recorder, _ in recorders:
            recorder.saved()
