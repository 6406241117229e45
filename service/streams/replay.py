"""Running a monitor over stored samples, to recover a stream or to work out its past estimates."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator

import numpy as np

from faultwave import Kernels, Monitor, Result
from faultwave.arrays import Floats
from faultwave.estimators.registry import timing_of
from service.storage.blocks import within
from service.storage.interface import Block, StoredBlock
from service.streams.checkpoint import arranged, channel_keys

_ROWS, _MOST_ROWS = 8192, 1 << 17  # filtered between two turns of the event loop
_FEWER_ROWS = 1024  # where thresholds move, as each sample then costs much more


class Bookmark:
    """Keeps the place in one reading of a log, so that a replay can pause without searching the log again."""

    def __init__(self, blocks: AsyncIterator[StoredBlock]) -> None:
        self._blocks = blocks
        self._rest: StoredBlock | None = None  # read, but not yet given out

    async def until(self, end: int) -> AsyncIterator[StoredBlock]:
        """The samples from where the last call ended to before `end`."""
        while block := self._rest or await anext(self._blocks, None):
            self._rest = within(block, end, block.end) if block.end > end else None
            if block.seq < end:
                yield within(block, block.seq, end)
            if block.end >= end:
                return


def rows_at_once(kernels: Kernels) -> int:
    """How many samples to replay in one push. A long window is filtered much faster in long pieces."""
    if kernels.thresholds_move:
        return _FEWER_ROWS
    return min(max(_ROWS, timing_of(kernels).memory // 2), _MOST_ROWS)


async def replayed(
    blocks: AsyncIterator[StoredBlock], monitor: Monitor, start: int, end: int
) -> AsyncGenerator[tuple[Block, Result]]:
    """The samples from `start` to before `end`, with their results. Earlier ones only warm the monitor up."""
    async for block in joined(blocks, channel_keys(monitor.kernels), end, rows_at_once(monitor.kernels)):
        monitor.skip(block.seq - monitor.next_seq)
        early = max(0, start - block.seq)
        monitor.push(block.samples[:early])
        if len(late := block.samples[early:]):
            yield Block(block.seq + early, late), monitor.push(late)
        await asyncio.sleep(0)


async def joined(
    blocks: AsyncIterator[StoredBlock], channels: tuple[str, ...], end: int, rows: int = _ROWS
) -> AsyncIterator[Block]:
    """The samples before `end` in blocks of one handy size, since a filter is slow on many small ones."""
    parts: list[Floats] = []
    first = next_seq = 0
    async for block in blocks:
        if block.seq >= end:
            break
        samples = arranged(block, channels).samples[: end - block.seq]
        for offset in range(0, len(samples), rows):
            seq, part = block.seq + offset, samples[offset : offset + rows]
            if parts and (seq != next_seq or seq + len(part) - first > rows):
                yield Block(first, np.concatenate(parts))
                parts = []
            first, next_seq = first if parts else seq, seq + len(part)
            parts.append(part)
    if parts:
        yield Block(first, np.concatenate(parts))
