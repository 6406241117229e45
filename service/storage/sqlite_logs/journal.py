"""Commits the batches of many logs to SQLite without touching a row for each.

A commit puts its samples on the tape, and adds one row to the table `journal`, with an entry for each batch.
Now and then a log is *settled*: what its entries say goes into its row of `heads`, and into one row of
`samples` that lists the places on the tape. Until then it is known from memory, which the journal refills
after a restart. A checkpoint is written to `heads` at once, but only if it has changed.
"""

import json
import sqlite3
import time
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, islice
from typing import TypeAlias

import msgspec

from faultwave.text import read_json
from service.storage.blocks import runs_of, to_bytes
from service.storage.interface import Batch, Document, Head
from service.storage.sqlite_logs import tape

_Row: TypeAlias = tuple[object, ...]
# A batch's log, position, next_seq and keep_from; then its block's place, end and rows; then the channels, if
# the block begins a run.
_Entry: TypeAlias = tuple[str, int, int, int, bytes, int, int, tuple[str, ...] | None]

_LARGE_BLOCK = 1 << 15  # bytes, from which a block is worth a row of its own
# A log is due to be settled once it has this many entries or bytes, or its first entry is this old.
_MOST_ENTRIES, _MOST_BYTES, _MOST_COMMITS, _MOST_SECONDS = 128, 1 << 18, 512, 60.0
_INSERT_ROWS = 32  # in one statement; few enough for SQLite to keep a statement of each size prepared
_WRITE_HEADS = (
    "INSERT INTO heads VALUES {} ON CONFLICT (log) DO UPDATE SET position = excluded.position, "
    "next_seq = excluded.next_seq, checkpoint = excluded.checkpoint, keep_from = excluded.keep_from"
)


class Run(msgspec.Struct, frozen=True, gc=False):
    """Consecutive samples on the tape that no row of `samples` lists yet."""

    end: int
    rows: int
    channels: tuple[str, ...]
    joined_places: bytes
    stored: float  # the Unix time of the last

    @property
    def places(self) -> list[tape.Place]:
        return list(tape.PLACE.iter_unpack(self.joined_places))


class _Saved(msgspec.Struct, frozen=True, gc=False):
    """What a log's row of `heads` says."""

    position: int  # up to which the log is settled
    keep_from: int
    text: str  # of the checkpoint
    checkpoint: Document | None  # to compare the next with; None if it has not been written since the start


class _Log(msgspec.Struct, frozen=True, gc=False):
    """A log as its last batch left it."""

    position: int
    next_seq: int
    keep_from: int
    saved: _Saved
    run: Run | None = None


_UNWRITTEN = _Log(0, 0, 0, _Saved(0, 0, "{}", None))


class Journal:
    """The end of every log, as of the last commit.

    Only the thread that writes may change it. Its values are replaced whole, so any thread may read a log.
    """

    def __init__(self, db: sqlite3.Connection) -> None:
        self.tape_end = tape.find_end(db)
        self.last_commit = 0
        self.logs = {
            name: _Log(position, next_seq, keep_from, _Saved(position, keep_from, text, None))
            for name, position, next_seq, text, keep_from in db.execute("SELECT * FROM heads")
        }
        # The commit and the Unix time of the first entry of each log that is not settled, oldest first.
        self.unsettled: dict[str, tuple[int, float]] = {}
        decoder = msgspec.msgpack.Decoder(list[_Entry])
        for commit, stored, content in db.execute("SELECT id, stored, entries FROM journal ORDER BY id"):
            self.last_commit = commit
            try:
                entries = decoder.decode(content)
            except msgspec.DecodeError as error:
                raise tape.corruption(f"commit {commit} of its journal cannot be read") from error
            for entry in entries:
                if entry[1] > (log := self.logs[entry[0]]).position:
                    self.logs[entry[0]] = _after(log, entry, stored)
                    self.unsettled.setdefault(entry[0], (commit, stored))

    def head(self, name: str) -> Head:
        log = self.logs.get(name, _UNWRITTEN)
        return Head(log.position, log.next_seq, read_json(log.saved.text), log.keep_from)

    def run(self, name: str) -> Run | None:
        return self.logs.get(name, _UNWRITTEN).run


class Commit:
    """One transaction's changes to the logs. The journal takes them up only once they are on the disk."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._now = journal, time.time()
        self._id, self._tape_end = journal.last_commit + 1, journal.tape_end
        self._address = journal.tape_end.address
        self._logs: dict[str, _Log] = {}
        self._entries: list[_Entry] = []
        self._blocks: list[bytes] = []
        self._heads: dict[str, None] = {}  # the logs whose row must be written
        self._samples: list[_Row] = []
        self._settled: set[str] = set()
        self._full: list[str] = []  # the logs that are due to be settled for their size
        self._dropped: list[str] = []

    def add(self, batch: Batch) -> int | None:
        """Add a batch's samples and head. Return the log's new position, or None if it is not as expected."""
        name, log = batch.log, self._log(batch.log)
        if log.position != batch.expected:
            return None
        position, keep_from, saved = log.position + 1, batch.first_needed, log.saved
        # Pruning goes by the row's `keep_from`, which may therefore be too low, but never too high.
        if saved.checkpoint != batch.checkpoint or keep_from < saved.keep_from:
            saved = _Saved(saved.position, keep_from, _encoded(batch.checkpoint), batch.checkpoint)
            self._logs[name] = log = msgspec.structs.replace(log, saved=saved)
            self._heads[name] = None
        content = _small_sequel(batch, log.run) if log.position else None
        if content is None:
            self._logs[name] = _Log(position, batch.next_seq, keep_from, saved, log.run)
            self.settle([name])
            for block in runs_of(batch):
                content, channels = to_bytes(block.samples), _encoded(batch.channels)
                self._samples.append(
                    (name, block.end, len(block.samples), self._now, content, channels, None)
                )
            return position
        place, end, rows = b"", 0, 0
        if content:
            place, end = tape.PLACE.pack(self._address, len(content)), batch.blocks[-1].end
            rows = end - batch.blocks[0].seq
            self._blocks.append(content)
            self._address += len(content)
        entry = (
            name,
            position,
            batch.next_seq,
            keep_from,
            place,
            end,
            rows,
            None if log.run else batch.channels,
        )
        self._entries.append(entry)
        self._logs[name] = log = _after(log, entry, self._now)
        size = log.run.rows * len(content) // rows if log.run and rows else 0
        if position - saved.position >= _MOST_ENTRIES or size >= _MOST_BYTES:
            self._full.append(name)
        return position

    def settle_due(self) -> None:
        """Settle some of the logs that are due. Logs that began together would else make one commit long."""
        most = _INSERT_ROWS + len(self._entries) // 32
        old = [
            name
            for name, (commit, stored) in islice(self._journal.unsettled.items(), most)
            if self._id - commit >= _MOST_COMMITS or self._now - stored >= _MOST_SECONDS
        ]
        self.settle([*old, *self._full][:most])

    def settle_older(self, before: float, most: int) -> int:
        """Settle at most so many of the logs that have an entry from before a Unix time, and count them."""
        old = [name for name, (_, stored) in self._journal.unsettled.items() if stored < before][:most]
        self.settle(old)
        return len(old)

    def settle(self, names: Iterable[str]) -> None:
        for name in names:
            log = self._log(name)
            if run := log.run:
                places, channels = run.places, _encoded(run.channels)
                row = (name, run.end, run.rows, run.stored, tape.packed(places), channels, places[0][0])
                self._samples.append(row)
            saved = _Saved(log.position, log.keep_from, log.saved.text, log.saved.checkpoint)
            self._logs[name] = _Log(log.position, log.next_seq, log.keep_from, saved)
            self._heads[name] = None
            self._settled.add(name)

    def drop(self, name: str) -> None:
        """Remove a log's head. All logs are settled, so that no entry is left to bring it back."""
        self.settle([name, *self._journal.unsettled])
        self._dropped.append(name)

    def write(self, db: sqlite3.Connection) -> None:
        """Write it all in few statements, since after each this thread must win the interpreter back."""
        self._tape_end = tape.write(db, self._tape_end, self._blocks)
        if self._entries:
            row = (self._id, self._now, self._journal.tape_end.address, msgspec.msgpack.encode(self._entries))
            db.execute("INSERT INTO journal VALUES (?, ?, ?, ?)", row)
        heads: list[_Row] = []
        for name in self._heads:
            log = self._logs[name]
            heads.append((name, log.saved.position, log.next_seq, log.saved.text, log.saved.keep_from))
        _insert(db, _WRITE_HEADS, heads)
        _insert(db, "INSERT INTO samples VALUES {}", self._samples)
        if self._settled:
            left = (
                first for name, (first, _) in self._journal.unsettled.items() if name not in self._settled
            )
            all_settled = all(entry[0] in self._settled for entry in self._entries)
            db.execute("DELETE FROM journal WHERE id < ?", (next(left, self._id + all_settled),))
        for name in self._dropped:
            db.execute("DELETE FROM heads WHERE log = ?", (name,))

    def take_up(self) -> None:
        """Tell the journal that the transaction is on the disk."""
        journal, first = self._journal, (self._id, self._now)
        journal.logs.update(self._logs)
        journal.last_commit, journal.tape_end = self._id, self._tape_end
        for name in self._settled:
            journal.unsettled.pop(name, None)
        for name, log in self._logs.items():
            if name not in journal.unsettled and log.position > log.saved.position:
                journal.unsettled[name] = first
        for name in self._dropped:
            journal.logs.pop(name, None)

    def _log(self, name: str) -> _Log:
        return self._logs.get(name) or self._journal.logs.get(name, _UNWRITTEN)


def first_address(db: sqlite3.Connection) -> int:
    """The address from which the journal's entries need the tape."""
    oldest = db.execute("SELECT address FROM journal ORDER BY id LIMIT 1").fetchall()
    return int(oldest[0][0]) if oldest else tape.find_end(db).address


def _small_sequel(batch: Batch, run: Run | None) -> bytes | None:
    """Encode a batch's samples for the tape, or return None if they are many or do not continue the run."""
    if not batch.blocks:
        return b""
    if run and run.channels != batch.channels:
        return None
    end, size, parts = run.end if run else batch.blocks[0].seq, 0, []
    for seq, samples in batch.blocks:
        size += samples.nbytes
        if seq != end or size >= _LARGE_BLOCK:
            return None
        end += len(samples)
        parts.append(to_bytes(samples))
    return b"".join(parts)


def _after(log: _Log, entry: _Entry, stored: float) -> _Log:
    """The log with one more entry."""
    _, position, next_seq, keep_from, place, end, rows, channels = entry
    run = log.run
    if place and run:
        run = Run(end, run.rows + rows, run.channels, run.joined_places + place, stored)
    elif place:
        run = Run(end, rows, channels or (), place, stored)
    return _Log(position, next_seq, keep_from, log.saved, run)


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
