"""The contract of every store for the tiles of envelopes."""

import asyncio
import time

from service.storage.interface import Batch, Tile


def tile(start, end, log="a", shelf="fine"):
    return Tile(log, shelf, start, end, f"{log} {shelf} {start} {end}".encode())


async def begin(store, *logs):
    await store.append([Batch(log=log, expected=0, next_seq=1000) for log in logs])


async def test_tiles_are_read_by_their_seqs(store):
    await begin(store, "a", "b")
    tiles = [tile(5, 20), tile(20, 90), tile(100, 200), tile(200, 300)]
    await store.put_tiles([*reversed(tiles), tile(0, 300, "b"), tile(0, 300, shelf="coarse")])
    assert await store.tiles("a", "fine", 0, 2**63 - 1) == tiles
    assert await store.tiles("a", "fine", 89, 200) == tiles[1:3]
    assert await store.tiles("a", "fine", 90, 100) == []
    assert await store.tiles("a", "fine", 95, 1000, most=1) == tiles[2:3]


async def test_a_late_writer_cannot_shorten_a_tile(store):
    await begin(store, "a")
    for end in (10, 30, 30, 20):
        await store.put_tiles([tile(0, end)])
    assert await store.tiles("a", "fine", 0, 100) == [tile(0, 30)]


async def test_tiles_are_pruned_by_shelf_and_dropped_with_their_log(store):
    await begin(store, "a", "b")
    await store.put_tiles([tile(0, 10), tile(0, 10, "b"), tile(0, 10, shelf="coarse")])
    await asyncio.sleep(0.01)
    between = time.time()
    await store.put_tiles([tile(10, 20), tile(10, 20, "b")])
    await store.prune(time.time())
    await store.prune_tiles("fine", between)
    await store.drop("b")
    await store.put_tiles([tile(20, 30, "b")])
    assert await store.tiles("a", "fine", 0, 100) == [tile(10, 20)]
    assert await store.tiles("a", "coarse", 0, 100) == [tile(0, 10, shelf="coarse")]
    assert await store.tiles("b", "fine", 0, 100) == []
