"""Pushes the blocks of many streams in one call.

Most of a small push's time goes to calls into NumPy. Streams of one model share those calls.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from faultwave.arrays import Floats
from faultwave.monitoring.monitor import Monitor, model_of, push_alike
from faultwave.monitoring.result import Result

_FLOAT = np.dtype(np.float64)
_FEWEST = 6  # streams; fewer are quicker alone
_MOST = 512  # streams at once, which bounds the scratch memory
_LONGEST = 256  # samples; a longer block has little to gain


def push_together(monitors: Sequence[Monitor], blocks: Sequence[Floats]) -> list[Result]:
    """What pushing each (n, channels) block to its monitor gives, up to rounding in the estimates.

    No monitor may stand in the list twice. A block of the wrong shape raises as it does in `Monitor.push`,
    and then some of the others have been pushed. Unless BLAS is held to one thread, it may start more.
    """
    if len(set(monitors)) != len(monitors):
        raise ValueError("A monitor stands in the list twice. Join its blocks into one.")
    alike: dict[object, list[int]] = defaultdict(list)
    for index, (monitor, block) in enumerate(zip(monitors, blocks, strict=True)):
        plain = type(block) is np.ndarray and block.dtype is _FLOAT
        alike[model_of(monitor), block.shape if plain else None].append(index)
    results: dict[int, Result] = {}
    for indices in alike.values():
        if len(indices) < _FEWEST or not _can_join(monitors[indices[0]], blocks[indices[0]]):
            results.update((index, monitors[index].push(blocks[index])) for index in indices)
            continue
        batches = -(-len(indices) // _MOST)
        for batch in (indices[first::batches] for first in range(batches)):
            samples = np.array([blocks[index] for index in batch])
            results.update(zip(batch, push_alike([monitors[index] for index in batch], samples), strict=True))
    return [results[index] for index in range(len(monitors))]


def _can_join(monitor: Monitor, block: Floats) -> bool:
    """Whether the monitor can go with others, and the block is a short array of rows of floats."""
    if not model_of(monitor) or type(block) is not np.ndarray or block.dtype is not _FLOAT:
        return False
    return block.shape[1:] == (len(monitor.kernels.channels),) and 0 < len(block) <= _LONGEST
