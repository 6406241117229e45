"""The contract of every store, and then what is particular to SQLite."""

import asyncio
import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from service.errors import StorageError
from service.storage import database
from service.storage.interface import Batch, Block, Clip, Head
from service.storage.sqlite import SqliteStore


def batch(log="a", expected=0, spans=((0, 3),), keys=()):
    """Each sample's values are its seq."""
    blocks = [Block(start, np.arange(start, end, dtype=float)[:, None] * [1, 1]) for start, end in spans]
    events = {key: {"stream": log, "kind": key} for key in keys}
    return Batch(
        log=log, expected=expected, next_seq=spans[-1][1], blocks=blocks, events=events, checkpoint={"k": 1}
    )


async def stored(store, log="a", start=0):
    seqs = []
    async for block in store.samples(log, start):
        assert block.samples[:, 1].tolist() == list(range(block.seq, block.end))
        seqs += range(block.seq, block.end)
    return seqs


async def test_samples_come_back_in_order_with_their_gaps(store):
    [first] = await store.append([batch(spans=[(0, 2), (2, 3), (7, 9)])])
    await store.append([batch(expected=first.position, spans=[(9, 10)]), batch("b", spans=[(4, 5)])])
    assert await stored(store) == [0, 1, 2, 7, 8, 9]
    assert await stored(store, start=8) == [8, 9]
    assert await stored(store, "b") == [4]


async def test_a_long_log_is_read_whole(store):
    position = 0
    for start in range(0, 200_000, 40_000):
        [outcome] = await store.append([batch(expected=position, spans=[(start, start + 40_000)])])
        position = outcome.position
    assert await stored(store) == list(range(200_000))


async def test_a_superseded_writer_writes_nothing_and_spares_other_logs(store):
    await store.append([batch()])
    late, other = await store.append([batch(spans=[(3, 5)], keys=["late"]), batch("b")])
    assert late is None
    assert (await store.head("b")).position == other.position
    assert (await stored(store), await store.events(0, 10)) == ([0, 1, 2], [])


async def test_an_event_is_recorded_once(store):
    [first] = await store.append([batch(keys=["x", "y"])])
    [second] = await store.append([batch("a", first.position, [(3, 4)], ["y", "z"])])
    [other] = await store.append([batch("b", keys=["x"])])
    events = await store.events(0, 10)
    assert [event["kind"] for event in events] == ["x", "y", "z", "x"]
    assert events == first.events + second.events + other.events
    assert await store.events(events[0]["id"], 2) == events[1:3]
    assert await store.events(0, 10, "b") == events[3:]
    assert await store.last_event_id() == events[3]["id"]


async def test_waiting_ends_with_the_next_event(store):
    waiting = asyncio.create_task(store.wait_for_event(0))
    await store.append([batch()])
    assert not waiting.done()
    await store.append([batch("b", keys=["x"])])
    await asyncio.wait_for(waiting, 60)


async def test_pruning_keeps_the_head_and_dropping_keeps_the_events(store):
    [outcome] = await store.append([batch(keys=["x"])])
    await store.prune(time.time() - 100)
    assert await stored(store) == [0, 1, 2]
    await store.prune(time.time() + 1)
    assert (await stored(store), await store.head("a")) == ([], Head(outcome.position, 3, {"k": 1}))
    await store.append([batch("a", outcome.position, [(3, 4)])])
    await store.drop("a")
    assert (await stored(store), await store.head("a")) == ([], Head())
    assert await store.events(0, 10) == outcome.events


async def test_everything_survives_reopening(open_store):
    store = await open_store()
    await store.append([batch(keys=["x"])])
    for name in ("kept", "gone"):
        await store.put_entry("models", name, {"value": 0})
        await store.put_entry("models", name, {"value": 1})
        await store.put_blob(name, b"\0\xff")
    await store.delete_entry("models", "gone")
    await store.delete_blob("gone")
    await store.close()
    store = await open_store()
    assert (await store.entries("models"), await store.entries("streams")) == ({"kept": {"value": 1}}, {})
    assert (await store.blob("kept"), await store.blob("gone")) == (b"\0\xff", None)
    assert (await stored(store), len(await store.events(0, 10))) == ([0, 1, 2], 1)
    await store.close()


async def test_a_batch_of_megabytes_is_written_whole_or_not_at_all(store):
    [first] = await store.append([batch()])
    large = batch(expected=first.position, spans=[(3, 100_000), (100_005, 250_000)], keys=["x"])
    assert await store.append([replace(large, expected=first.position + 1)]) == [None]
    assert await stored(store) == [0, 1, 2]
    [second] = await store.append([large])
    assert (await store.head("a"), len(second.events)) == (Head(second.position, 250_000, {"k": 1}), 1)
    assert await stored(store, start=99_998) == [99_998, 99_999, *range(100_005, 250_000)]


async def test_many_logs_are_written_at_once_and_read_from_any_seq(store):
    positions = dict.fromkeys("abc", 0)
    for start in range(0, 12_000, 100):
        spans = [(start, start + 100)]
        outcomes = await store.append([batch(log, position, spans) for log, position in positions.items()])
        positions = {log: outcome.position for log, outcome in zip(positions, outcomes, strict=True)}
    for start in (0, 100, 2_149, 9_950, 11_999, 12_000):
        assert await stored(store, "b", start) == list(range(start, 12_000))
    assert await store.head("c") == Head(positions["c"], 12_000, {"k": 1})


async def test_pruning_spares_what_a_restart_needs(store):
    position = 0
    for start in range(0, 50, 10):
        some = replace(batch(expected=position, spans=[(start, start + 10)]), keep_from=max(0, start - 10))
        [outcome] = await store.append([some])
        position = outcome.position
        await store.prune(time.time() + 1)
        await store.prune_clips(0)
        assert await stored(store) == list(range(max(0, start - 10), start + 10))
        assert await store.head("a") == Head(position, start + 10, {"k": 1})
    assert await store.append([batch()]) == [None]


async def test_a_clip_outlasts_its_samples_and_its_log(store):
    async def clipped():
        return [seq async for block in store.clip_samples(event["id"]) for seq in range(block.seq, block.end)]

    clip = Clip(5, 25, {"step": 1})
    [first] = await store.append([replace(batch(spans=[(0, 20)], keys=["x"]), clips={"x": clip})])
    [event] = first.events
    await store.prune(time.time() + 1)
    await store.append([batch(expected=first.position, spans=[(20, 40)])])
    assert await clipped() == list(range(5, 25))
    await store.drop("a")
    await store.prune(time.time() + 1)
    await store.prune_clips(time.time() - 100)
    assert (await store.clip(event["id"]), await clipped()) == (clip, list(range(5, 25)))
    await store.prune_clips(time.time() + 1)
    assert (await store.clip(event["id"]), await clipped()) == (None, [])


async def test_any_text_is_a_name_and_any_size_a_file(store):
    names, content = ["a.b", "Süd-1", "a *>", "=", "_"], np.random.default_rng(0).bytes(3 << 20)
    for name in names:
        await store.put_entry("streams", name, {"name": name})
        await store.put_entry("notifiers", name, {"name": name})
        await store.append([batch(name, keys=[name])])
    for section in ("streams", "notifiers"):
        assert await store.entries(section) == {name: {"name": name} for name in names}
    for name in names:
        assert [event["kind"] for event in await store.events(0, 10, name)] == [name]
    for version in (content, content[::-1], b""):
        await store.put_blob("a.b/c", version)
        assert await store.blob("a.b/c") == version


async def test_a_lone_node_has_every_turn(store):
    [outcome] = await store.append([batch(keys="xyz")])
    for event in outcome.events[::2]:
        async with store.claim("task", event["id"]) as ours:
            assert ours


async def test_sqlite_refuses_a_second_service(tmp_path):
    first = SqliteStore(tmp_path)
    with pytest.raises(StorageError, match="Another service"):
        SqliteStore(tmp_path)
    await first.close()


async def test_sqlite_migrates_forward_and_refuses_a_newer_schema(tmp_path, monkeypatch):
    store = SqliteStore(tmp_path)
    await store.put_blob("key", b"kept")
    await store.close()
    with monkeypatch.context() as patch:
        patch.setattr(database, "MIGRATIONS", [*database.MIGRATIONS, "ALTER TABLE blobs ADD note DEFAULT 7"])
        await SqliteStore(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "faultwave.db")) as db:
        assert db.execute("SELECT content, note FROM blobs").fetchall() == [(b"kept", 7)]
    with pytest.raises(StorageError, match="Upgrade faultwave"):
        SqliteStore(tmp_path)


async def test_sqlite_undoes_a_migration_that_fails(tmp_path, monkeypatch):
    await SqliteStore(tmp_path).close()
    with monkeypatch.context() as patch:
        patch.setattr(database, "MIGRATIONS", [*database.MIGRATIONS, "DROP TABLE blobs; DROP TABLE nothing_"])
        with pytest.raises(StorageError, match="no such table"):
            SqliteStore(tmp_path)
    store = SqliteStore(tmp_path)
    assert await store.blob("key") is None
    await store.close()
