"""The SQLite file: its lock, its schema and the threads that use it."""

import asyncio
import shutil
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TypeVar

from service.errors import StorageError
from service.storage import stamps
from service.storage.interface import Space
from service.storage.reserve import Reserve
from service.storage.sqlite_logs.journal import Journal

T = TypeVar("T")

FILE_NAME = "faultwave.db"
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE)
_CHECKPOINT = "PRAGMA wal_checkpoint(PASSIVE)"
_MOST_PAGES = 2**32 - 2  # SQLite's own limit

# Entry n takes the schema from version n to n + 1. Entries are added, never edited.
MIGRATIONS = [
    """
    CREATE TABLE entries (section TEXT, name TEXT, value TEXT NOT NULL, PRIMARY KEY (section, name));
    CREATE TABLE blobs (key TEXT PRIMARY KEY, content BLOB NOT NULL);
    CREATE TABLE heads (
        log TEXT PRIMARY KEY, position INTEGER NOT NULL, next_seq INTEGER NOT NULL,
        checkpoint TEXT NOT NULL, keep_from INTEGER NOT NULL
    );
    CREATE TABLE samples (
        log TEXT NOT NULL, next_seq INTEGER NOT NULL, rows INTEGER NOT NULL,
        stored REAL NOT NULL, content BLOB NOT NULL, channels TEXT NOT NULL
    );
    CREATE UNIQUE INDEX samples_by_seq ON samples (log, next_seq);
    CREATE INDEX samples_by_age ON samples (stored);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, log TEXT NOT NULL, key TEXT NOT NULL,
        stream TEXT NOT NULL, body TEXT NOT NULL, UNIQUE (log, key)
    );
    CREATE INDEX events_by_stream ON events (stream, id);
    CREATE TABLE clips (
        id INTEGER PRIMARY KEY, log TEXT NOT NULL, start INTEGER NOT NULL, next_seq INTEGER NOT NULL,
        stored REAL NOT NULL, layout TEXT NOT NULL
    );
    CREATE INDEX clips_by_seq ON clips (log, next_seq);
    CREATE INDEX clips_by_age ON clips (stored);
    CREATE TABLE clipped (
        log TEXT NOT NULL, next_seq INTEGER NOT NULL, rows INTEGER NOT NULL,
        content BLOB NOT NULL, channels TEXT NOT NULL
    );
    CREATE UNIQUE INDEX clipped_by_seq ON clipped (log, next_seq);
    """,
    "SELECT 1",  # no table changes, but a stream's entry may have a `wait`, which version 1 cannot read
    """
    CREATE TABLE tiles (
        log TEXT NOT NULL, shelf TEXT NOT NULL, start INTEGER NOT NULL, next_seq INTEGER NOT NULL,
        stored REAL NOT NULL, content BLOB NOT NULL
    );
    CREATE UNIQUE INDEX tiles_by_seq ON tiles (log, shelf, start);
    CREATE INDEX tiles_by_age ON tiles (shelf, stored);
    """,
    # In a row of `samples` that has an `address`, the content is a list of places on the tape.
    """
    CREATE TABLE tape (id INTEGER PRIMARY KEY, content BLOB NOT NULL);
    CREATE TABLE journal (
        id INTEGER PRIMARY KEY, stored REAL NOT NULL, address INTEGER NOT NULL, entries BLOB NOT NULL
    );
    ALTER TABLE samples ADD address INTEGER;
    CREATE INDEX samples_by_address ON samples (address) WHERE address IS NOT NULL;
    """,
]


class Database:
    """Runs SQL off the event loop.

    One thread writes and another reads, so that a download never delays an acknowledgement. Once the disk has
    been full, the file may not grow until the reserve is set aside again, and commits use the pages that
    pruning frees.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        try:
            with ExitStack() as resources:
                folder.mkdir(parents=True, exist_ok=True)
                resources.enter_context(closing(lock(folder)))
                self._reserve = Reserve(folder)
                stamps.check(self._path)
                self._writer = resources.enter_context(closing(_connect(self._path)))
                _limit_log(self._writer, self._reserve.log_size)
                _migrate(self._writer, self._path)
                self._stamp = _begin_stamps(self._writer)
                self.journal = Journal(self._writer)
                self._reader = resources.enter_context(closing(_connect(self._path)))
                self._writing = resources.enter_context(ThreadPoolExecutor(1, "store-writer"))
                self._reading = resources.enter_context(ThreadPoolExecutor(1, "store-reader"))
                self._resources = resources.pop_all()
        except (OSError, sqlite3.Error) as error:
            if _is_damage(error):
                raise self._failure(error) from error
            cause = getattr(error, "strerror", None) or error
            raise StorageError(
                f"Cannot keep data in {folder}: {cause}. Give --data a folder that you can write to."
            ) from error
        self._may_grow = True
        self._logged = 0  # bytes of samples, since `note_written` last emptied the log
        self.damage: str | None = None  # set for good once SQLite has found the file corrupt

    async def write(
        self,
        work: Callable[[sqlite3.Connection], T],
        frees_room: bool = False,
        then: Callable[[T], None] = lambda outcome: None,
    ) -> T:
        """Do the work as one transaction, and return once it is on the disk.

        Work that `frees_room` may use the reserve. The work may be undone and done again, so it must change
        nothing in memory. `then` may: it gets the outcome before any other write begins.
        """

        def attempts(connection: sqlite3.Connection) -> T:
            self._reserve.take()
            try:
                return self._transaction(work, frees_room)
            except sqlite3.Error as error:
                if getattr(error, "sqlite_errorcode", None) not in _NO_ROOM:
                    raise
            self._reserve.release()
            connection.execute(_CHECKPOINT)  # so that the log begins again
            return self._transaction(work, frees_room)

        def whole(connection: sqlite3.Connection) -> T:
            then(outcome := attempts(connection))
            return outcome

        return await self._run(self._writing, self._writer, whole)

    def _transaction(self, work: Callable[[sqlite3.Connection], T], frees_room: bool) -> T:
        connection, stamp = self._writer, stamps.after(self._stamp)
        if (may_grow := self._reserve.held or frees_room) != self._may_grow:
            # SQLite raises a limit that is too low to the present size.
            connection.execute(f"PRAGMA max_page_count = {_MOST_PAGES if may_grow else 1}")
            self._may_grow = may_grow
        with connection:
            connection.executescript(f"BEGIN IMMEDIATE; PRAGMA application_id = {stamp}")
            outcome = work(connection)
        self._stamp = stamp
        return outcome

    def note_written(self, size: int) -> None:
        """Count the bytes of samples that a commit has stored, and empty the log before it is full.

        SQLite would do so inside the commit that fills it, whose acknowledgements would wait for that. This
        does it in the pause after one. A failure is left for the next commit to find.
        """
        self._logged += size
        if self._logged >= self._reserve.log_size // 2:
            self._logged = 0
            self._writing.submit(self._writer.executescript, _CHECKPOINT)

    async def read(self, work: Callable[[sqlite3.Connection], T]) -> T:
        return await self._run(self._reading, self._reader, work)

    async def space(self) -> Space:
        """Count as free the pages that pruning has emptied, and the disk's room if the file may grow."""

        def measure(connection: sqlite3.Connection) -> Space:
            self._reserve.take()
            size, emptied = connection.execute(
                "SELECT page_count * page_size, freelist_count * page_size "
                "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
            ).fetchone()
            disk = shutil.disk_usage(self._path.parent)
            owed = max(0, size - self._path.stat().st_size)  # pages that are only in the log so far
            return Space(emptied + (max(0, disk.free - owed) if self._reserve.held else 0), disk.total)

        return await self._run(self._writing, self._writer, measure)

    async def close(self) -> None:
        await asyncio.to_thread(self._resources.close)

    async def _run(
        self,
        thread: ThreadPoolExecutor,
        connection: sqlite3.Connection,
        work: Callable[[sqlite3.Connection], T],
    ) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(thread, work, connection)
        except (OSError, sqlite3.Error) as error:
            failure = self._failure(error)
            if _is_damage(error):
                self.damage = str(failure)
            raise failure from error

    def _failure(self, error: Exception) -> StorageError:
        advice = (
            "Stop the service, and put a backup in its place with `faultwave restore`."
            if _is_damage(error)
            else "Check that its disk works and has room."
        )
        return StorageError(f"The database {self._path} failed: {error}. {advice}")


def _is_damage(error: Exception) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT


def lock(folder: Path) -> sqlite3.Connection:
    """Keep other services out of the folder.

    An open exclusive transaction is a lock that works on every system, and ends with its process.
    """
    connection = sqlite3.connect(folder / "lock", timeout=0, isolation_level=None, check_same_thread=False)
    try:
        connection.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        connection.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise StorageError(
            f"Another service is using {folder}. Stop it, or give --data another folder."
        ) from None
    return connection


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    # FULL syncs at every commit, which is what an acknowledgement promises.
    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
    # On macOS an ordinary sync leaves the data in the drive's cache. Other systems ignore these.
    connection.executescript("PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON")
    # Some builds overwrite what is deleted, which takes as much room in the log as it frees.
    connection.execute("PRAGMA secure_delete = OFF")
    # Else a large commit spills pages, and the journals of its statements, to the disk before it ends.
    connection.executescript("PRAGMA cache_size = -16000; PRAGMA temp_store = MEMORY")
    return connection


def _limit_log(connection: sqlite3.Connection, size: int) -> None:
    """Copy the log into the database whenever it reaches this size, and shrink it if a backup let it grow.

    The size is large, because commits write the same pages again and again, and a checkpoint copies each
    once.
    """
    (page_size,) = connection.execute("PRAGMA page_size").fetchone()
    connection.execute(f"PRAGMA wal_autocheckpoint = {max(1, size // page_size)}")
    connection.execute(f"PRAGMA journal_size_limit = {size * 5 // 4}")


def _begin_stamps(connection: sqlite3.Connection) -> int:
    """Begin a new series of stamps, and return the first.

    The old stamp is written again before it, so that the log links the two if the process dies in between.
    """
    (old,) = connection.execute("PRAGMA application_id").fetchone()
    stamp = stamps.first()
    connection.executescript(
        f"PRAGMA wal_checkpoint(PASSIVE); PRAGMA application_id = {old}; "
        f"PRAGMA application_id = {stamp}; PRAGMA wal_checkpoint(PASSIVE)"
    )
    return stamp


def _migrate(connection: sqlite3.Connection, path: Path) -> None:
    """Bring the schema up to date, and refuse one from a newer release."""
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > len(MIGRATIONS):
        raise StorageError(
            f"{path} has schema version {found}, but this release knows only up to {len(MIGRATIONS)}. "
            "Upgrade faultwave, or give --data another folder."
        )
    for version, script in enumerate(MIGRATIONS[found:], found + 1):
        connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {version}; COMMIT")
    # SQLite opens a read-only file without complaint; only a write shows it.
    connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
