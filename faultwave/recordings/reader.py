"""Reading a recording in blocks, in bounded memory."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.events import seconds
from faultwave.kernels import Channel
from faultwave.recordings.headers import find_columns
from faultwave.recordings.table import Row, read_rows
from faultwave.recordings.timing import Clock

_CELLS_AT_ONCE = 2**16
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples. If `seq` is past the end of the block before, there is a gap between them."""

    seq: int
    times: Floats  # (n,), in seconds
    samples: Floats  # (n, channels); NaN where a value is missing
    timed: bool  # whether the times are the recording's own


def read_recording(path: str | os.PathLike[str], channels: Sequence[Channel], step: float) -> Iterator[Block]:
    """The samples of these channels, found by header. Other columns are ignored."""
    try:
        with Path(path).open("rb") as stream, closing(read_rows(stream)) as rows:
            yield from _blocks(rows, channels, step)
    except OSError as error:
        raise FaultwaveError(f"{path}: {error.strerror}. Give a recording as a CSV file.") from error
    except FaultwaveError as error:
        raise FaultwaveError(f"{path}: {error}") from error


def _blocks(rows: Iterator[Row], channels: Sequence[Channel], step: float) -> Iterator[Block]:
    _, header = next(rows)
    columns, time = find_columns(header, channels)
    while not header[-1].strip():
        header.pop()
    if time is not None:
        # Without times, a row of empty cells is a sample whose values are missing. With them, it is nothing.
        rows = (row for row in rows if "".join(row[1]).strip())
    clock, count = Clock(step, "" if time is None else header[time].strip()), 0
    while chunk := list(islice(rows, max(64, _CELLS_AT_ONCE // len(header)))):
        _check_widths(chunk, len(header))
        samples = np.column_stack([_numbers(chunk, column, header[column]) for column in columns])
        if time is None:
            seqs = np.arange(count, count + len(chunk))
            times = np.array([seconds(seq, step) for seq in seqs.tolist()])
        else:
            times = _numbers(chunk, time, header[time])
            seqs = clock.number(times, [line for line, _ in chunk])
        holes = (np.flatnonzero(np.diff(seqs) > 1) + 1).tolist()
        for begin, end in pairwise([0, *holes, len(chunk)]):
            yield Block(int(seqs[begin]), times[begin:end], samples[begin:end], time is not None)
        count += len(chunk)
    if not count:
        raise FaultwaveError("there are no samples. It needs a row for each, below the header.")


def _check_widths(rows: list[Row], width: int) -> None:
    for line, cells in rows:
        if len(cells) != width and (len(cells) < width or "".join(cells[width:]).strip()):
            raise FaultwaveError(
                f"line {line} has {len(cells)} cells, but the header has {width}. "
                "Give every row a cell for each column, and write numbers with a decimal point."
            )


def _numbers(rows: list[Row], column: int, name: str) -> Floats:
    try:
        return np.array([float(cells[column]) for _, cells in rows])
    except ValueError:
        return np.array([_number(cells[column].strip(), line, name) for line, cells in rows])


def _number(cell: str, line: int, name: str) -> float:
    try:
        return math.nan if cell.lower() in _MISSING else float(cell)
    except ValueError:
        raise FaultwaveError(
            f"line {line}, column {name.strip()!r}: {cell[:40]!r} is not a number. "
            "Write a plain number with a decimal point, or leave the cell empty if the value is missing."
        ) from None
