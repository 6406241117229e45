"""The store of a single service, in one SQLite file."""

import asyncio
import json
import sqlite3
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from faultwave.text import read_json
from service.storage.blocks import runs, within
from service.storage.database import Database
from service.storage.interface import Appended, Batch, Clip, Document, Head, Space, StoredBlock, Tile
from service.storage.sqlite_logs import rows
from service.storage.sqlite_logs.journal import Commit

T = TypeVar("T")

_WRITE_TILE = (
    "INSERT INTO tiles SELECT log, :shelf, :start, :end, :now, :content FROM heads WHERE log = :log "
    "ON CONFLICT DO UPDATE SET next_seq = :end, stored = :now, content = :content WHERE next_seq <= :end"
)
_READ_TILES = (
    "SELECT log, shelf, start, next_seq, content FROM tiles WHERE log = :log AND shelf = :shelf AND start >= "
    "(SELECT coalesce(max(start), 0) FROM tiles WHERE log = :log AND shelf = :shelf AND start <= :start) "
    "AND start < :end AND next_seq > :start ORDER BY start LIMIT :most"
)
_DELETE_ROWS = 500  # in one transaction, so that commits get their turn in between
_SETTLED_LOGS, _SPLIT_ROWS = 128, 8  # in one transaction


class SqliteStore:
    """Implements `Store` on the tables of `database`. With no other node, every claim succeeds."""

    shared = False

    def __init__(self, folder: Path) -> None:
        self._database = Database(folder)
        self._journal = self._database.journal
        self._new_events = asyncio.Event()

    @property
    def damage(self) -> str | None:
        """What is wrong with the file, once any read or write has found it corrupt."""
        return self._database.damage

    async def append(self, batches: Sequence[Batch]) -> list[Appended | None]:
        address = self._journal.tape_end.address
        outcomes = await self._commit(partial(_append, batches=batches))
        self._database.note_written(self._journal.tape_end.address - address)
        if any(outcome and outcome.events for outcome in outcomes):
            self._new_events.set()
            self._new_events = asyncio.Event()
        return outcomes

    async def head(self, log: str) -> Head:
        return await self._database.read(lambda _: self._journal.head(log))

    async def samples(self, log: str, start: int = 0) -> AsyncIterator[StoredBlock]:
        end = (await self.head(log)).next_seq
        async for block in self._blocks(["samples"], log, start, end):
            yield block

    async def prune(self, before: float) -> None:
        def settle(_: sqlite3.Connection, commit: Commit) -> int:
            return commit.settle_older(before, _SETTLED_LOGS)

        # The limit ends the loop even if `before` lies ahead of the commits that go on meanwhile.
        for _ in range(0, len(self._journal.unsettled), _SETTLED_LOGS):
            if await self._commit(settle, frees_room=True) < _SETTLED_LOGS:
                break
        cuts = await self._database.read(partial(rows.partly_needed, before=before))
        for first in range(0, len(cuts), _SPLIT_ROWS):
            some = cuts[first : first + _SPLIT_ROWS]
            await self._database.write(partial(rows.split, cuts=some), frees_room=True)
        unneeded = "stored < ? AND next_seq <= (SELECT keep_from FROM heads WHERE heads.log = samples.log)"
        # Moving a clip's samples takes room, so the others go first.
        await self._delete_samples(f"{unneeded} AND NOT {rows.IN_A_CLIP.format('samples')}", before)
        await self._free_tape(before)
        if await self._delete_samples(unneeded, before):
            await self._free_tape(before)

    async def space(self) -> Space:
        return await self._database.space()

    async def clip(self, event_id: int) -> Clip | None:
        found = await self._select("SELECT start, next_seq, layout FROM clips WHERE id = ?", event_id)
        return Clip(found[0][0], found[0][1], read_json(found[0][2])) if found else None

    async def clip_samples(self, event_id: int) -> AsyncIterator[StoredBlock]:
        for row in await self._select("SELECT log, start, next_seq FROM clips WHERE id = ?", event_id):
            async for block in self._blocks(["clipped", "samples"], *row):
                yield block

    async def prune_clips(self, before: float) -> None:
        for (event_id,) in await self._select("SELECT id FROM clips WHERE stored < ?", before):
            await self._database.write(partial(rows.delete_clip, event_id=event_id), frees_room=True)

    async def drop(self, log: str) -> None:
        await self._commit(lambda _, commit: commit.drop(log), frees_room=True)
        await self._delete_samples("log = ?", log)
        await self._delete_tiles("log = ?", log)  # after the head, without which none is written

    async def put_tiles(self, tiles: Sequence[Tile]) -> None:
        values = [tile._asdict() | {"now": time.time()} for tile in tiles]
        await self._database.write(lambda db: db.executemany(_WRITE_TILE, values).rowcount)

    async def tiles(self, log: str, shelf: str, start: int, end: int, most: int | None = None) -> list[Tile]:
        values = {
            "log": log,
            "shelf": shelf,
            "start": start,
            "end": end,
            "most": -1 if most is None else most,
        }
        return await self._database.read(lambda db: [Tile(*row) for row in db.execute(_READ_TILES, values)])

    async def prune_tiles(self, shelf: str, before: float) -> None:
        await self._delete_tiles("shelf = ? AND stored < ?", shelf, before)

    async def events(self, after: int, limit: int, stream: str | None = None) -> list[Document]:
        condition, values = (
            ("id > ?", [after]) if stream is None else ("id > ? AND stream = ?", [after, stream])
        )
        query = f"SELECT id, body FROM events WHERE {condition} ORDER BY id LIMIT ?"
        return [{"id": id, **read_json(body)} for id, body in await self._select(query, *values, limit)]

    async def last_event_id(self) -> int:
        return int((await self._select("SELECT coalesce(max(id), 0) FROM events"))[0][0])

    async def wait_for_event(self, after: int) -> None:
        while True:
            signal = self._new_events  # taken before the query, so that no event slips in between
            if await self.last_event_id() > after:
                return
            await signal.wait()

    def claim(self, task: str, event_id: int) -> AbstractAsyncContextManager[bool]:
        return nullcontext(True)

    async def entries(self, section: str) -> dict[str, Document]:
        found = await self._select("SELECT name, value FROM entries WHERE section = ?", section)
        return {name: read_json(value) for name, value in found}

    async def put_entry(self, section: str, name: str, value: Document) -> None:
        await self._change("REPLACE INTO entries VALUES (?, ?, ?)", section, name, json.dumps(value))

    async def delete_entry(self, section: str, name: str) -> None:
        await self._change("DELETE FROM entries WHERE section = ? AND name = ?", section, name)

    async def blob(self, key: str) -> bytes | None:
        found = await self._select("SELECT content FROM blobs WHERE key = ?", key)
        return bytes(found[0][0]) if found else None

    async def put_blob(self, key: str, content: bytes) -> None:
        await self._change("REPLACE INTO blobs VALUES (?, ?)", key, content)

    async def delete_blob(self, key: str) -> None:
        await self._change("DELETE FROM blobs WHERE key = ?", key)

    async def close(self) -> None:
        await self._database.close()

    async def _select(self, query: str, *values: object) -> list[Any]:
        return await self._database.read(lambda db: db.execute(query, values).fetchall())

    async def _change(self, statement: str, *values: object) -> int:
        return await self._database.write(lambda db: db.execute(statement, values).rowcount)

    async def _commit(self, work: Callable[[sqlite3.Connection, Commit], T], frees_room: bool = False) -> T:
        """Do work that changes the logs, as one transaction."""

        def written(db: sqlite3.Connection) -> tuple[Commit, T]:
            commit = Commit(self._journal)
            outcome = work(db, commit)
            commit.write(db)
            return commit, outcome

        return (await self._database.write(written, frees_room, then=lambda done: done[0].take_up()))[1]

    async def _blocks(self, tables: list[str], log: str, start: int, end: int) -> AsyncIterator[StoredBlock]:
        """Yield a log's samples from these tables, which are read a page at a time."""
        while start < end:
            # The run is taken before the tables are read, so that it is not missed if it is settled between.
            run = self._journal.run(log) if "samples" in tables else None
            page = await self._database.read(
                partial(rows.read_page, tables=tables, log=log, start=start, end=end, run=run)
            )
            if not page:
                return
            for block in runs(page):
                yield within(block, start, end)
            start = page[-1].end

    async def _delete_samples(self, condition: str, value: object) -> bool:
        """Return whether any met the condition."""
        retire, found = partial(rows.retire, condition=condition, value=value), False
        while await self._select(f"SELECT 1 FROM samples WHERE {condition} LIMIT 1", value):
            await self._database.write(retire, frees_room=True)
            found = True
        return found

    async def _free_tape(self, before: float) -> None:
        """Trim the tape, after taking off it the old samples that are still needed and hold up much of it."""
        for rowid in await self._database.read(partial(rows.worth_moving, before=before)):
            await self._database.write(partial(rows.take_off_tape, rowid=rowid), frees_room=True)
            await self._database.write(rows.trim, frees_room=True)
        while await self._database.write(rows.trim, frees_room=True):
            pass

    async def _delete_tiles(self, condition: str, *values: object) -> None:
        some = f"SELECT rowid FROM tiles WHERE {condition} LIMIT {_DELETE_ROWS}"
        while await self._select(some, *values):
            await self._database.write(
                lambda db: db.execute(f"DELETE FROM tiles WHERE rowid IN ({some})", values).rowcount,
                frees_room=True,
            )


def _append(db: sqlite3.Connection, commit: Commit, batches: Sequence[Batch]) -> list[Appended | None]:
    outcomes: list[Appended | None] = []
    for batch in batches:
        position = commit.add(batch)
        events = _record(db, batch) if position and batch.events else []
        outcomes.append(Appended(position, events) if position else None)
    commit.settle_due()
    return outcomes


def _record(db: sqlite3.Connection, batch: Batch) -> list[Document]:
    """Insert a batch's events with their clips, and return the events that were new."""
    recorded = []
    for key, event in batch.events.items():
        cursor = db.execute(
            "INSERT INTO events (log, key, stream, body) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING",
            (batch.log, key, event["stream"], json.dumps(event)),
        )
        if cursor.rowcount:
            recorded.append({"id": cursor.lastrowid, **event})
            if clip := batch.clips.get(key):
                kept = (
                    cursor.lastrowid,
                    batch.log,
                    clip.start,
                    clip.end,
                    time.time(),
                    json.dumps(clip.layout),
                )
                db.execute("INSERT INTO clips VALUES (?, ?, ?, ?, ?, ?)", kept)
    return recorded
