"""From the bytes of a file to rows of text, each with its line number."""

import codecs
import csv
import io
from collections.abc import Generator, Iterator
from itertools import chain
from typing import TypeAlias

from faultwave.errors import FaultwaveError

Row: TypeAlias = tuple[int, list[str]]

_LONGEST_LINE = 2**20


def read_rows(stream: io.BufferedReader) -> Generator[Row, None, None]:
    """The header, then every row that is not a blank line."""
    opening = stream.peek(4)
    wide = opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if opening.startswith(b"PK\x03\x04") or (b"\0" in opening[:64] and not wide):
        raise FaultwaveError("this is not a CSV file. Save the recording as CSV in UTF-8.")
    # A byte that is not UTF-8 matters only in a column that is read, where it is reported with its line.
    with io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", "replace", newline="") as text:
        lines = _lines(text)
        first = next((pair for pair in enumerate(lines) if pair[1].strip()), None)
        if first is None:
            raise FaultwaveError("the file is empty. It needs a header and a row for each sample.")
        skipped, header = first
        reader = csv.reader(
            chain([header], lines), delimiter=_separator(header), skipinitialspace=True, strict=True
        )
        line = skipped + 1
        try:
            for cells in reader:
                if cells:
                    yield line, cells
                line = skipped + reader.line_num + 1
        except csv.Error as error:
            raise FaultwaveError(f"line {line}: {error}. Look for a stray quote.") from error


def _lines(text: io.TextIOWrapper) -> Iterator[str]:
    while line := text.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise FaultwaveError("a line has over a million characters. Put each sample on a row of its own.")
        # Tabs may be the separators of a row whose values are all missing.
        yield line if line.strip(" \r\n") else "\n"


def _separator(header: str) -> str:
    unquoted = "".join(header.split('"')[::2])
    return max(",;\t", key=unquoted.count)
