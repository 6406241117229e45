"""The journal and the tape of the SQLite store, beside a plain record of what was appended."""

import asyncio
import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from service.errors import StorageError
from service.storage.interface import Batch, Block, Clip, Head
from service.storage.sqlite import SqliteStore
from service.storage.sqlite_logs import journal, tape


class Logs:
    """Appends random samples, and remembers them by log and seq."""

    def __init__(self, folder):
        self.folder, self.store = folder, SqliteStore(folder)
        self.heads, self.rows, self.random = {}, {}, np.random.default_rng(0)

    def batch(self, log, rows, gap=0, channels=("x", "y"), **more):
        head = self.heads.get(log, Head())
        block = Block(head.next_seq + gap, self.random.normal(size=(rows, len(channels))))
        blocks = [block] if rows else []
        return Batch(
            log=log, expected=head.position, next_seq=block.end, blocks=blocks, channels=channels, **more
        )

    async def append(self, *batches):
        for batch, outcome in zip(batches, await self.store.append(batches), strict=True):
            self.heads[batch.log] = Head(outcome.position, batch.next_seq, batch.checkpoint)
            for block in batch.blocks:
                self.rows.setdefault(batch.log, {}).update(enumerate(block.samples.tolist(), block.seq))

    async def reopen(self):
        await self.store.close()
        self.store = SqliteStore(self.folder)

    def ask(self, query):
        with closing(sqlite3.connect(self.folder / "faultwave.db")) as db, db:
            return db.execute(query).fetchone()


@pytest.fixture
async def logs(tmp_path):
    logs = Logs(tmp_path)
    yield logs
    await logs.store.close()


async def read(blocks):
    return [row async for block in blocks for row in enumerate(block.samples.tolist(), block.seq)]


async def test_any_mix_of_batches_prunings_drops_and_restarts_reads_back(logs, monkeypatch):
    monkeypatch.setattr(journal, "_MOST_ENTRIES", 7)
    monkeypatch.setattr(journal, "_MOST_COMMITS", 9)
    random, pruned = np.random.default_rng(1), dict.fromkeys("abcd", 0)
    for turn in range(300):
        batches = []
        for log in random.choice(list("abcd"), random.integers(1, 4), replace=False).tolist():
            rows = int(random.choice([0, 1, 30, 700, 2100], p=[0.1, 0.4, 0.4, 0.08, 0.02]))
            channels = ("x", "y", "z")[: 2 + turn // 70 % 2]
            batch = logs.batch(log, rows, 3 * (random.random() < 0.05), channels, checkpoint={"k": turn // 5})
            batches.append(replace(batch, keep_from=batch.next_seq - int(random.integers(200))))
        await logs.append(*batches)
        if turn % 41 == 40:
            await logs.store.prune(time.time() + 1)
            pruned = {log: max(pruned[log], (await logs.store.head(log)).keep_from) for log in pruned}
        if turn % 97 == 96:
            await logs.store.drop("d")
            del logs.heads["d"], logs.rows["d"]
            pruned["d"] = 0
        if turn % 13 == 5:
            await logs.reopen()
            for log, first in pruned.items():
                assert await logs.store.head(log) == logs.heads.get(log, Head())
                expected = [row for row in logs.rows.get(log, {}).items() if row[0] >= first]
                assert await read(logs.store.samples(log, first)) == expected
    assert logs.ask("SELECT count(*) FROM journal")[0] <= 10


async def test_a_reader_misses_nothing_while_logs_are_settled(logs, monkeypatch):
    async def write():
        for _ in range(150):
            await logs.append(logs.batch("a", 2))

    monkeypatch.setattr(journal, "_MOST_ENTRIES", 3)
    writing = asyncio.create_task(write())
    while not writing.done():
        known = list(logs.rows.get("a", {}).items())
        assert (await read(logs.store.samples("a")))[: len(known)] == known
    await writing


async def test_a_silent_stream_and_a_clip_do_not_hold_up_the_tape(logs):
    alarm = {"events": {"x": {"stream": "busy"}}, "clips": {"x": Clip(600, 700, {})}}
    for turn in range(60):
        quiet = [logs.batch("silent", 1, keep_from=0)] if turn < 5 else []
        await logs.append(logs.batch("busy", 500, **(alarm if turn == 2 else {})), *quiet)
    assert logs.ask("SELECT count(*) FROM tape")[0] > 50
    await logs.store.prune(time.time() + 1)
    assert logs.ask("SELECT count(*) FROM tape") == (1,)
    await logs.reopen()
    assert await read(logs.store.samples("silent")) == list(logs.rows["silent"].items())
    assert await read(logs.store.clip_samples(1)) == list(logs.rows["busy"].items())[600:700]


async def test_a_tape_that_was_pruned_whole_goes_on_where_it_ended(logs):
    for _ in range(6):
        await logs.append(logs.batch("a", 500))
    await logs.reopen()
    await logs.append(logs.batch("b", 0))
    await logs.store.drop("a")
    await logs.append(logs.batch("b", 0))
    await logs.store.prune(0)
    await logs.reopen()
    for _ in range(3):
        await logs.append(logs.batch("b", 500))
    await logs.store.prune(0)
    assert await read(logs.store.samples("b")) == list(logs.rows["b"].items())


async def test_pruning_takes_the_unneeded_blocks_from_a_run(logs):
    for _ in range(6):
        await logs.append(logs.batch("a", 10, keep_from=35))
    await logs.store.prune(time.time() + 1)
    assert await read(logs.store.samples("a")) == list(logs.rows["a"].items())[30:]


async def test_pruning_heeds_a_need_that_has_moved_back(logs):
    await logs.append(logs.batch("a", 10))
    await asyncio.sleep(0.02)
    between = time.time()
    await logs.append(logs.batch("a", 1, keep_from=0))
    await logs.store.prune(between)
    assert len(await read(logs.store.samples("a"))) == 11


async def test_a_commit_that_fails_leaves_no_trace(logs, monkeypatch):
    def fail(*_):
        raise sqlite3.OperationalError("disk I/O error")

    for _ in range(2):
        await logs.append(logs.batch("a", 3))
    batch = logs.batch("a", 3, checkpoint={"k": 1})
    with monkeypatch.context() as patch, pytest.raises(StorageError):
        patch.setattr(journal, "_insert", fail)
        await logs.append(batch)
    assert await logs.store.head("a") == logs.heads["a"]
    await logs.append(batch)
    await logs.reopen()
    assert await logs.store.head("a") == Head(3, 9, {"k": 1})
    assert await read(logs.store.samples("a")) == list(logs.rows["a"].items())


async def test_blocks_may_end_exactly_with_a_chunk(logs):
    for _ in range(6):  # the first has a row of its own, and each of the others fills two chunks
        await logs.append(logs.batch("a", tape._CHUNK // 4, channels=("x",)))
    await logs.reopen()
    assert await read(logs.store.samples("a")) == list(logs.rows["a"].items())


async def test_damage_to_the_tape_or_the_journal_is_reported(logs):
    for gap in (0, 0, 1, 0):
        await logs.append(logs.batch("a", 3, gap))
    logs.ask("DELETE FROM tape")
    with pytest.raises(StorageError, match=r"missing from its tape.*faultwave restore"):
        await read(logs.store.samples("a"))
    logs.ask("UPDATE journal SET entries = x'c1'")
    with pytest.raises(StorageError, match=r"journal cannot be read.*faultwave restore"):
        await logs.reopen()
