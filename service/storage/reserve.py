"""Room on the disk that is set aside, because SQLite must write in order to delete."""

import os
import shutil
import sys
from pathlib import Path


class Reserve:
    """A file that holds nothing, and is given up when the disk is full.

    SQLite can use its write-ahead log again only once it has copied it into the database. So the reserve has
    room for the database to grow by a whole log, and for the log itself.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / "reserve"
        self.log_size = min(16_000_000, shutil.disk_usage(folder).total // 16)  # bytes between checkpoints
        self._size = 2 * self.log_size
        self.held = self._path.is_file() and self._path.stat().st_size == self._size
        if shutil.disk_usage(folder).free < self.log_size:
            self.release()  # even opening the database takes room

    def release(self) -> None:
        self._path.unlink(missing_ok=True)
        self.held = False

    def take(self) -> None:
        """Set the room aside, if the disk has that much and more."""
        if self.held or shutil.disk_usage(self._path.parent).free < self._size + self.log_size:
            return
        try:
            with self._path.open("wb") as file:
                if sys.platform == "linux":
                    os.posix_fallocate(file.fileno(), 0, self._size)
                else:
                    file.write(os.urandom(self._size))  # zeros would be compressed away
            self.held = True
        except OSError:
            self.release()
