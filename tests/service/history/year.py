"""Fills a store with a year of a stream's history, without a year of samples.

    python -m tests.service.history.year DATA_FOLDER STREAM

does so for a stream that has had no samples yet, while its service is stopped.
"""

import asyncio
import sys
import time
from pathlib import Path

import numpy as np

from service.node import Standalone
from service.settings import Settings
from service.storage.interface import Batch
from service.storage.sqlite import SqliteStore
from service.streams.envelope.buckets import Buckets, signals_of
from service.streams.envelope.clock import Stretch
from service.streams.envelope.levels import KEPT, LEVELS, Levels, width_of

YEAR = 365 * 86_400.0
PEAK_AGO = 100 * 86_400.0  # the first estimate is then at 5 times its threshold, for one bucket
GAP_AGO = (200 * 86_400.0, 197 * 86_400.0)


async def fill_year(store, log, kernels, now):
    """Write the tiles that a year up to `now` leaves after pruning, and return their bytes.

    The channels swing daily about their offsets. The stream goes on from the seq at which the year ends.
    """
    step = kernels.step
    end = round(YEAR / step)
    await store.append([Batch(log=log, expected=0, next_seq=end)])
    levels = Levels(log, step, [None] * LEVELS, [])
    levels.set_clock([Stretch(0, now - end * step, step, False)])
    # Each level is given only the time that no finer one covers, and passes it on to the coarser ones.
    since = 0
    for level in (3, 2, 1, 0):
        width = width_of(level, step)
        until = (end - round(KEPT[level - 1] / step)) // width * width if level else end
        if since < until:
            levels.add(_buckets(kernels, since, until, width, end), level)
            since = until
    tiles = levels.unstored()
    await store.put_tiles(tiles)
    return sum(len(tile.content) for tile in tiles)


def _buckets(kernels, start, end, width, last):
    starts = np.arange(start, end, width)
    ago = (last - starts) * kernels.step
    sent = (ago > GAP_AGO[0]) | (ago < GAP_AGO[1])
    starts, ago = starts[sent], ago[sent]
    noise = np.random.default_rng(start).uniform(0.1, 0.3, (len(starts), 1))
    thresholds = kernels.thresholds * np.ones_like(noise)
    size = np.maximum(np.abs(kernels.offsets), 1) * 0.05
    middle = kernels.offsets + size * np.sin(ago[:, None] * 2 * np.pi / 86_400)
    flags = np.zeros((len(starts), len(kernels.estimates) + 1))
    low, high = (
        np.hstack([middle + side * noise * size, side * noise * thresholds, thresholds, flags]).astype(
            np.float32
        )
        for side in (-1, 1)
    )
    peak = (ago >= PEAK_AGO) & (ago - width * kernels.step < PEAK_AGO)
    high[peak, len(kernels.channels)] = 5 * kernels.thresholds[0]
    high[peak, -flags.shape[1]] = 1
    return Buckets(signals_of(kernels), starts, np.minimum(starts + width, end), low, high)


async def fill_folder(data, stream, now=None):
    """Give a year to a stream in the data folder of a stopped service."""
    store = SqliteStore(data)
    try:
        deployment = Standalone(store, Settings(data=data))
        await deployment.start()
        known = deployment.streams.get(stream)
        return await fill_year(store, known.log, known.kernels, now or time.time())
    finally:
        await store.close()


if __name__ == "__main__":
    print(f"{asyncio.run(fill_folder(Path(sys.argv[1]), sys.argv[2])) / 1e6:.1f} MB")
