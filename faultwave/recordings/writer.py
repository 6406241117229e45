"""Writing CSV at full precision."""

import csv
from collections.abc import Iterable, Sequence
from typing import IO

from faultwave.arrays import Floats
from faultwave.recordings.parsing.headers import protect

_ROWS_AT_ONCE = 8192


def write_csv(stream: IO[str], header: Sequence[str], blocks: Iterable[Floats]) -> None:
    """Write a header and then each (rows, columns) block. NaN becomes an empty cell."""
    write_header(stream, header)
    for block in blocks:
        for first in range(0, len(block), _ROWS_AT_ONCE):
            write_columns(stream, [cells(column) for column in block[first : first + _ROWS_AT_ONCE].T])


def write_header(stream: IO[str], header: Sequence[str]) -> None:
    """Write the header row, with no cell that a spreadsheet would run as a formula."""
    csv.writer(stream, lineterminator="\n").writerow([protect(name) for name in header])


def write_columns(stream: IO[str], columns: Sequence[Sequence[str]]) -> None:
    """Write rows from columns of cells that are text already."""
    # A lone empty cell is quoted, or it would be a blank line and no sample.
    stream.write("".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True)))


def cells(values: Floats) -> list[str]:
    """Return each number as the shortest text that reads back as the same number."""
    return [repr(value) if value == value else "" for value in values.tolist()]
