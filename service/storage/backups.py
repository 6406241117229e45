"""Makes a backup of a single service's database, and puts one back."""

import os
import shutil
import sqlite3
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from service.errors import StorageError
from service.storage import stamps
from service.storage.database import FILE_NAME, MIGRATIONS, lock
from service.storage.interface import Space
from service.storage.room import is_short

_TABLES = {"entries", "blobs", "heads", "samples", "events", "clips", "clipped"}
_LAST_ID = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'events'"


@dataclass(frozen=True)
class Restored:
    """The outcome of a restore."""

    next_event_id: int
    replaced: Path | None  # the folder that now holds the files that were there before


def back_up(folder: Path, target: Path) -> None:
    """Write the database as it is at this moment to a new file, whether or not a service is using it."""
    source = folder / FILE_NAME
    with _explained(f"Cannot back up {folder} to {target}"):
        if not source.is_file():
            raise StorageError(f"{folder} has no {FILE_NAME}. Give --data the folder that the service uses.")
        if target.exists():
            raise StorageError(f"{target} exists already. Give the backup a new name.")
        with _checked_copy(source, target.parent) as copy:
            _edit(copy, f"PRAGMA application_id = {stamps.BACKUP}")
            copy.rename(target)
        _sync(target.parent)


def restore(backup: Path, folder: Path) -> Restored:
    """Make a backup the folder's database. The files that it replaces move to a new folder within."""
    path = folder / FILE_NAME
    with _explained(f"Cannot restore {backup} into {folder}"):
        if not backup.is_file():
            raise StorageError(f"There is no file {backup}. Give one that `faultwave backup` wrote.")
        stamps.check_log(backup)
        folder.mkdir(parents=True, exist_ok=True)
        with closing(lock(folder)), _checked_copy(backup, folder) as copy:
            # A backup cannot know which ids were given after it was made, and the database that knew may be
            # lost. But no service averages an event a millisecond, so the clock is ahead of them all.
            last_id = max(time.time_ns() // 1_000_000, _last_id(copy), _last_id(path))
            _edit(
                copy,
                "DELETE FROM sqlite_sequence WHERE name = 'events'; "
                f"INSERT INTO sqlite_sequence VALUES ('events', {last_id}); "
                f"PRAGMA application_id = {stamps.first()}",
            )
            _hand_to_owner(folder, copy, folder / "lock")
            replaced = _set_aside(path)
            copy.replace(path)
            _sync(folder)
    return Restored(last_id + 1, replaced)


@contextmanager
def _explained(failure: str) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise StorageError(f"{failure}: {getattr(error, 'strerror', None) or error}.") from error


@contextmanager
def _checked_copy(source: Path, folder: Path) -> Iterator[Path]:
    """Give a temporary copy of a database in this folder, which is known to be whole and to be ours."""
    with tempfile.TemporaryDirectory(prefix="unfinished-", dir=folder) as temporary:
        copy = Path(temporary, FILE_NAME)
        with closing(stamps.open_read_only(source)) as connection:
            _check_schema(connection, source)
            _check_room(connection, folder)
            # This reads one snapshot, where a copy in steps would begin again after every commit.
            connection.execute("VACUUM INTO ?", (str(copy),))
        if damage := stamps.damage(copy):
            raise StorageError(f"{source} is damaged: {damage}. Nothing was changed.")
        yield copy


def _check_schema(connection: sqlite3.Connection, path: Path) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > len(MIGRATIONS):
        raise StorageError(f"{path} is from a newer release. Upgrade faultwave.")
    if not version or _TABLES - {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}:
        raise StorageError(f"{path} is not a database of Faultwave.")


def _check_room(connection: sqlite3.Connection, folder: Path) -> None:
    """Refuse a copy that would fill its disk, on which a service might then give up samples."""
    (size,) = connection.execute(
        "SELECT (page_count - freelist_count) * page_size "
        "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
    ).fetchone()
    disk = shutil.disk_usage(folder)
    if is_short(Space(disk.free - size, disk.total)):
        raise StorageError(
            f"The copy takes {size / 1e6:,.1f} MB, which would all but fill the {disk.free / 1e6:,.1f} MB "
            f"that are free in {folder}. Make room, or use another disk."
        )


def _last_id(path: Path) -> int:
    """Return the last event id that a database gave, or 0 if it is missing or too damaged to say."""
    try:
        with closing(stamps.open_read_only(path)) as connection:
            return int(connection.execute(_LAST_ID).fetchone()[0])
    except sqlite3.Error:
        return 0


def _edit(path: Path, script: str) -> None:
    """Change a copy, and have all of it on the disk."""
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript(f"PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; {script}")


def _hand_to_owner(folder: Path, *files: Path) -> None:
    """Keep a restore by root from leaving files that the service's own user cannot write."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = folder.stat()
        for file in files:
            os.chown(file, owner.st_uid, owner.st_gid)


def _set_aside(path: Path) -> Path | None:
    """Move a database and the files that go with it into a new folder, and return that.

    The database goes first. If this is cut short, a service refuses the log that is left without it.
    """
    files = [Path(f"{path}{ending}") for ending in ("", "-shm", "-journal", "-wal")]
    if not (present := [file for file in files if file.exists()]):
        return None
    aside = Path(tempfile.mkdtemp(prefix=time.strftime("replaced-%Y%m%d-%H%M%S-"), dir=path.parent))
    for file in present:
        file.rename(aside / file.name)
    _sync(aside)
    _sync(path.parent)
    return aside


def _sync(folder: Path) -> None:
    """Have the names in a folder on the disk. Windows has no call for it."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
