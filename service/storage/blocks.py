"""Joining and cutting stored blocks."""

from collections.abc import Iterator, Sequence

import numpy as np

from service.storage.interface import Batch, StoredBlock


def within(block: StoredBlock, start: int, end: int) -> StoredBlock:
    """Its samples from `start` to before `end`."""
    first = max(start, block.seq)
    return StoredBlock(first, block.samples[first - block.seq : end - block.seq], block.channels)


def runs_of(batch: Batch) -> Iterator[StoredBlock]:
    return runs([StoredBlock(*block, batch.channels) for block in batch.blocks])


def runs(blocks: Sequence[StoredBlock]) -> Iterator[StoredBlock]:
    """The same samples, in one block for each run without a gap."""
    first = 0
    for index, block in enumerate(blocks, 1):
        if index == len(blocks) or (blocks[index].seq, blocks[index].channels) != (block.end, block.channels):
            if index - first == 1:
                yield block
            else:
                # np.concatenate would give up the interpreter, and winning it back from a busy event loop
                # for every stream makes a commit take seconds.
                content = b"".join(
                    [each.samples.astype("<f8", copy=False).tobytes() for each in blocks[first:index]]
                )
                samples = np.frombuffer(content, "<f8").reshape(-1, block.samples.shape[1])
                yield StoredBlock(blocks[first].seq, samples, block.channels)
            first = index
