"""From the bytes of a file to lines of text."""

import codecs
import io
from collections.abc import Iterator
from functools import partial

from faultwave.errors import FaultwaveError

_LONGEST_LINE = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FILES = {
    b"PK\x03\x04": "a workbook (xlsx, ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (xls)",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"MATLAB 5": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
}


def _western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Numbers are the same in every legacy code page, so a wrong guess can only fail to match a name or a unit.
codecs.register_error("faultwave-western", _western)


def decode(stream: io.BufferedReader, encoding: str | None) -> io.TextIOWrapper:
    """Open a file as text. A byte order mark decides the encoding, then `encoding`, then a guess."""
    opening = stream.peek(1024)[:1024]
    found = next((name for mark, name in _MARKS.items() if opening.startswith(mark)), None)
    found = found or encoding or _unmarked(opening)
    try:
        sample = opening.decode(found, "ignore").rstrip("\0")
    except (LookupError, UnicodeError):
        raise FaultwaveError(
            f"it cannot be read with --encoding {found!r}. Give a name such as cp1251 or utf-16-le."
        ) from None
    kind = next((name for mark, name in _OTHER_FILES.items() if opening.startswith(mark)), None)
    if kind or sum(letter < "\t" or "\r" < letter < "\x1a" for letter in sample) > len(sample) / 100:
        raise FaultwaveError(
            f"this is not a CSV file, but {kind or 'binary data'}. Save or export it as CSV."
        )
    errors = "faultwave-western" if found == "utf-8-sig" else "replace"
    return io.TextIOWrapper(stream, found, errors)


def _unmarked(opening: bytes) -> str:
    """Guess an unmarked encoding. In UTF-16, digits and Latin letters have a zero byte on one side."""
    even, odd = opening[::2].count(0), opening[1::2].count(0)
    if max(even, odd) > len(opening) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def read_lines(text: io.TextIOWrapper) -> Iterator[str]:
    """Yield the lines, and refuse one that is too long to be a row."""
    for line in iter(partial(text.readline, _LONGEST_LINE), ""):
        if len(line) == _LONGEST_LINE:
            raise FaultwaveError("a line has over a million characters. Put each sample on a row of its own.")
        yield line
