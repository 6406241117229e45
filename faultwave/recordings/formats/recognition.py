"""Tells a file's format by its content, and by its name where the content cannot say."""

import re
import zipfile
from collections.abc import Generator, Sequence
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.options import Notes, ReadOptions

_OPENING = 2**14
_WORKBOOK_NAMES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_LAS = re.compile(rb"(?:[ \t]*(?:#[^\n]*)?\r?\n)*[ \t]*~V", re.IGNORECASE)
_CFG = re.compile(rb"[^\n]*\n *\d+ *, *\d+ *A *, *\d+ *D\b", re.IGNORECASE)
_CFF = re.compile(rb"\s*--- *file type: *CFG", re.IGNORECASE)


class Format(NamedTuple):
    """A kind of file, and the module whose `rows` reads it."""

    name: str
    module: str

    def rows(
        self, path: Path, channels: Sequence[Channel], options: ReadOptions, notes: Notes
    ) -> Generator[list[str], None, None]:
        """The file's table, header included."""
        try:
            module = import_module(f"{__package__}.{self.module}")
        except ModuleNotFoundError as error:
            raise FaultwaveError(
                f"reading {self.name} needs the extra `files`. Install it: pip install '.[files]' in "
                "Faultwave's folder, or pip install 'faultwave[files] @ git+URL' with the URL of its "
                "repository. Or save the recording as CSV."
            ) from error
        try:
            yield from module.rows(path, channels, options, notes)
        except (FaultwaveError, PermissionError):
            raise
        except BaseException as error:
            # On a damaged file the libraries raise errors of every kind, and a panic in Rust is no Exception.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            cause = (str(error).strip() or type(error).__name__).splitlines()[-1][:200].rstrip(".")
            raise FaultwaveError(
                f"it cannot be read as {self.name}, and may be damaged or cut off: {cause}. "
                "Copy or export it again, or save it as CSV."
            ) from error


_WORKBOOK = Format("a workbook", "workbook")
_PARQUET = Format("a Parquet file", "parquet")
_LOG = Format("a LAS file", "las")
_RECORD = Format("a COMTRADE record", "comtrade")


def format_of(path: Path) -> Format | None:
    """The file's format; None for a text table, and for a pipe, which can be read only once."""
    if not path.is_file():
        return None
    opening = opening_of(path)
    if opening.startswith(b"PAR1"):
        return _PARQUET
    if opening.startswith(b"\xd0\xcf\x11\xe0") or (opening.startswith(b"PK\x03\x04") and _has_sheets(path)):
        return _WORKBOOK
    if _LAS.match(opening):
        return _LOG
    if _CFF.match(opening) or configuration_of(path):
        return _RECORD
    return None


def configuration_of(path: Path) -> Path | None:
    """The configuration file of a COMTRADE record, given either that or the record's data file."""
    candidate = beside(path, ".cfg") if path.suffix.lower() == ".dat" else path
    return candidate if candidate and _CFG.match(opening_of(candidate)) else None


def companion_of(path: Path) -> Path | None:
    """The other file of a COMTRADE record that has two."""
    configuration = configuration_of(path) if path.is_file() else None
    return beside(path, ".dat") if configuration == path else configuration


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another suffix, which may be in capitals."""
    return next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), None)


def opening_of(path: Path) -> bytes:
    """The first bytes of a file, without a byte-order mark."""
    with path.open("rb") as stream:
        return stream.read(_OPENING).removeprefix(b"\xef\xbb\xbf")


def _has_sheets(path: Path) -> bool:
    """Whether a zip archive is a workbook. Of a damaged one, only the name tells."""
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())
    except zipfile.BadZipFile:
        return path.suffix.lower() in _WORKBOOK_NAMES
