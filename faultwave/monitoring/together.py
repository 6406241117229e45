"""Pushes the blocks of many streams in one call.

Most of a small push's time goes to calls into NumPy. Streams of one model share those calls.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from faultwave.arrays import Floats
from faultwave.monitoring.monitor import Monitor, model_of, push_alike
from faultwave.monitoring.result import Result

_FEWEST = 4  # streams; fewer are quicker alone
_MOST = 64  # streams at once, so that their windows stay in the processor's cache
_LONGEST = 256  # samples; a longer block has little to gain


def push_together(monitors: Sequence[Monitor], blocks: Sequence[Floats]) -> list[Result]:
    """What pushing each (n, channels) block to its monitor gives, up to rounding in the estimates.

    No monitor may stand in the list twice. A block of the wrong shape raises as it does in `Monitor.push`,
    and then some of the others have been pushed. Unless BLAS is held to one thread, it may start more.
    """
    if len(set(monitors)) != len(monitors):
        raise ValueError("A monitor stands in the list twice. Join its blocks into one.")
    alike: dict[object, list[int]] = defaultdict(list)
    results: dict[int, Result] = {}
    for index, (monitor, block) in enumerate(zip(monitors, blocks, strict=True)):
        if (model := model_of(monitor)) and type(block) is np.ndarray:
            alike[model, block.shape, block.dtype].append(index)
        else:
            results[index] = monitor.push(block)
    for indices in alike.values():
        if len(indices) < _FEWEST or not _is_short_block(blocks[indices[0]], monitors[indices[0]]):
            results.update((index, monitors[index].push(blocks[index])) for index in indices)
            continue
        batches = -(-len(indices) // _MOST)
        for batch in (indices[first::batches] for first in range(batches)):
            samples = np.array([blocks[index] for index in batch])
            results.update(zip(batch, push_alike([monitors[index] for index in batch], samples), strict=True))
    return [results[index] for index in range(len(monitors))]


def _is_short_block(block: Floats, monitor: Monitor) -> bool:
    width = len(monitor.kernels.channels)
    return block.dtype == np.float64 and block.shape[1:] == (width,) and 0 < len(block) <= _LONGEST
