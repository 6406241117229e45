"""The store of a single service, in one SQLite file."""

import asyncio
import json
import sqlite3
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from faultwave.text import read_json
from service.storage.blocks import from_bytes, runs, runs_of, to_bytes, within
from service.storage.database import Database
from service.storage.interface import Appended, Batch, Clip, Document, Head, Space, StoredBlock, Tile

_Row: TypeAlias = tuple[object, ...]

_PAGE_BYTES = 1 << 20
_INSERT_ROWS = 32  # in one statement; few enough for SQLite to keep a statement of each size prepared
_POSITIONS = (
    "SELECT json_group_object(log, position) FROM heads WHERE log IN (SELECT value FROM json_each(?))"
)
_WRITE_HEADS = (
    "INSERT INTO heads VALUES {} ON CONFLICT (log) DO UPDATE SET position = excluded.position, "
    "next_seq = excluded.next_seq, checkpoint = excluded.checkpoint, keep_from = excluded.keep_from"
)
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
_MOVE_BYTES = 1 << 18  # in one transaction
_PAGE = "SELECT next_seq, rows, content, channels FROM {} WHERE log = :log AND next_seq > :start"
# When a clip's samples leave the table `samples`, they move to `clipped`.
_IN_A_CLIP = (
    "EXISTS (SELECT 1 FROM clips WHERE clips.log = {0}.log "
    "AND clips.next_seq > {0}.next_seq - {0}.rows AND clips.start < {0}.next_seq)"
)


class SqliteStore:
    """Implements `Store` on the tables of `database`. With no other node, every claim succeeds."""

    def __init__(self, folder: Path) -> None:
        # Each log's last checkpoint, and its text. A quiet stream's changes only once a window.
        self._texts: dict[str, tuple[Document, str]] = {}
        self._database = Database(folder)
        self._new_events = asyncio.Event()

    @property
    def damage(self) -> str | None:
        """What is wrong with the file, once any read or write has found it corrupt."""
        return self._database.damage

    async def append(self, batches: Sequence[Batch]) -> list[Appended | None]:
        outcomes = await self._database.write(partial(_append, batches=batches, texts=self._texts))
        if any(outcome and outcome.events for outcome in outcomes):
            self._new_events.set()
            self._new_events = asyncio.Event()
        return outcomes

    async def head(self, log: str) -> Head:
        query = "SELECT position, next_seq, checkpoint, keep_from FROM heads WHERE log = ?"
        for position, next_seq, checkpoint, keep_from in await self._select(query, log):
            return Head(position, next_seq, read_json(checkpoint), keep_from)
        return Head()

    async def samples(self, log: str, start: int = 0) -> AsyncIterator[StoredBlock]:
        end = (await self.head(log)).next_seq
        async for block in self._blocks(["samples"], log, start, end):
            yield block

    async def prune(self, before: float) -> None:
        unneeded = "next_seq <= (SELECT keep_from FROM heads WHERE heads.log = samples.log)"
        await self._delete_samples(f"stored < ? AND {unneeded}", before)

    async def space(self) -> Space:
        return await self._database.space()

    async def clip(self, event_id: int) -> Clip | None:
        rows = await self._select("SELECT start, next_seq, layout FROM clips WHERE id = ?", event_id)
        return Clip(rows[0][0], rows[0][1], read_json(rows[0][2])) if rows else None

    async def clip_samples(self, event_id: int) -> AsyncIterator[StoredBlock]:
        for row in await self._select("SELECT log, start, next_seq FROM clips WHERE id = ?", event_id):
            async for block in self._blocks(["clipped", "samples"], *row):
                yield block

    async def prune_clips(self, before: float) -> None:
        for (event_id,) in await self._select("SELECT id FROM clips WHERE stored < ?", before):
            await self._database.write(partial(_delete_clip, event_id=event_id), frees_room=True)

    async def drop(self, log: str) -> None:
        self._texts.pop(log, None)

        await self._delete_samples("log = ?", log)
        await self._change("DELETE FROM heads WHERE log = ?", log)
        await self._delete_tiles("log = ?", log)  # after the head, without which none is written

    async def put_tiles(self, tiles: Sequence[Tile]) -> None:
        rows = [tile._asdict() | {"now": time.time()} for tile in tiles]
        await self._database.write(lambda db: db.executemany(_WRITE_TILE, rows).rowcount)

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
        rows = await self._select("SELECT name, value FROM entries WHERE section = ?", section)
        return {name: read_json(value) for name, value in rows}

    async def put_entry(self, section: str, name: str, value: Document) -> None:
        await self._change("REPLACE INTO entries VALUES (?, ?, ?)", section, name, json.dumps(value))

    async def delete_entry(self, section: str, name: str) -> None:
        await self._change("DELETE FROM entries WHERE section = ? AND name = ?", section, name)

    async def blob(self, key: str) -> bytes | None:
        rows = await self._select("SELECT content FROM blobs WHERE key = ?", key)
        return bytes(rows[0][0]) if rows else None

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

    async def _blocks(self, tables: list[str], log: str, start: int, end: int) -> AsyncIterator[StoredBlock]:
        """Yield a log's samples from these tables, which are read a page at a time."""
        query = " UNION ALL ".join(_PAGE.format(table) for table in tables) + " ORDER BY next_seq"
        while start < end:
            page = await self._database.read(partial(_read_page, query=query, log=log, start=start, end=end))
            if not page:
                return
            for block in runs(page):
                yield within(block, start, end)
            start = page[-1].end

    async def _delete_samples(self, condition: str, value: object) -> None:
        retire = partial(_retire, condition=condition, value=value)
        while await self._select(f"SELECT 1 FROM samples WHERE {condition} LIMIT 1", value):
            await self._database.write(retire, frees_room=True)

    async def _delete_tiles(self, condition: str, *values: object) -> None:
        some = f"SELECT rowid FROM tiles WHERE {condition} LIMIT {_DELETE_ROWS}"
        while await self._select(some, *values):
            await self._database.write(
                lambda db: db.execute(f"DELETE FROM tiles WHERE rowid IN ({some})", values).rowcount,
                frees_room=True,
            )


def _retire(db: sqlite3.Connection, condition: str, value: object) -> None:
    """Delete some of the samples that meet a condition.

    Those in a clip move to the table `clipped`. They do so a few at a time, each into the pages that it has
    just left, so that this needs little room on a full disk.
    """
    query = f"SELECT rowid, {_IN_A_CLIP.format('samples')} FROM samples WHERE {condition} LIMIT ?"
    rows = db.execute(query, (value, _DELETE_ROWS)).fetchall()
    db.executemany("DELETE FROM samples WHERE rowid = ?", [(rowid,) for rowid, kept in rows if not kept])
    moved = 0
    for rowid in (rowid for rowid, kept in rows if kept):
        query = "SELECT log, next_seq, rows, content, channels FROM samples WHERE rowid = ?"
        row = db.execute(query, (rowid,)).fetchone()
        db.execute("DELETE FROM samples WHERE rowid = ?", (rowid,))
        db.execute("INSERT INTO clipped VALUES (?, ?, ?, ?, ?)", row)
        if (moved := moved + len(row[3])) >= _MOVE_BYTES:
            break


def _delete_clip(db: sqlite3.Connection, event_id: int) -> None:
    """Delete a clip, and those of its samples in `clipped` that no other clip needs."""
    span = db.execute("SELECT log, start, next_seq FROM clips WHERE id = ?", (event_id,)).fetchall()
    db.execute("DELETE FROM clips WHERE id = ?", (event_id,))
    db.executemany(
        "DELETE FROM clipped WHERE log = ? AND next_seq > ? AND next_seq - rows < ? "
        f"AND NOT {_IN_A_CLIP.format('clipped')}",
        span,
    )


def _append(
    db: sqlite3.Connection, batches: Sequence[Batch], texts: dict[str, tuple[Document, str]]
) -> list[Appended | None]:
    """Write all batches in few statements, because after each this thread must win the interpreter back from
    the event loop.
    """
    (found,) = db.execute(_POSITIONS, (json.dumps([batch.log for batch in batches]),)).fetchone()
    positions, now = json.loads(found), time.time()
    heads: list[_Row] = []
    samples: list[_Row] = []
    outcomes: list[Appended | None] = []
    for batch in batches:
        if positions.get(batch.log, 0) != batch.expected:
            outcomes.append(None)
            continue
        positions[batch.log] = position = batch.expected + 1
        if batch.log not in texts or texts[batch.log][0] != batch.checkpoint:
            texts[batch.log] = batch.checkpoint, _encoded(batch.checkpoint)
        heads.append((batch.log, position, batch.next_seq, texts[batch.log][1], batch.first_needed))
        for block in runs_of(batch):
            content = to_bytes(block.samples)
            samples.append((batch.log, block.end, len(block.samples), now, content, _encoded(batch.channels)))
        outcomes.append(Appended(position, _record(db, batch)))
    _insert(db, _WRITE_HEADS, heads)
    _insert(db, "INSERT INTO samples VALUES {}", samples)
    return outcomes


def _insert(db: sqlite3.Connection, statement: str, rows: list[_Row]) -> None:
    for first in range(0, len(rows), _INSERT_ROWS):
        some = rows[first : first + _INSERT_ROWS]
        places = f"({','.join('?' * len(some[0]))})"
        db.execute(statement.format(",".join([places] * len(some))), list(chain.from_iterable(some)))


def _encoded(value: object) -> str:
    """Write a value as JSON.

    msgspec is many times faster than json, but writes NaN and infinity as null, so json takes over where that
    would lose something.
    """
    with suppress(TypeError, UnicodeError):
        text = msgspec.json.encode(value)
        if b"null" not in text or msgspec.json.decode(text) == value:
            return text.decode()
    return json.dumps(value)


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


def _read_page(db: sqlite3.Connection, query: str, log: str, start: int, end: int) -> list[StoredBlock]:
    cursor = db.execute(query, {"log": log, "start": start})
    page, size = [], 0
    for next_seq, rows, content, channels in cursor:
        if next_seq - rows >= end:
            break
        samples = from_bytes(content, rows)
        page.append(StoredBlock(next_seq - rows, samples, tuple(read_json(channels))))
        size += len(content)
        if size >= _PAGE_BYTES:
            break
    cursor.close()
    return page
