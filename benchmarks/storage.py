"""What the SQLite store costs in disk, in writes and in CPU. Linux only.

The store is real and syncs every commit, but its clock is simulated, so that minutes pass in seconds. The
streams have the benchmark's checkpoints and envelopes, and no monitors. The temporary folder must be on a
disk.
"""

import asyncio
import gc
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch
from uuid import uuid4

import numpy as np

from benchmarks.figures import Figure
from benchmarks.load import quiet_samples
from benchmarks.serving import benchmark_kernels
from faultwave import Monitor
from faultwave.monitoring.saved_state import SavedState
from service.storage.database import FILE_NAME
from service.storage.interface import Batch, Block, Document, Tile
from service.storage.sqlite import SqliteStore
from service.storage.stamps import open_read_only
from service.streams import checkpoint
from service.streams.committer import LONGEST_INTERVAL
from service.streams.envelope.buckets import Buckets, signals_of
from service.streams.envelope.clock import Stretch
from service.streams.envelope.levels import LEVELS, Levels, prune_envelopes, width_of

_WINDOW = 10_000  # samples between a stream's snapshots
_SAVING, _PRUNING, _RETENTION = 30.0, 10.0, 60.0  # seconds


@cache
def _state() -> SavedState:
    """That of a monitor that has run for some windows."""
    kernels = benchmark_kernels()
    state = SavedState.of_new(monitor := Monitor(kernels))
    for _ in range(2):
        monitor.push(quiet_samples(len(kernels.taps), len(kernels.channels)))
        state = state.updated(monitor, eventful=False)
    return state


@dataclass
class _Stream:
    """A stand-in for a running stream."""

    log: str
    phase: float  # from 0 to 1; it keeps the streams from doing things at the same time
    levels: Levels
    position: int = 0
    next_seq: int = 0
    enveloped: int = 0


class _Plant:
    """Streams that send frames of `rows` samples to a store, with a sample every `step` seconds."""

    def __init__(self, folder: Path, streams: int, rows: int, step: float) -> None:
        kernels = benchmark_kernels()
        self.folder, self.store, self.step = folder, SqliteStore(folder), step
        self.now = self.frames = 0.0
        self.commits: list[float] = []  # the seconds that each took
        self.append_cpu = self.prune_cpu = 0.0
        self.frame = quiet_samples(rows, len(kernels.channels))
        self.streams = []
        for index in range(streams):
            levels = Levels(log := uuid4().hex, step, [None] * LEVELS, [Stretch(0, 0.0, step, False)])
            self.streams.append(_Stream(log, index / streams, levels))
        self._setup, self._signals = checkpoint.describe("benchmark", kernels), signals_of(kernels)
        self._channels, self._state = checkpoint.channel_keys(kernels), _state()

    async def run(self, seconds: float, interval: float) -> None:
        """Commit at this interval, store the envelopes and prune."""
        for _ in range(round(seconds / interval)):
            before, self.now = self.now, self.now + interval
            await self._commit()
            if before // 0.5 < self.now // 0.5:
                span = _SAVING / self.step
                due = [each for each in self.streams if _turn(each, span) > _turn(each, span, each.enveloped)]
                if tiles := [tile for stream in due for tile in self._envelope(stream)]:
                    await self.store.put_tiles(tiles)
            if before // _PRUNING < self.now // _PRUNING:
                cpu = time.process_time()
                await self.store.prune(self.now - (_RETENTION if len(self.frame) > 1 else 86_400))
                await prune_envelopes(self.store, 365 * 86_400)
                self.prune_cpu += time.process_time() - cpu

    async def _commit(self) -> None:
        rows, sent = len(self.frame), []
        for stream in self.streams:
            end = int(self.now / self.step / rows + stream.phase) * rows
            if blocks := [Block(seq, self.frame) for seq in range(stream.next_seq, end, rows)]:
                stream.next_seq, self.frames = end, self.frames + len(blocks)
                sent.append((stream, blocks, _turn(stream, _WINDOW)))
        cpu, began = time.process_time(), time.perf_counter()
        outcomes = await self.store.append([self._batch(*each) for each in sent])
        self.append_cpu += time.process_time() - cpu
        self.commits.append(time.perf_counter() - began)
        for (stream, _, _), outcome in zip(sent, outcomes, strict=True):
            assert outcome
            stream.position = outcome.position

    def _batch(self, stream: _Stream, blocks: list[Block], window: int) -> Batch:
        """The checkpoint changes with each window and with each envelope, as a quiet stream's does."""
        clock = {"recent": [[0, 0.0, self.step, False]], "firm": window, "set_at": 0.0}
        envelope: Document = {"clock": clock, "enveloped": stream.enveloped}
        return Batch(
            log=stream.log,
            expected=stream.position,
            next_seq=stream.next_seq,
            blocks=blocks,
            channels=self._channels,
            keep_from=int((window - 1 - stream.phase) * _WINDOW),
            checkpoint=checkpoint.make(self._setup, self.step, False, self._state, None, {}, None, envelope),
        )

    def _envelope(self, stream: _Stream) -> list[Tile]:
        starts = np.arange(stream.enveloped, stream.next_seq, width_of(0, self.step))
        values = np.ones((len(starts), len(self._signals)), np.float32)
        stream.levels.add(
            Buckets(self._signals, starts, np.append(starts[1:], stream.next_seq), values, values)
        )
        tiles, stream.enveloped = stream.levels.unstored(), stream.next_seq
        stream.levels.stored()
        return tiles


def _turn(stream: _Stream, span: float, seq: int | None = None) -> int:
    """How often something that happens every `span` samples has happened by a seq, or by now."""
    return int((stream.next_seq if seq is None else seq) / span + stream.phase)


@asynccontextmanager
async def _plant(streams: int, rows: int = 32, step: float = 0.003) -> AsyncIterator[_Plant]:
    with TemporaryDirectory() as folder:
        plant = _Plant(Path(folder), streams, rows, step)
        with patch("time.time", lambda: plant.now):
            try:
                yield plant
            finally:
                await plant.store.close()


def _written() -> int:
    """The bytes that this process has sent to the disk."""
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["write_bytes"])


async def _disk(streams: int, seconds: float) -> Figure:
    """The growth of the database's pages in use, once the journal has its full size."""
    async with _plant(streams, rows=1, step=0.1) as plant:
        await plant.run(_SAVING, 0.1)
        (size, tiles), frames = _sizes(plant.folder), plant.frames
        await plant.run(seconds, 0.1)
        (later, later_tiles), frames = _sizes(plant.folder), plant.frames - frames
    each, envelope = (later - size) / frames, (later_tiles - tiles) / frames
    what = f"Disk for a 32-byte sample that comes alone at 10 Hz, {streams} stream{'s' * (streams > 1)}"
    return Figure(what, each, "bytes", f"{envelope:.0f} of them are its envelope", "at most 64", each <= 64)


def _sizes(folder: Path) -> tuple[int, int]:
    """The bytes of all pages in use, and those of the envelopes' content."""
    with closing(open_read_only(folder / FILE_NAME)) as db:
        size, tiles = db.execute(
            "SELECT (page_count - freelist_count) * page_size, (SELECT sum(length(content)) FROM tiles) "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        ).fetchone()
    return size, tiles


async def _writes() -> Figure:
    async with _plant(300) as plant:
        await plant.run(_RETENTION + 2 * _PRUNING + 1, LONGEST_INTERVAL)  # until pruning keeps pace
        written, frames, plant.prune_cpu = _written(), plant.frames, 0.0
        await plant.run(_SAVING + _PRUNING, LONGEST_INTERVAL)
        written, frames = _written() - written, plant.frames - frames
    ratio = written / (frames * plant.frame.nbytes)
    beside = f"pruning takes {plant.prune_cpu / frames * 1e6:.1f} µs of CPU a frame"
    what = "Bytes written for each byte of samples, 300 streams"
    return Figure(what, ratio, "bytes", beside, "at most 3", 1 <= ratio <= 3)


async def _cpu(streams: int) -> list[Figure]:
    async with _plant(streams) as plant:
        await plant.run(_SAVING, LONGEST_INTERVAL)
        cpu, some = time.process_time(), plant.streams[:: streams // 10]
        rows = sum([len(block.samples) for each in some async for block in plant.store.samples(each.log)])
        reading = (time.process_time() - cpu) / rows * _WINDOW * 1e3
    each = plant.append_cpu / plant.frames * 1e6
    median, p99 = np.percentile(plant.commits, [50, 99]) * 1e3
    what = f"CPU to build a batch and append it, for each 1 kB frame, {streams:,} streams"
    figure = Figure(what, each, "µs", f"a commit takes {median:.0f} ms, p99 {p99:.0f} ms")
    return [
        replace(figure, target="at most 15", met=each <= 15) if streams >= 500 else figure,
        Figure(f"CPU to read 10,000 samples of one of {streams:,} streams", reading, "ms"),
    ]


def run() -> Iterator[Figure]:
    _state()
    thresholds = gc.get_threshold()
    gc.freeze()  # as `faultwave serve` does
    gc.set_threshold(20_000)
    try:
        yield asyncio.run(_disk(1, 256.0))
        yield asyncio.run(_disk(100, 89.6))
        yield asyncio.run(_writes())
        for streams in (100, 1000):
            yield from asyncio.run(_cpu(streams))
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)
