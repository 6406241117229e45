"""Reading a recording in blocks, in bounded memory."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.events import seconds
from faultwave.kernels.signals import Channel
from faultwave.recordings.block import Block
from faultwave.recordings.opening import open_table
from faultwave.recordings.options import Note, Notes, ReadOptions
from faultwave.recordings.parsing.layout import Layout
from faultwave.recordings.parsing.table import AnyTable, NumericLines, Row
from faultwave.recordings.resampling import resample

_Part: TypeAlias = tuple[Sequence[int], Floats | None, Floats]  # line numbers, times, values

_CELLS_AT_ONCE = 2**16
_LONGEST_FOOTER = 20


def read_recording(
    path: str | os.PathLike[str],
    channels: Sequence[Channel],
    step: float,
    *,
    options: ReadOptions | None = None,
    note: Note | None = None,
    advance: Callable[[float], object] | None = None,
) -> Iterator[Block]:
    """The samples of these channels, one step apart. `note` is told what was changed or left out.

    `advance` is told the share of the file that has been read, if the file has a size.
    """
    notes = Notes(note)
    with _opened(path, channels, options or ReadOptions(), notes, advance) as (layout, chunks):
        if layout.time:
            yield from resample(
                ((times, values) for times, values in chunks if times is not None), step, notes
            )
            return
        cure = "" if options and options.ignore_times else " If there is one, name it with --time-column."
        notes.add("untimed", f"No column of times is read, so rows are taken to be {step:g} s apart.{cure}")
        count = 0
        for _, values in chunks:
            times = np.array([seconds(seq, step) for seq in range(count, count + len(values))])
            yield Block(count, times, values, timed=False)
            count += len(values)


def read_raw(
    path: str | os.PathLike[str],
    channels: Sequence[Channel],
    *,
    options: ReadOptions | None = None,
    note: Note | None = None,
    advance: Callable[[float], object] | None = None,
) -> Iterator[tuple[Floats | None, Floats]]:
    """Chunks of rows before resampling: rising times in seconds, (n,) or None, and values, (n, channels)."""
    with _opened(path, channels, options or ReadOptions(), Notes(note), advance) as (_, chunks):
        yield from chunks


@contextmanager
def _opened(
    path: str | os.PathLike[str],
    channels: Sequence[Channel],
    options: ReadOptions,
    notes: Notes,
    advance: Callable[[float], object] | None,
) -> Iterator[tuple[Layout, Iterator[tuple[Floats | None, Floats]]]]:
    try:
        with open_table(Path(path), channels, options, notes) as (table, share_read):
            layout = Layout(table.header, table.first_rows, channels, options, notes)

            def parts() -> Iterator[_Part]:
                for part in _samples(table, layout, notes):
                    if advance and share_read:
                        advance(share_read())
                    yield part

            yield layout, _in_order(parts(), notes)
    except OSError as error:
        raise FaultwaveError(f"{path}: {error.strerror}. Give a recording as a CSV file.") from error
    except FaultwaveError as error:
        raise FaultwaveError(f"{path}: {error}") from error


def _samples(table: AnyTable, layout: Layout, notes: Notes) -> Iterator[_Part]:
    """The last rows are held back, since they may turn out to be a footer."""
    size, tail = max(64, _CELLS_AT_ONCE // len(table.header)), 2 * _LONGEST_FOOTER
    held: list[Row] = []
    for part in table.parts(size, layout.plain_columns(), tail):
        if isinstance(part, NumericLines):
            if held:
                yield _read(held, layout)
            held = []
            yield part.lines, *layout.read_plain(part.numbers)
            continue
        if len(held) > size:
            yield _read(held[:-tail], layout)
            del held[:-tail]
        held += layout.samples(part)
    if not held:
        raise FaultwaveError("there are no samples. It needs a row for each, below the header.")
    for end in range(len(held), max(0, len(held) - _LONGEST_FOOTER - 1), -1):
        if not layout.is_stray(held[end - 1][1], held[max(0, end - 2)][1]):
            if end < len(held):
                _note_stray(held[end:], notes)
            del held[end:]
            break
    lines, times, values = _read(held, layout)
    if times is not None and len(times) > 2 and times[-2] > max(times[-1], times[-3]):
        _note_stray(held[-1:], notes)
        lines, times, values = lines[:-1], times[:-1], values[:-1]
    yield lines, times, values


def _read(rows: list[Row], layout: Layout) -> _Part:
    return [row[0] for row in rows], *layout.read(rows)


def _note_stray(rows: list[Row], notes: Notes) -> None:
    first, last = rows[0][0], rows[-1][0]
    place = f"Line {first} is" if first == last else f"Lines {first} to {last} are"
    shown = ", ".join(rows[0][1])[:40]
    notes.add(f"line {first}", f"{place} left out as a footer or a stray or cut-off row: {shown!r}.")


def _in_order(parts: Iterator[_Part], notes: Notes) -> Iterator[tuple[Floats | None, Floats]]:
    previous = -np.inf
    for lines, times, values in parts:
        if times is None:
            yield None, values
            continue
        intervals = np.diff(times, prepend=previous)
        _check_order(intervals, lines, notes)
        previous = times[-1]
        yield times[intervals > 0], values[intervals > 0]


def _check_order(intervals: Floats, lines: Sequence[int], notes: Notes) -> None:
    """Times must rise. A rare repeat is only noted."""
    for row in np.flatnonzero(intervals < 0)[:1]:
        raise FaultwaveError(
            f"line {lines[row]}: the time goes back by {-intervals[row]:.6g} s. Sort the rows by time, "
            "oldest first. If the clock was put back, export the times in UTC or with their zone."
        )
    repeats = np.flatnonzero(intervals == 0)
    if not len(repeats):
        return
    line = lines[repeats[0]]
    if len(repeats) > max(1, len(intervals) / 50):
        raise FaultwaveError(
            f"line {line} has the same time as the row before, and so have many more. Export the times with "
            "more digits, or give --ignore-times if the rows are exactly one step apart."
        )
    notes.add("repeat", f"Line {line} repeats the time of the row before. Such rows are left out.")
