"""The store of a single service, in one SQLite file."""

import asyncio
import json
import sqlite3
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from service.storage.database import Database
from service.storage.interface import Appended, Batch, Block, Document, Head

_PAGE_BYTES = 1 << 20
_DELETE_ROWS = 500  # in one transaction, so that commits get their turn in between


class SqliteStore:
    def __init__(self, folder: Path) -> None:
        self._database = Database(folder)
        self._new_events = asyncio.Event()

    async def append(self, batches: Sequence[Batch]) -> list[Appended | None]:
        outcomes = await self._database.write(lambda db: [_append(db, batch) for batch in batches])
        if any(outcome and outcome.events for outcome in outcomes):
            self._new_events.set()
            self._new_events = asyncio.Event()
        return outcomes

    async def head(self, log: str) -> Head:
        rows = await self._select("SELECT position, next_seq, checkpoint FROM heads WHERE log = ?", log)
        return Head(rows[0][0], rows[0][1], json.loads(rows[0][2])) if rows else Head()

    async def samples(self, log: str, start: int = 0) -> AsyncIterator[Block]:
        end = (await self.head(log)).next_seq
        while page := await self._page(log, start, end):
            for block in _joined(page):
                seen = max(0, start - block.seq)
                yield Block(block.seq + seen, block.samples[seen:])
            start = page[-1].end

    async def prune(self, before: float) -> None:
        await self._delete_samples("stored < ?", before)

    async def drop(self, log: str) -> None:
        await self._change("DELETE FROM heads WHERE log = ?", log)
        await self._delete_samples("log = ?", log)

    async def events(self, after: int, limit: int, stream: str | None = None) -> list[Document]:
        condition, values = (
            ("id > ?", [after]) if stream is None else ("id > ? AND stream = ?", [after, stream])
        )
        query = f"SELECT id, body FROM events WHERE {condition} ORDER BY id LIMIT ?"
        return [{"id": id, **json.loads(body)} for id, body in await self._select(query, *values, limit)]

    async def last_event_id(self) -> int:
        return int((await self._select("SELECT coalesce(max(id), 0) FROM events"))[0][0])

    async def wait_for_event(self, after: int) -> None:
        while True:
            signal = self._new_events  # taken before the query, so that no event slips in between
            if await self.last_event_id() > after:
                return
            await signal.wait()

    async def entries(self, section: str) -> dict[str, Document]:
        rows = await self._select("SELECT name, value FROM entries WHERE section = ?", section)
        return {name: json.loads(value) for name, value in rows}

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

    async def _page(self, log: str, start: int, end: int) -> list[Block]:
        return await self._database.read(lambda db: _read_page(db, log, start, end))

    async def _delete_samples(self, condition: str, value: object) -> None:
        statement = (
            f"DELETE FROM samples WHERE rowid IN (SELECT rowid FROM samples WHERE {condition} LIMIT ?)"
        )
        while await self._change(statement, value, _DELETE_ROWS) == _DELETE_ROWS:
            pass


def _append(db: sqlite3.Connection, batch: Batch) -> Appended | None:
    (position,) = db.execute("SELECT position FROM heads WHERE log = ?", (batch.log,)).fetchone() or (0,)
    if position != batch.expected:
        return None
    head = (batch.log, position + 1, batch.next_seq, json.dumps(batch.checkpoint))
    db.execute("REPLACE INTO heads VALUES (?, ?, ?, ?)", head)
    for block in _joined(batch.blocks):
        content = block.samples.astype("<f8", copy=False).tobytes()
        row = (batch.log, block.end, len(block.samples), time.time(), content)
        db.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?)", row)
    recorded = []
    for key, event in batch.events.items():
        cursor = db.execute(
            "INSERT INTO events (log, key, stream, body) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING",
            (batch.log, key, event["stream"], json.dumps(event)),
        )
        if cursor.rowcount:
            recorded.append({"id": cursor.lastrowid, **event})
    return Appended(position + 1, recorded)


def _read_page(db: sqlite3.Connection, log: str, start: int, end: int) -> list[Block]:
    cursor = db.execute(
        "SELECT next_seq, rows, content FROM samples WHERE log = ? AND next_seq > ? AND next_seq <= ? "
        "ORDER BY next_seq",
        (log, start, end),
    )
    page, size = [], 0
    for next_seq, rows, content in cursor:
        page.append(Block(next_seq - rows, np.frombuffer(content, "<f8").reshape(rows, -1)))
        size += len(content)
        if size >= _PAGE_BYTES:
            break
    cursor.close()
    return page


def _joined(blocks: Sequence[Block]) -> Iterator[Block]:
    """The same samples, in one block for each run without a gap."""
    first = 0
    for index, block in enumerate(blocks, 1):
        if index == len(blocks) or blocks[index].seq != block.end:
            yield Block(blocks[first].seq, np.concatenate([each.samples for each in blocks[first:index]]))
            first = index
