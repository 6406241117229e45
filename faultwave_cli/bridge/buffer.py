"""The readings that the service has not yet acknowledged, in an SQLite file.

Each reading is committed as it comes, so a kill of the process loses none. The file is not flushed to the
disk each time, so a power cut may lose the last ones.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from faultwave import FaultwaveError
from faultwave_cli.bridge.log import Warnings

INSTANT = 1e-3  # seconds from a value's last reading to the bad one that ends it

_FORMAT, _APPLICATION = 1, 0x46574252
# `standing` has the time of the last reading of each tag whose value stands until it changes.
_SCHEMA = f"""
BEGIN;
CREATE TABLE readings (id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT, channel TEXT, time REAL, value);
CREATE INDEX in_time ON readings (stream, time);
CREATE TABLE standing (stream TEXT, channel TEXT, time REAL, PRIMARY KEY (stream, channel)) WITHOUT ROWID;
PRAGMA user_version = {_FORMAT};
PRAGMA application_id = {_APPLICATION};
COMMIT;
"""
_INSERT = "INSERT INTO readings (stream, channel, time, value)"


class Reading(NamedTuple):
    """A reading in the buffer."""

    id: int
    channel: str
    time: float
    value: float | None  # None for a bad quality


class Buffer:
    """Holds up to `most` readings, and drops the oldest beyond that. One process at a time may open it."""

    def __init__(self, file: Path, most: int) -> None:
        self._file, self._most = file, most
        self._warnings = Warnings()
        self.dropped = 0
        try:
            self._db = sqlite3.connect(file, timeout=0)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise
        except sqlite3.Error as error:
            cause = "another bridge is using it" if error.sqlite_errorcode == sqlite3.SQLITE_BUSY else error
            raise FaultwaveError(
                f"Cannot open the buffer {file}: {cause}. See the key buffer.file."
            ) from None
        self.count: int = self._db.execute("SELECT count(*) FROM readings").fetchone()[0]

    def _prepare(self) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        marks = [db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")]
        is_new = not db.execute("SELECT 1 FROM sqlite_master").fetchall()
        if not is_new and marks != [_APPLICATION, _FORMAT]:
            raise FaultwaveError(f"{self._file} is no buffer of this version of the bridge. See buffer.file.")
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;" + _SCHEMA * is_new)
        with db:
            # Tags may have changed unseen while no bridge ran, so what stood then ends there.
            db.execute(f"{_INSERT} SELECT stream, channel, time + ?, NULL FROM standing", [INSTANT])
            db.execute("DELETE FROM standing")

    def close(self) -> None:
        self._db.close()

    def add(self, stream: str, channel: str, time: float, value: float | None, stands: bool = False) -> None:
        """Keep a reading. One that `stands` is ended by a bad reading when the buffer is next opened."""
        self.dropped += 1  # until it is known to be written
        with self._writing():
            self._db.execute(f"{_INSERT} VALUES (?, ?, ?, ?)", (stream, channel, time, value))
            if stands and value is None:
                self._db.execute("DELETE FROM standing WHERE stream = ? AND channel = ?", (stream, channel))
            elif stands:
                self._db.execute("REPLACE INTO standing VALUES (?, ?, ?)", (stream, channel, time))
            self._db.commit()
            self.count, self.dropped = self.count + 1, self.dropped - 1
            if self.count > self._most:
                self._drop_oldest(self.count - self._most)

    def streams(self) -> list[str]:
        """The streams that have readings here."""
        return [row[0] for row in self._db.execute("SELECT DISTINCT stream FROM readings")]

    def earliest(self, stream: str, most: int) -> list[Reading]:
        """A stream's first readings in the order of their times, whichever tags they belong to."""
        query = "SELECT id, channel, time, value FROM readings WHERE stream = ? ORDER BY time, id LIMIT ?"
        return [Reading(*row) for row in self._db.execute(query, (stream, most))]

    def remove(self, readings: Sequence[Reading]) -> None:
        with self._writing():
            done = self._db.executemany("DELETE FROM readings WHERE id = ?", [[each.id] for each in readings])
            self._db.commit()
            self.count -= done.rowcount

    def _drop_oldest(self, number: int) -> None:
        query = "DELETE FROM readings WHERE id IN (SELECT id FROM readings ORDER BY id LIMIT ?)"
        self._db.execute(query, [number])
        self._db.commit()
        self.count, self.dropped = self.count - number, self.dropped + number
        self._warnings.warn(
            "full",
            f"The buffer is full at {self._most:,} readings (buffer.readings), so the oldest are dropped: "
            f"{self.dropped:,} so far.",
        )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """A full disk must not stop the bridge, since sending is what makes room again."""
        try:
            yield
        except sqlite3.OperationalError as error:
            self._db.rollback()
            message = f"Cannot write to {self._file}: {error}. Readings dropped so far: {self.dropped:,}."
            self._warnings.warn("disk", message)
