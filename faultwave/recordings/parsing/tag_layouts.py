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
from faultwave.recordings.parsing.stated_units import UNIT
from faultwave.recordings.parsing.table import Row, Table
from faultwave.recordings.parsing.times.finding import Stamp, kinds_of_columns
from faultwave.recordings.parsing.times.spelling import kind_of_time
from faultwave.recordings.parsing.values import ValueColumn

_MOST_TAGS = 100_000  # that are remembered
_LISTED_TAGS = 12
_MOST_UNTAGGED = 20


def layout_of(
    table: Table, channels: Sequence[Channel], step: float | None, options: ReadOptions, notes: Notes
) -> Layout:
    """The layout that the table's header shows."""
    header, kind = Header(table.header), Layout
    if header.is_long(channels) or _has_tags_in_rows(table, channels):
        kind = LongLayout
    elif not (options.time_column or options.ignore_times) and _own_times(header, table.first_rows, channels):
        kind = TimePerTagLayout
    return kind(table, channels, step, options, notes)


def _has_tags_in_rows(table: Table, channels: Sequence[Channel]) -> bool:
    """Whether the header names no channel, but one of the first rows does, beside a number."""

    def names_one(cells: list[str]) -> bool:
        header = Header(cells)
        return any(header.matches_plainly(channel, channels) for channel in channels)

    rows = (cells for _, cells in table.first_rows if len(cells) > 2 and any(map(is_number, cells)))
    return not names_one(table.header) and any(map(names_one, rows))


class LongLayout(Layout):
    """Rows of tag, time and value, in any order. The tag may be in any other column."""

    def __init__(
        self,
        table: Table,
        channels: Sequence[Channel],
        step: float | None,
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        self._top = [cells for _, cells in table.first_rows]
        super().__init__(table, channels, step, options, notes)
        header = self._header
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
            self._fraction and self._fraction.column,
            self._unit,
        }
        self._tags = [index for index in range(self._width) if index not in others]
        self._known: dict[str, int | None] = {}  # the channel that a cell names
        self._found: dict[int, ValueColumn] = {}
        self._tag_column: int | None = None  # in which the last row with a tag named a channel
        self._untagged = 0  # rows in a run that have a value, but nothing in that column
        self._order: list[int] | None = None  # where the first header's columns are under a later one

    def _find_columns(self) -> list[int]:
        """The column that is named like a value, or else the only one of numbers that is nothing else."""
        header = self._header
        if named := header.named(VALUE):
            return [min(named, key=lambda index: header.words[index] != "value")]
        others = {*header.times([], self._options.time_column), *header.named(qualities.NAMES)}
        numeric = [
            index
            for index in range(len(header.names))
            if any(index < len(cells) and is_number(cells[index]) for cells in self._top)
        ]
        found = [index for index in numeric if index not in others]
        found = found or [index for index in numeric if header.words[index] == "state"]
        if len(found) != 1 or any(map(kind_of_time, header.names)):
            raise FaultwaveError(
                "the tags stand in rows, but no column is named as their values. Give the file a header "
                "such as Tag,Time,Value."
            )
        return found

    def _channel_columns(self) -> dict[int, Channel]:
        return {}

    def _value_columns(self) -> list[ValueColumn]:
        return []

    def _find_qualities(self) -> dict[int, list[tuple[int, str]]]:
        words = {index: self._header.words[index] for index in self._header.named(qualities.NAMES)}
        after = self._columns[0] + 1
        words = words or ({after: "quality"} if self._says_good(after, is_own=True) else {})
        return {self._columns[0]: self._showing_quality(words, beside=True)}

    def plain_columns(self) -> list[int]:
        return []

    def samples(self, rows: list[Row]) -> list[Row]:
        """The rows of the channels' tags, each with its channel's index as one more cell."""
        kept, width, value = [], len(self._header.names), self._header.cells[self._columns[0]]
        for line, cells in rows:
            if value in cells and set(cells) >= {self._header.cells[index] for index in self._times}:
                # InfluxDB begins each table with its own header, whose columns may differ.
                self._tag_column = None
                self._order = [cells.index(name) if name in cells else -1 for name in self._header.cells]
                continue
            if self._order:
                cells = [cells[index] if 0 <= index < len(cells) else "" for index in self._order]
            if cells[0].startswith("#"):
                continue
            if (channel := self._channel(cells)) is None:
                self._refuse_untagged(line, cells)
                continue
            self._untagged = 0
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
                self._tag_column = index
                return channel
        return None

    def _refuse_untagged(self, line: int, cells: list[str]) -> None:
        """A report may name each tag only in its first row. Skipping the others would lose nearly all."""
        column = self._tag_column
        if column is None or not self._is_full(cells) or "".join(cells[column : column + 1]):
            self._tag_column = None
        elif is_number(cells[self._columns[0]]):
            self._untagged += 1
            if self._untagged > _MOST_UNTAGGED:
                raise FaultwaveError(f"line {line} and those before it have no tag. Give it in every row.")

    def _meet(self, cell: str) -> int | None:
        header = Header([cell])
        for index, channel in enumerate(self._channels):
            if header.matches_plainly(channel, self._channels):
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

    def __init__(
        self,
        table: Table,
        channels: Sequence[Channel],
        step: float | None,
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        self._own_times = _own_times(Header(table.header), table.first_rows, channels)
        super().__init__(table, channels, step, options, notes)

    def _find_time(self, named: list[int], step: float | None) -> None:
        kinds = kinds_of_columns(self._first)
        self._stamps = [
            Stamp([column - 1, column] if kinds[column - 1 : column + 1] == ["day", "clock"] else [column])
            for column in self._own_times
        ]
        self._open_time(self._stamps[0], step)
        self._notes.add("time", "Each tag is read with the times of its own column.")

    def _is_full(self, cells: list[str]) -> bool:
        return len(cells) > min(self._columns)

    def plain_columns(self) -> list[int]:
        return []

    def is_stray(self, cells: list[str], before: list[str]) -> bool:
        assert self.time
        stamps = [stamp.of(self._padded(cells)) for stamp in self._stamps]
        filled = [stamp for stamp in stamps if not is_empty(stamp.strip())]
        return not filled or not all(map(self.time.fits, filled))

    def read(self, rows: list[Row]) -> Readings:
        assert self.time
        lines, table = self._cells([(line, self._padded(cells)) for line, cells in rows])
        values, empty = self._read_values(lines, table)
        for row, index in np.argwhere(empty).tolist():
            # A time without a value is a reading that failed.
            empty[row, index] = is_empty(table[row][self._stamps[index].columns[-1]])
        numbers, channels = np.nonzero(~empty)
        stamps = [self._stamps[index].of(table[row]) for row, index in zip(numbers, channels, strict=True)]
        times = self.time.read(stamps, [lines[row] for row in numbers]) if stamps else np.empty(0)
        return Readings(channels, times, values[numbers, channels])


def _own_times(header: Header, rows: list[Row], channels: Sequence[Channel]) -> list[int]:
    """Each channel's column of times. The list is empty unless the channels have several between them."""
    columns = [header.column(channel, channels) for channel in channels]
    owned = [list(header.about(channel, TIME)) for channel in channels]
    if all(owned):
        return [own[-1] for own in owned]
    kinds = {_kind_of_times(header, rows, column - 1, columns) for column in columns}
    if len(columns) > 1 and len(kinds) == 1 and None not in kinds:
        return [column - 1 for column in columns]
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


def _kind_of_times(header: Header, rows: list[Row], column: int, taken: list[int]) -> str | None:
    """The kind of time in a column that has dates or clocks, or numbers under no name."""
    if column < 0 or column in taken:
        return None
    kinds = {kind_of_time(cells[column]) for _, cells in rows[:10] if column < len(cells)}
    wanted = ("date", "clock") if header.names[column] else ("date", "clock", "number")
    return next((kind for kind in wanted if kind in kinds), None)
