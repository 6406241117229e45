"""Past estimates. They are not stored, but worked out again from the stored samples."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator

import numpy as np

from faultwave import Kernels, Monitor
from faultwave.arrays import Floats
from faultwave.monitoring.monitor import Result
from service.storage import Block, Store, StoredBlock
from service.streams.checkpoint import arranged, channel_keys

_ROWS = 8192  # filtered between two turns of the event loop


def past_results(
    store: Store, log: str, kernels: Kernels, start: int, end: int
) -> AsyncGenerator[tuple[Block, Result]]:
    """The stored samples from `start` to before `end`, with what these kernels make of them."""
    # The second window gives the values to bridge from.
    first = max(0, start - 2 * len(kernels.taps) - kernels.bridge)
    return replayed(store.samples(log, first), Monitor(kernels, start=first), start, end)


async def replayed(
    blocks: AsyncIterator[StoredBlock], monitor: Monitor, start: int, end: int
) -> AsyncGenerator[tuple[Block, Result]]:
    """The samples before `start` only warm the monitor up."""
    async for block in joined(blocks, channel_keys(monitor.kernels), end):
        monitor.skip(block.seq - monitor.next_seq)
        early = max(0, start - block.seq)
        monitor.push(block.samples[:early])
        if len(late := block.samples[early:]):
            yield Block(block.seq + early, late), monitor.push(late)
        await asyncio.sleep(0)


async def joined(
    blocks: AsyncIterator[StoredBlock], channels: tuple[str, ...], end: int
) -> AsyncIterator[Block]:
    """The samples before `end` in blocks of one handy size, since a filter is slow on many small ones."""
    parts: list[Floats] = []
    first = next_seq = 0
    async for block in blocks:
        if block.seq >= end:
            break
        samples = arranged(block, channels).samples[: end - block.seq]
        for offset in range(0, len(samples), _ROWS):
            seq, part = block.seq + offset, samples[offset : offset + _ROWS]
            if parts and (seq != next_seq or seq + len(part) - first > _ROWS):
                yield Block(first, np.concatenate(parts))
                parts = []
            first, next_seq = first if parts else seq, seq + len(part)
            parts.append(part)
    if parts:
        yield Block(first, np.concatenate(parts))
