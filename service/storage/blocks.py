"""Joins, cuts and encodes blocks of samples, for both stores."""

from collections.abc import Iterator, Sequence

import numpy as np

from faultwave.arrays import Floats
from service.storage.interface import Batch, StoredBlock


def to_bytes(samples: Floats) -> bytes:
    """Encode samples (rows, channels) as they are stored: row by row, in little-endian float64."""
    return samples.astype("<f8", copy=False).tobytes()


def from_bytes(content: bytes, rows: int) -> Floats:
    """Undo `to_bytes`, without a copy."""
    return np.frombuffer(content, "<f8").reshape(rows, -1)


def within(block: StoredBlock, start: int, end: int) -> StoredBlock:
    """Return the part of a block from the seq `start` to before `end`."""
    first = max(start, block.seq)
    return StoredBlock(first, block.samples[first - block.seq : end - block.seq], block.channels)


def runs_of(batch: Batch) -> Iterator[StoredBlock]:
    """Yield a batch's samples, joined as `runs` joins them."""
    return runs([StoredBlock(*block, batch.channels) for block in batch.blocks])


def runs(blocks: Sequence[StoredBlock]) -> Iterator[StoredBlock]:
    """Yield the same samples, in one block for each run that has no gap and no change of channels."""
    first = 0
    for index, block in enumerate(blocks, 1):
        if index == len(blocks) or (blocks[index].seq, blocks[index].channels) != (block.end, block.channels):
            if index - first == 1:
                yield block
            else:
                # np.concatenate would give up the interpreter, and winning it back from a busy event loop
                # for every stream makes a commit take seconds.
                content = b"".join([to_bytes(each.samples) for each in blocks[first:index]])
                samples = np.frombuffer(content, "<f8").reshape(-1, block.samples.shape[1])
                yield StoredBlock(blocks[first].seq, samples, block.channels)
            first = index
