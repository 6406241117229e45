"""The envelope through crashes and a change of nodes, in every store."""

import numpy as np
import pytest

from faultwave import Monitor
from service.errors import StorageError
from service.history.keeper import EnvelopeKeeper
from service.history.timeline import Timeline
from service.storage.interface import Block
from service.streams.committer import Committer
from service.streams.envelope.buckets import Buckets
from service.streams.envelope.levels import EVERY_SEQ, open_buckets, sealed_shelf, width_of
from tests.service.support import healthy, open_stream, small_kernels


async def assert_level(store, level, table):
    """The level has each bucket once, with the extremes of its rows. Returns the seq at which it ends."""
    sealed = [
        Buckets.decoded(tile.content) for tile in await store.tiles("log", sealed_shelf(level), 0, EVERY_SEQ)
    ]
    tiles, width = [*sealed, (await open_buckets(store, "log"))[level]], width_of(level, 0.01)
    starts, low, high = (
        np.concatenate([getattr(each, key) for each in tiles]) for key in ("starts", "low", "high")
    )
    end = tiles[-1].end
    assert starts.tolist() == list(range(0, end, width))
    for found, pick in ((low, np.nanmin), (high, np.nanmax)):
        expected = [pick(table[start : min(start + width, end)], axis=0) for start in starts]
        np.testing.assert_allclose(found[:, :5], expected, atol=1e-6)
    return end


async def test_crashes_leave_neither_holes_nor_doubles(store, monkeypatch):
    samples, put_tiles = healthy(120_000), store.put_tiles
    table = np.hstack([samples, Monitor(small_kernels()).push(samples).estimates])
    # Each life ends after writing this many of its tiles.
    for first, written in zip(range(0, 120_000, 24_000), (99, 0, 2, 4, 99), strict=True):
        committer = Committer(store)
        stream = await open_stream(store, committer, small_kernels())
        for seq in range(first, first + 24_000, 750):
            stream.push(Block(seq, samples[seq : seq + 750]))

        async def put_some(tiles, written=written):
            await put_tiles(tiles[:written])
            raise StorageError("killed")

        monkeypatch.setattr(store, "put_tiles", put_some)
        with pytest.raises(StorageError):
            await EnvelopeKeeper(store, committer, dict).save([stream])
        stream.push(Block(first + 24_000, np.full((3000, 3), 0.9)))  # never stored, so it must not show

        # Another node sees all that is stored, though the tiles may lack it.
        timeline = await Timeline.open(store, "log", small_kernels())
        history = await timeline.between(*await timeline.limits())
        assert not any(history["gap"])
        assert max(history["estimates"][0]["high"]) == pytest.approx(np.nanmax(table[: first + 24_000, 3]))
    assert [await assert_level(store, level, table) for level in range(3)] == [120_000, 115_200, 102_400]


async def test_the_last_samples_are_not_pruned_before_they_are_in_the_envelope(store):
    samples, committer = healthy(3000), Committer(store)
    stream = await open_stream(store, committer, small_kernels())
    for seq in range(0, 3000, 500):
        stream.push(Block(seq, samples[seq : seq + 500]))
        await committer.flush()
    await store.prune(2e9)
    stream = await open_stream(store, committer, small_kernels())
    await EnvelopeKeeper(store, committer, lambda: {"s": stream}).catch_up()
    table = np.hstack([samples, Monitor(small_kernels()).push(samples).estimates])
    assert await assert_level(store, 0, table) == 3000
