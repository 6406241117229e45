"""Tells whether a write-ahead log belongs to the database beside it.

SQLite applies any `-wal` file that it finds, and one from another database, or from another time, corrupts
it. So each commit writes the next of a series of numbers, its stamp, into the header's `application_id`. A
log belongs to a database if its stamps go on from the database's. The offsets here are from
sqlite.org/fileformat.html.
"""

import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from service.errors import StorageError

BACKUP = -1  # the stamp of a backup
_UNSTAMPED, _LARGEST = 0, 2**31 - 1
_STAMP = slice(68, 72)  # in the first page
_LOG_HEADER, _FRAME_HEADER, _DATABASE_HEADER = 32, 24, 100


def first() -> int:
    """Begin a series, which no other database or copy is likely to share."""
    return 1 + secrets.randbelow(_LARGEST)


def after(stamp: int) -> int:
    return stamp % _LARGEST + 1


def open_read_only(path: Path) -> sqlite3.Connection:
    """Connect in a way that never copies the log into the database."""
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)


def damage(path: Path) -> str | None:
    """Read a whole database, and return the first thing that is wrong with it, or None."""
    try:
        with closing(open_read_only(path)) as connection:
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise
        return str(error)
    return None if verdict == "ok" else verdict.splitlines()[-1]


def check(path: Path) -> None:
    """Refuse a database that was put in place by hand, where opening it would do harm.

    Call it before connecting, because closing a file ends all of a process's locks on it.
    """
    if _number(_header(path)[_STAMP]) == BACKUP:
        raise StorageError(
            f"{path} is a backup that was copied into place, so event ids would be used again. "
            "Move it alone out of the folder, and give it to `faultwave restore`."
        )
    check_log(path)


def check_log(path: Path) -> None:
    """Refuse a database that lies beside a log which is not its own."""
    log = Path(f"{path}-wal")
    if log.exists() and log.stat().st_size > _LOG_HEADER and not _belongs(path, _header(path), log):
        raise StorageError(
            f"{log} does not belong to {path.name}, or one of them is damaged. Both are unchanged. If you "
            f"copied {path.name} here, move it alone out of the folder, and give it to `faultwave restore`."
        )


def _header(path: Path) -> bytes:
    if not path.exists():
        return b""
    with path.open("rb") as file:
        return file.read(_DATABASE_HEADER)


def _belongs(path: Path, header: bytes, log: Path) -> bool:
    if header[18:19] != b"\x02":  # the database is missing, or has never had a log
        return False
    stamp, logged = _number(header[_STAMP]), list(_logged_stamps(log))
    if logged and stamp not in logged and after(stamp) != logged[0]:
        return False
    # An older release and other programs write no stamps, which leaves only the slow way.
    return bool(logged and stamp != _UNSTAMPED) or damage(path) is None


def _logged_stamps(log: Path) -> Iterator[int]:
    """Yield the stamps of the commits in a log, oldest first."""
    with log.open("rb") as file:
        header = file.read(_LOG_HEADER)
        page_size, salt = _number(header[8:12]), header[16:24]
        stamp = None
        for offset in range(_LOG_HEADER, log.stat().st_size, _FRAME_HEADER + max(page_size, 512)):
            file.seek(offset)
            frame, page = file.read(_FRAME_HEADER), file.read(_DATABASE_HEADER)
            if frame[8:16] != salt:  # the rest is left from before the log began again
                return
            if _number(frame[:4]) == 1:
                stamp = _number(page[_STAMP])
            if _number(frame[4:8]) and stamp is not None:  # the last frame of a commit
                yield stamp


def _number(content: bytes) -> int:
    return int.from_bytes(content, "big", signed=True)
