"""The layouts in which each tag has its own times: long files, and a time column for each tag."""

import re
from collections.abc import Sequence

import numpy as np

from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.options import Notes, ReadOptions
from faultwave.recordings.parsing import qualities
from faultwave.recordings.parsing.headers import TIME, VALUE, Header
from faultwave.recordings.parsing.layout import Layout
from faultwave.recordings.parsing.numbers import is_empty, is_number, tidy
from faultwave.recordings.parsing.parts import Readings
from faultwave.recordings.parsing.table import Row, Table
from faultwave.recordings.parsing.timing import kind_of_time
from faultwave.recordings.parsing.values import ValueColumn

UNIT = re.compile(r"(eng(ineering)?)?units?|uom|eu|einheit|unité|unidad")
_MOST_TAGS = 100_000  # that are remembered
_LISTED_TAGS = 12


def layout_of(
    table: Table, channels: Sequence[Channel], step: float | None, options: ReadOptions, notes: Notes
) -> Layout:
    """The layout that the table's header shows."""
    header, kind = Header(table.header), Layout
    if header.is_long(channels):
        kind = LongLayout
    elif not (options.time_column or options.ignore_times) and _own_times(header, channels):
        kind = TimePerTagLayout
    return kind(header, table.first_rows, channels, step, options, notes)


class LongLayout(Layout):
    """Rows of tag, time and value, in any order. The tag may be in any other column."""

    def __init__(
        self,
        header: Header,
        rows: list[Row],
        channels: Sequence[Channel],
        step: float | None,
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        super().__init__(header, rows, channels, step, options, notes)
        if self._first and not self.time:
            raise FaultwaveError(
                "rows of tag and value need times. Give --time-column, without --ignore-times."
            )
        self._unit = next(iter(header.named(UNIT)), None)
        others = {
            *self._columns,
            *self._times,
            *header.named(TIME),
            *header.named(VALUE),
            self._millis,
            self._unit,
        }
        self._tags = [index for index in range(self._width) if index not in others]
        self._known: dict[str, int | None] = {}  # the channel that a cell names
        self._found: dict[int, ValueColumn] = {}
        self._order: list[int] | None = None  # where the first header's columns are under a later one

    def _find_columns(self) -> list[int]:
        return [min(self._header.named(VALUE), key=lambda index: self._header.words[index] != "value")]

    def _value_columns(self) -> list[ValueColumn]:
        return []

    def _find_qualities(self) -> dict[int, list[tuple[int, str]]]:
        words = {index: self._header.words[index] for index in self._header.named(qualities.NAMES)}
        return {self._columns[0]: self._showing_quality(words, beside=True)}

    def plain_columns(self) -> list[int]:
        return []

    def samples(self, rows: list[Row]) -> list[Row]:
        """The rows of the channels' tags, each with its channel's index as one more cell."""
        kept, width, value = [], len(self._header.names), self._header.cells[self._columns[0]]
        for line, cells in rows:
            if value in cells and set(cells) >= {self._header.cells[index] for index in self._times}:
                # InfluxDB begins each table with its own header, whose columns may differ.
                self._order = [cells.index(name) if name in cells else -1 for name in self._header.cells]
                continue
            if self._order:
                cells = [cells[index] if 0 <= index < len(cells) else "" for index in self._order]
            if cells[0].startswith("#") or (channel := self._channel(cells)) is None:
                continue
            if len(cells) != width:
                if not self._is_full(cells):
                    kept.append((line, cells))  # to be refused, unless it is the last one and was cut off
                    continue
                self._check_widths([(line, cells)])
            kept.append((line, [*self._padded(cells)[:width], str(channel)]))
        return kept

    def _channel(self, cells: list[str]) -> int | None:
        for index in self._tags:
            if index >= len(cells):
                break
            if (cell := cells[index]) not in self._known:
                if len(self._known) > _MOST_TAGS:
                    self._known.clear()
                self._known[cell] = self._meet(cell)
            if (channel := self._known[cell]) is not None:
                return channel
        return None

    def _meet(self, cell: str) -> int | None:
        header = Header([cell])
        for index, channel in enumerate(self._channels):
            if header.matches(channel, self._channels):
                if index not in self._found:
                    self._found[index] = self._value_column(cell.strip(), self._columns[0], channel)
                return index
        return None

    def is_stray(self, cells: list[str], before: list[str]) -> bool:
        return not self._is_full(cells) or super().is_stray(cells, before)

    def check_whole(self) -> None:
        for index, channel in enumerate(self._channels):
            if index not in self._found:
                seen = [repr(cell) for cell in self._known if tidy(cell) and not is_number(cell)]
                raise FaultwaveError(
                    f"there is no column or tag {channel.column or channel.name!r}. The rows have "
                    f"{', '.join(seen[:_LISTED_TAGS])[:300] or 'no tags'}. "
                    "Each channel's `column` in the model must give its tag."
                )

    def read(self, rows: list[Row]) -> Readings:
        self._check_widths([row for row in rows if not self._is_full(row[1])])
        lines, table = [row[0] for row in rows], [row[1] for row in rows]
        channels, values = np.array([int(cells[-1]) for cells in table]), np.empty(len(rows))
        cells, _ = self._usable(self._columns[0], table)
        for index, column in self._found.items():
            own = np.flatnonzero(channels == index).tolist()
            units = None if self._unit is None else [table[row][self._unit] for row in own]
            values[own] = column.read([cells[row] for row in own], [lines[row] for row in own], units)
        return Readings(channels, self._read_times(lines, table), values)


class TimePerTagLayout(Layout):
    """A column of times for each tag, or for each group of tags. The columns may differ in length."""

    def _find_time(self, named: list[int], step: float | None) -> None:
        self._stamps = []
        for column in _own_times(self._header, self._channels):
            kinds = [kind_of_time(self._first[0][index]) for index in (max(column - 1, 0), column)]
            self._stamps.append([column - 1, column] if kinds == ["day", "clock"] else [column])
        self._times = self._stamps[0]
        self._open_time(self._times[-1], [self._stamp(cells, self._times) for cells in self._first], step)
        self._notes.add("time", "Each tag is read with the times of its own column.")

    def _is_full(self, cells: list[str]) -> bool:
        return len(cells) > min(self._columns)

    def plain_columns(self) -> list[int]:
        return []

    def is_stray(self, cells: list[str], before: list[str]) -> bool:
        assert self.time
        stamps = [self._stamp(self._padded(cells), columns) for columns in self._stamps]
        filled = [stamp for stamp in stamps if not is_empty(stamp.strip())]
        return not filled or not all(map(self.time.fits, filled))

    def read(self, rows: list[Row]) -> Readings:
        assert self.time
        lines, table = self._cells([(line, self._padded(cells)) for line, cells in rows])
        values, empty = self._read_values(lines, table)
        for row, index in np.argwhere(empty).tolist():
            # A time without a value is a reading that failed.
            empty[row, index] = is_empty(table[row][self._stamps[index][-1]])
        numbers, channels = np.nonzero(~empty)
        stamps = [
            self._stamp(table[row], self._stamps[index]) for row, index in zip(numbers, channels, strict=True)
        ]
        times = self.time.read(stamps, [lines[row] for row in numbers]) if stamps else np.empty(0)
        return Readings(channels, times, values[numbers, channels])


def _own_times(header: Header, channels: Sequence[Channel]) -> list[int]:
    """Each channel's column of times. The list is empty unless the channels have several between them."""
    columns = [header.column(channel, channels) for channel in channels]
    owned = [list(header.about(channel, TIME)) for channel in channels]
    if all(owned):
        return [own[-1] for own in owned]
    times = [
        index
        for index in header.named(TIME)
        if index not in columns and not re.fullmatch(r"T[\W_]*\d+.*", header.names[index])
    ]
    # Equal names tell a time for each tag from one time that is written in two ways.
    words = [header.words[index] for index in times]
    repeated = [word for word in words if words.count(word) > 1]
    word = min(repeated, key=lambda word: word in ("date", "datum", "fecha"), default=None)
    times = [index for index in times if header.words[index] == word]
    if times and times[0] < min(columns):
        found = [max(index for index in times if index < column) for column in columns]
    elif times and times[-1] > max(columns):
        found = [min(index for index in times if index > column) for column in columns]
    else:
        return []
    return found if set(found) != {times[0]} else []
