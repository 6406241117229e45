"""Reading a recording in blocks, in bounded memory."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.events import seconds
from faultwave.kernels.signals import Channel
from faultwave.recordings.aligning import align, without_repeats
from faultwave.recordings.block import Block
from faultwave.recordings.local_time import Timeline, zone_named
from faultwave.recordings.opening import open_table
from faultwave.recordings.options import Note, Notes, ReadOptions
from faultwave.recordings.ordering import by_time, oldest_first
from faultwave.recordings.parsing.layout import Layout
from faultwave.recordings.parsing.parts import Readings, WideRows
from faultwave.recordings.parsing.table import NumericLines, Row, Table
from faultwave.recordings.parsing.tag_layouts import layout_of
from faultwave.recordings.resampling import resample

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
    with _opened(path, channels, step, options or ReadOptions(), notes, advance) as contents:
        if timeline := contents.timeline:
            if contents.has_readings:
                blocks = align(contents.readings(timeline), channels, step, notes)
            else:
                blocks = resample(contents.timed_rows(timeline), step, notes)
            yield from (replace(block, dates=timeline.dates) for block in blocks)
            return
        cure = "" if options and options.ignore_times else " If there is one, name it with --time-column."
        notes.add("untimed", f"No column of times is read, so rows are taken to be {step:g} s apart.{cure}")
        count = 0
        for part in contents.parts:
            times = np.array([seconds(seq, step) for seq in range(count, count + len(part.values))])
            yield Block(count, times, part.values, timed=False)
            count += len(part.values)


def read_raw(
    path: str | os.PathLike[str],
    channels: Sequence[Channel],
    *,
    step: float | None = None,
    options: ReadOptions | None = None,
    note: Note | None = None,
    advance: Callable[[float], object] | None = None,
) -> Iterator[tuple[Floats | None, Floats]]:
    """Chunks of rows before resampling: rising times in seconds, (n,) or None, and values, (n, channels).

    Where tags have their own times, a value is NaN at the times of the others. `step` helps to tell the unit
    of the times, as it does in `read_recording`.
    """
    with _opened(path, channels, step, options or ReadOptions(), Notes(note), advance) as contents:
        if not contents.timeline:
            yield from ((None, part.values) for part in contents.parts)
        elif not contents.has_readings:
            yield from contents.timed_rows(contents.timeline)
        else:
            for part in contents.readings(contents.timeline):
                times, rows = np.unique(part.times, return_inverse=True)
                values = np.full((len(times), len(channels)), np.nan)
                values[rows, part.channels] = part.values
                yield times, values


class _Contents:
    """One pass over a table: as rows where they are complete, and otherwise as the readings of each tag."""

    def __init__(
        self, parts: Iterator[WideRows | Readings], layout: Layout, options: ReadOptions, notes: Notes
    ) -> None:
        zone, first = zone_named(options.timezone), next(parts)
        self.parts, self._notes = chain([first], parts), notes
        self.has_readings = isinstance(first, Readings) or first.is_sparse()
        self.timeline = Timeline(layout.time, zone, notes) if layout.time else None

    def timed_rows(self, timeline: Timeline) -> Iterator[tuple[Floats, Floats]]:
        parts, previous = (part for part in self.parts if isinstance(part, WideRows)), -np.inf
        for lines, written, values, _ in oldest_first(next(parts), parts):
            times = timeline.counted(timeline.steadied(written, np.zeros(len(written), np.intp)))
            intervals = np.diff(times, prepend=previous)
            _check_order(intervals, lines, self._notes)
            previous = times[-1]
            yield times[intervals > 0], values[intervals > 0]

    def readings(self, timeline: Timeline) -> Iterator[Readings]:
        parts = (part.readings() if isinstance(part, WideRows) else part for part in self.parts)
        steadied = (
            part._replace(times=timeline.steadied(part.times, part.channels))
            for part in oldest_first(next(parts), parts)
        )
        for part in by_time(steadied):
            yield without_repeats(part._replace(times=timeline.counted(part.times)), self._notes)


@contextmanager
def _opened(
    path: str | os.PathLike[str],
    channels: Sequence[Channel],
    step: float | None,
    options: ReadOptions,
    notes: Notes,
    advance: Callable[[float], object] | None,
) -> Iterator[_Contents]:
    try:
        with open_table(Path(path), channels, options, notes) as (table, share_read):
            layout = layout_of(table, channels, step, options, notes)

            def parts() -> Iterator[WideRows | Readings]:
                for part in _samples(table, layout, notes):
                    if advance and share_read:
                        advance(share_read())
                    yield part

            yield _Contents(parts(), layout, options, notes)
    except OSError as error:
        raise FaultwaveError(f"{path}: {error.strerror}. Give a recording as a CSV file.") from error
    except FaultwaveError as error:
        raise FaultwaveError(f"{path}: {error}") from error


def _samples(table: Table, layout: Layout, notes: Notes) -> Iterator[WideRows | Readings]:
    """The last rows are held back, since they may turn out to be a footer."""
    size, tail = max(64, _CELLS_AT_ONCE // len(table.header)), 2 * _LONGEST_FOOTER
    held: list[Row] = []
    for part in table.parts(size, layout.plain_columns(), tail):
        if isinstance(part, NumericLines):
            if held:
                yield layout.read(held)
            held = []
            yield layout.read_plain(*part)
            continue
        if len(held) > size:
            yield layout.read(held[:-tail])
            del held[:-tail]
        held += layout.samples(part)
    layout.check_whole()
    if not held:
        raise FaultwaveError("there are no samples. It needs a row for each, below the header.")
    for end in range(len(held), max(0, len(held) - _LONGEST_FOOTER - 1), -1):
        if not layout.is_stray(held[end - 1][1], held[max(0, end - 2)][1]):
            if end < len(held):
                _note_stray(held[end:], notes)
            del held[end:]
            break
    last = layout.read(held)
    if isinstance(last, WideRows) and len(times := last.times) > 2 and times[-2] > max(times[-1], times[-3]):
        _note_stray(held[-1:], notes)
        last = last.at(slice(-1))
    yield last


def _note_stray(rows: list[Row], notes: Notes) -> None:
    first, last = rows[0][0], rows[-1][0]
    place = f"Line {first} is" if first == last else f"Lines {first} to {last} are"
    shown = ", ".join(rows[0][1])[:40]
    notes.add(f"line {first}", f"{place} left out as a footer or a stray or cut-off row: {shown!r}.")


def _check_order(intervals: Floats, lines: Sequence[int], notes: Notes) -> None:
    """Times must rise. A rare repeat is only noted."""
    for row in np.flatnonzero(intervals < 0)[:1]:
        raise FaultwaveError(
            f"line {lines[row]}: the time goes back by {-intervals[row]:.6g} s. Sort the rows by time. "
            "If the clock was put back, give --timezone, or export the times in UTC or with their zone."
        )
    repeats = np.flatnonzero(intervals == 0)
    if not len(repeats):
        return
    line = lines[repeats[0]]
    if len(repeats) > max(1, len(intervals) / 50):
        raise FaultwaveError(
            f"line {line} has the same time as the row before, and so have many more. Export the times with "
            "more digits or with their zone, or give --ignore-times if the rows are exactly one step apart."
        )
    notes.add("repeat", f"Line {line} repeats the time of the row before. Such rows are left out.")
