"""Past estimates. They are not stored, but worked out again from the stored samples."""

import asyncio
from collections.abc import AsyncGenerator

from faultwave import Kernels, Monitor
from faultwave.monitor import Result
from service.checkpoint import arranged, channel_keys
from service.storage import Block, Store


async def past_results(
    store: Store, log: str, kernels: Kernels, start: int, end: int
) -> AsyncGenerator[tuple[Block, Result]]:
    """The stored samples from `start` to before `end`, with what these kernels make of them."""
    # The second window gives the values to bridge from.
    monitor = Monitor(kernels, start=max(0, start - 2 * len(kernels.taps) - kernels.bridge))
    channels = channel_keys(kernels)
    async for block in store.samples(log, monitor.next_seq):
        if block.seq >= end:
            return
        monitor.skip(block.seq - monitor.next_seq)
        samples = arranged(block, channels).samples[: end - block.seq]
        early = max(0, start - block.seq)
        monitor.push(samples[:early])
        if len(samples) > early:
            yield Block(block.seq + early, samples[early:]), monitor.push(samples[early:])
        await asyncio.sleep(0)
