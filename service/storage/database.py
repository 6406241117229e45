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
from service.storage.interface import Space

T = TypeVar("T")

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
]


class Database:
    """Runs SQL off the event loop.

    One thread writes and another reads, so that a download never delays an acknowledgement.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / "faultwave.db"
        try:
            with ExitStack() as resources:
                folder.mkdir(parents=True, exist_ok=True)
                resources.enter_context(closing(_lock(folder)))
                self._writer = resources.enter_context(closing(_connect(self._path)))
                _migrate(self._writer, self._path)
                self._reader = resources.enter_context(closing(_connect(self._path)))
                self._writing = resources.enter_context(ThreadPoolExecutor(1, "store-writer"))
                self._reading = resources.enter_context(ThreadPoolExecutor(1, "store-reader"))
                self._resources = resources.pop_all()
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise StorageError(
                f"Cannot keep data in {folder}: {cause}. Give --data a folder that you can write to."
            ) from error

    async def write(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Do the work as one transaction, and return once it is on the disk."""

        def transaction(connection: sqlite3.Connection) -> T:
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                return work(connection)

        return await self._run(self._writing, self._writer, transaction)

    async def read(self, work: Callable[[sqlite3.Connection], T]) -> T:
        return await self._run(self._reading, self._reader, work)

    async def space(self) -> Space:
        def measure(connection: sqlite3.Connection) -> Space:
            query = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
            disk = shutil.disk_usage(self._path.parent)
            return Space(disk.free + connection.execute(query).fetchone()[0], disk.total)

        return await self.read(measure)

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
        except sqlite3.Error as error:
            raise StorageError(
                f"The database {self._path} failed: {error}. Check that its disk works and has room."
            ) from error


def _lock(folder: Path) -> sqlite3.Connection:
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
    # Commits write the same pages again and again, and a checkpoint copies each only once.
    connection.execute("PRAGMA wal_autocheckpoint = 4000")
    # Else a large commit spills pages, and the journals of its statements, to the disk before it ends.
    connection.executescript("PRAGMA cache_size = -16000; PRAGMA temp_store = MEMORY")
    return connection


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
