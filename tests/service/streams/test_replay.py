"""Pausing in one reading of a log."""

import numpy as np
import pytest

from service.storage.interface import StoredBlock
from service.streams.replay import Bookmark

SPANS = [(0, 10), (10, 20), (30, 40)]


async def blocks():
    for start, end in SPANS:
        yield StoredBlock(start, np.arange(start, end, dtype=float)[:, None], ("a",))


@pytest.mark.parametrize("stops", [(0, 0, 40), (3, 7, 7, 35), (10, 20, 30, 40), (22, 25, 31, 50, 60)])
async def test_each_sample_is_given_once_before_its_stop(stops):
    bookmark, reached = Bookmark(blocks()), 0
    for stop in stops:
        given = [
            pair async for block in bookmark.until(stop) for pair in enumerate(block.samples[:, 0], block.seq)
        ]
        assert given == [(seq, seq) for span in SPANS for seq in range(*span) if reached <= seq < stop]
        reached = stop
