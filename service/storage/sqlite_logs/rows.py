"""Reads and removes the rows of the tables `samples` and `clipped`, and trims the tape behind them.

A row is a run of one log's samples. It holds them itself or, if it has an `address`, lists their places on
the tape.
"""

import json
import sqlite3
from bisect import bisect_right
from contextlib import closing
from itertools import accumulate, chain

from faultwave.text import read_json
from service.storage.blocks import from_bytes
from service.storage.interface import StoredBlock
from service.storage.sqlite_logs import tape
from service.storage.sqlite_logs.journal import Run, first_address

_DELETE_ROWS = 500  # in one transaction, so that commits get their turn in between
_PAGE_BYTES = 1 << 20
_MOVE_BYTES = 1 << 18  # in one transaction
_PAGES = {
    table: f"SELECT next_seq, rows, content, channels, {address} FROM {table} "
    "WHERE log = :log AND next_seq > :start"
    for table, address in (("samples", "address"), ("clipped", "NULL"))
}
# When a clip's samples leave the table `samples`, they move to `clipped`.
IN_A_CLIP = (
    "EXISTS (SELECT 1 FROM clips WHERE clips.log = {0}.log "
    "AND clips.next_seq > {0}.next_seq - {0}.rows AND clips.start < {0}.next_seq)"
)


def partly_needed(db: sqlite3.Connection, before: float) -> list[tuple[int, int]]:
    """Find the rows on the tape from before a time that begin with blocks which their log no longer needs.

    Return the id of each, and the seq from which it is needed.
    """
    query = (
        "SELECT samples.rowid, keep_from, keep_from - samples.next_seq + rows, rows, content "
        "FROM samples CROSS JOIN heads USING (log) WHERE stored < ? AND address IS NOT NULL "
        "AND keep_from > samples.next_seq - rows AND keep_from < samples.next_seq"
    )
    return [
        (rowid, seq)
        for rowid, seq, unneeded, count, content in db.execute(query, (before,)).fetchall()
        if _blocks_within(list(tape.unpacked(content)), count, unneeded)[0]
    ]


def split(db: sqlite3.Connection, cuts: list[tuple[int, int]]) -> None:
    """For each row's id and seq, give the row's blocks before that seq a row of their own."""
    for rowid, seq in cuts:
        query = "SELECT * FROM samples WHERE rowid = ? AND address IS NOT NULL"
        for log, end, count, stored, content, channels, address in db.execute(query, (rowid,)).fetchall():
            places, start = list(tape.unpacked(content)), end - count
            blocks, taken = _blocks_within(places, count, seq - start)
            if 0 < taken < count:
                rest = (count - taken, tape.packed(places[blocks:]), places[blocks][0], rowid)
                db.execute("UPDATE samples SET rows = ?, content = ?, address = ? WHERE rowid = ?", rest)
                first = (log, start + taken, taken, stored, tape.packed(places[:blocks]), channels, address)
                db.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)", first)


def _blocks_within(places: list[tape.Place], count: int, most: int) -> tuple[int, int]:
    """Of blocks with `count` samples in all, count those within the first `most`, and their samples."""
    sizes = list(accumulate((length for _, length in places), initial=0))
    width = sizes[-1] // count
    blocks = max(0, bisect_right(sizes, most * width) - 1)
    return blocks, sizes[blocks] // width


def retire(db: sqlite3.Connection, condition: str, value: object) -> None:
    """Delete some of the samples that meet a condition.

    Those in a clip move to the table `clipped`. They do so a few at a time, and the tape is trimmed behind
    them, so that this needs little room on a full disk.
    """
    query = f"SELECT rowid, {IN_A_CLIP.format('samples')} FROM samples WHERE {condition} LIMIT ?"
    rows = db.execute(query, (value, _DELETE_ROWS)).fetchall()
    unclipped = json.dumps([rowid for rowid, kept in rows if not kept])
    db.execute("DELETE FROM samples WHERE rowid IN (SELECT value FROM json_each(?))", (unclipped,))
    moved = 0
    for rowid in (rowid for rowid, kept in rows if kept):
        query = "SELECT log, next_seq, rows, channels, content, address FROM samples WHERE rowid = ?"
        log, next_seq, count, channels, content, address = db.execute(query, (rowid,)).fetchone()
        content = _samples_in(db, content, address)
        db.execute("DELETE FROM samples WHERE rowid = ?", (rowid,))
        db.execute("INSERT INTO clipped VALUES (?, ?, ?, ?, ?)", (log, next_seq, count, content, channels))
        if (moved := moved + len(content)) >= _MOVE_BYTES:
            break
    trim(db)


def trim(db: sqlite3.Connection) -> bool:
    """Delete some of the tape that nothing needs, and return whether more may be left."""
    query = "SELECT address FROM samples WHERE address IS NOT NULL ORDER BY address LIMIT 1"
    return tape.trim(db, min([first_address(db), *(row[0] for row in db.execute(query).fetchall())]))


def worth_moving(db: sqlite3.Connection, before: float) -> list[int]:
    """Choose rows from before a time to take off the start of the tape, such as those of a silent stream.

    They must free at least twice their own size.
    """
    query = "SELECT rowid, address, stored, content FROM samples WHERE address < ? ORDER BY address"
    limit = first_address(db)
    rowids: list[int] = []
    start = cost = best = count = 0
    with closing(db.execute(query, (limit,))) as cursor:
        for rowid, address, stored, places in chain(cursor, [(0, limit, before, b"")]):
            if not rowids:
                start = address
            if (gain := address - start - 2 * cost) > best:
                best, count = gain, len(rowids)
            if stored >= before:
                break
            rowids.append(rowid)
            cost += sum(length for _, length in tape.unpacked(places))
    return rowids[:count]


def take_off_tape(db: sqlite3.Connection, rowid: int) -> None:
    """Have a row of `samples` hold its samples itself."""
    for row in db.execute("SELECT content, address FROM samples WHERE rowid = ?", (rowid,)).fetchall():
        content = _samples_in(db, *row)
        db.execute("UPDATE samples SET content = ?, address = NULL WHERE rowid = ?", (content, rowid))


def _samples_in(db: sqlite3.Connection, content: bytes, address: int | None) -> bytes:
    """The encoded samples that a row holds, or has on the tape."""
    if address is None:
        return content
    if (samples := tape.read(db, tape.unpacked(content))) is None:
        raise tape.corruption("samples are missing from its tape")
    return samples


def delete_clip(db: sqlite3.Connection, event_id: int) -> None:
    """Delete a clip, and those of its samples in `clipped` that no other clip needs."""
    span = db.execute("SELECT log, start, next_seq FROM clips WHERE id = ?", (event_id,)).fetchall()
    db.execute("DELETE FROM clips WHERE id = ?", (event_id,))
    db.executemany(
        "DELETE FROM clipped WHERE log = ? AND next_seq > ? AND next_seq - rows < ? "
        f"AND NOT {IN_A_CLIP.format('clipped')}",
        span,
    )


def read_page(
    db: sqlite3.Connection, tables: list[str], log: str, start: int, end: int, run: Run | None
) -> list[StoredBlock]:
    """Read the next blocks of a log, which are its rows in these tables and then the run."""
    query = " UNION ALL ".join(_PAGES[table] for table in tables) + " ORDER BY next_seq"
    page, size = [], 0
    db.execute("BEGIN")  # one snapshot, in which the tape has what the rows say
    with db, closing(db.execute(query, {"log": log, "start": start})) as cursor:
        for next_seq, rows, content, channels, address in cursor:
            if next_seq - rows >= end:
                break
            samples = from_bytes(_samples_in(db, content, address), rows)
            page.append(StoredBlock(next_seq - rows, samples, tuple(read_json(channels))))
            start, size = next_seq, size + samples.nbytes
            if size >= _PAGE_BYTES:
                return page
        # A run that the tape no longer has was pruned a moment ago.
        if run and start < run.end < end + run.rows and (content := tape.read(db, run.places)):
            page.append(StoredBlock(run.end - run.rows, from_bytes(content, run.rows), run.channels))
    return page
