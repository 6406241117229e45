"""What each column of a recording holds, and which rows are samples."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from faultwave.arrays import Bools, Floats
from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.options import DecimalMark, Notes, ReadOptions
from faultwave.recordings.parsing import qualities
from faultwave.recordings.parsing.headers import Header, split_unit
from faultwave.recordings.parsing.numbers import (
    NumberColumn,
    decimal_mark,
    is_empty,
    is_missing,
    is_number,
    tidy,
)
from faultwave.recordings.parsing.parts import Readings, WideRows
from faultwave.recordings.parsing.table import Row
from faultwave.recordings.parsing.timing import TimeColumn, counts_dates, kind_of_time
from faultwave.recordings.parsing.values import ValueColumn, split_value
from faultwave.units import seconds_in

_ROWS_BELOW_HEADER = 3
_MILLIS = re.compile(r"millitm|ms|msecs?|millis(ec(ond)?s?)?")
_PROCESSING = re.compile(r"Smp|Avg|Max|Min|Std|Tot|WVc|TMx|TMn|")  # the last header line of Campbell's TOA5
_FOOTER = re.compile(
    r"\W*(total|sum|mean|average|min|max|count|end|export|generated|\d+ rows)", re.IGNORECASE
)


class Layout:
    """Which columns hold the times and the channels, and how to read them.

    The header and first rows decide. This is the layout with one time in a row and a column for each channel.
    """

    def __init__(
        self,
        header: Header,
        rows: list[Row],
        channels: Sequence[Channel],
        step: float | None,
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        self._header, self._channels, self._options, self._notes = header, channels, options, notes
        self._columns = self._find_columns()
        self._width = max(index for index, name in enumerate(header.names) if name) + 1
        named = header.times(self._columns, options.time_column)
        self._times = named[:1]  # a guess, until the rows have been seen
        self._headings = {self._key(header.cells)}
        self._units = self._read_headings(rows, named, notes)
        rows = [row for row in rows if self._is_full(row[1]) and not self._is_filler(row[1], timed=True)]
        samples = self._first = [self._padded(cells) for _, cells in rows[:200]]
        self._mark = options.decimal or decimal_mark(cell for cells in samples for cell in cells)
        self._values = self._value_columns()
        self._qualities = {} if options.ignore_quality else self._find_qualities()
        self._judges: dict[str, qualities.Qualities] = {}
        self._times = []
        self._millis: int | None = None
        self.time: TimeColumn | None = None
        if samples and not options.ignore_times:
            self._find_time(named, step)

    def _find_columns(self) -> list[int]:
        return [self._header.column(channel, self._channels) for channel in self._channels]

    def _value_columns(self) -> list[ValueColumn]:
        return [
            self._value_column(self._header.names[column], column, channel)
            for column, channel in zip(self._columns, self._channels, strict=True)
        ]

    def _value_column(self, name: str, column: int, channel: Channel) -> ValueColumn:
        unit = (
            self._units.get(column)
            or _own_unit(name, channel)
            or _own_unit(self._header.names[column], channel)
        )
        return ValueColumn(
            name, self._mark_of(column), None if self._options.ignore_units else unit, channel, self._notes
        )

    def _mark_of(self, column: int) -> DecimalMark | None:
        own = decimal_mark(split_value(cells[column])[0] for cells in self._first)
        return self._options.decimal or own or self._mark

    def _padded(self, cells: list[str]) -> list[str]:
        return cells + [""] * (len(self._header.names) - len(cells))

    def _find_qualities(self) -> dict[int, list[tuple[int, str]]]:
        """For each column of values, the columns that give its quality, and the word that heads each."""
        header, found = self._header, {}
        unowned = {
            index: header.words[index]
            for index in header.named(qualities.NAMES)
            if index not in self._columns
        }
        grouped = len(self._columns) > 1 and all(column + 1 in unowned for column in self._columns)
        for column, channel in zip(self._columns, self._channels, strict=True):
            own = header.about(channel, qualities.NAMES)
            if not own and (grouped or len(unowned) > 1) and column + 1 in unowned:
                own = {column + 1: unowned[column + 1]}
            if not own and column + 1 not in unowned and self._says_good(column + 1):
                own = {column + 1: "quality"}
            shared = unowned if not own and len(unowned) == 1 else {}
            found[column] = self._showing_quality(own, beside=True) + self._showing_quality(
                shared, beside=False
            )
        return found

    def _says_good(self, column: int) -> bool:
        """Whether a column's first cells are mostly Good, so that it holds qualities under any name."""
        words = [cells[column].strip().lower() for cells in self._first if column < len(cells)]
        return 2 * words.count("good") > len(words)

    def _showing_quality(self, words: dict[int, str], beside: bool) -> list[tuple[int, str]]:
        return [
            (index, word)
            for index, word in words.items()
            if index not in self._columns
            and qualities.is_quality(word, [cells[index] for cells in self._first], beside)
        ]

    def _read_headings(self, rows: list[Row], times: list[int], notes: Notes) -> dict[int, str]:
        """Rows of words below the header are no samples. The one with the shortest words has the units."""
        headings = []
        filled = (row for row in rows if not self._is_filler(row[1], timed=True))
        for line, cells in islice(filled, _ROWS_BELOW_HEADER):
            read = [cells[column] for column in (*self._columns, *times) if column < len(cells)]
            if any(map(kind_of_time, read)) or any(split_value(cell)[1] for cell in read if cell[:2] != "1/"):
                break
            self._headings.add(self._key(cells))
            headings.append(cells)
            notes.add(f"line {line}", f"Line {line} has no numbers, and is read as part of the header.")
        headings = [cells for cells in headings if not all(map(_PROCESSING.fullmatch, self._key(cells)))]
        units = min(headings, key=lambda cells: max(map(len, cells)), default=[])
        return {column: tidy(cell).strip("[]() ") for column, cell in enumerate(units)}

    def _find_time(self, named: list[int], step: float | None) -> None:
        samples, units, options, notes = self._first, self._units, self._options, self._notes
        names = self._header.names
        kinds = [
            next(filter(None, (kind_of_time(cells[column]) for cells in samples[:3])), None)
            for column in range(len(names))
        ]
        if not options.time_column:
            named = [one for one in named if names[one] != "T" or seconds_in(units.get(one) or "s")]
            # A column of dates or clocks is the time under any name, and so is a first one in seconds.
            dated = [column for column, kind in enumerate(kinds) if kind not in (None, "number")]
            first = [0] if seconds_in(units.get(0) or self._header.time_unit(0)) else []
            first = [0] if first or counts_dates([cells[0] for cells in samples], step) else []
            sure = [column for column in named if names[column] != "T"]
            named = [column for column in sure + dated + named + first if column not in self._columns]
        if not named:
            return
        column = min(named, key=lambda column: (kinds[column] == "day", kinds[column] is None))
        days = [index for index, kind in enumerate(kinds) if kind == "day"]
        self._times = [days[0], column] if days and kinds[column] == "clock" else [column]
        if column not in self._header.times(self._columns, options.time_column):
            notes.add(
                "time", f"The times are read from column {column + 1}. For another, give --time-column."
            )
        if kinds[column] in ("clock", "date"):
            self._millis = next((one for one in self._header.named(_MILLIS) if self._holds_millis(one)), None)
        self._open_time(column, [self._stamp(cells, self._times) for cells in samples], step)

    def _holds_millis(self, column: int) -> bool:
        cells = [cells[column].strip() for cells in self._first]
        return column not in self._columns and all(cell.isdecimal() and len(cell) <= 3 for cell in cells)

    def _open_time(self, column: int, stamps: list[str], step: float | None) -> None:
        name, unit = (
            self._header.names[column] or "the time",
            self._units.get(column) or self._header.time_unit(column),
        )
        first = list(filter(kind_of_time, stamps))
        self.time = TimeColumn(name, unit, first, self._mark_of(column), step, self._options, self._notes)

    def _stamp(self, cells: list[str], columns: list[int]) -> str:
        return " ".join(cells[column].strip() for column in columns)

    def _key(self, cells: list[str]) -> tuple[str, ...]:
        return tuple(tidy(cells[column]) for column in self._columns if column < len(cells))

    def _is_full(self, cells: list[str]) -> bool:
        return len(cells) > max(self._columns + self._times)

    def _is_filler(self, cells: list[str], timed: bool) -> bool:
        """A blank row, a comment or a repeated header."""
        if all(is_missing(cells[column]) for column in self._columns + self._times if column < len(cells)):
            # Without times, a row of empty cells is a sample whose values are missing.
            return timed or (len(cells) < self._width and not tidy("".join(cells)))
        if cells[0].startswith(("#", "//")) and not is_missing(cells[0]) and not is_number(cells[0][1:]):
            return True
        return (key := self._key(cells)) in self._headings and not all(map(is_missing, key))

    def samples(self, rows: list[Row]) -> list[Row]:
        """The rows without blank ones, comments and repeated headers."""
        timed, column = self.time is not None, self._columns[0]
        return [
            row
            for row in rows
            if (len(cells := row[1]) > column and cells[column][-1:].isdigit() and cells[0][:1].isdigit())
            or not self._is_filler(cells, timed)
        ]

    def is_stray(self, cells: list[str], before: list[str]) -> bool:
        """Whether a row at the end is a footer, or was cut off."""
        if not self._is_full(cells) or len(cells) < min(self._width, len(before)):
            return True
        if self.time:
            return not self.time.fits(self._stamp(cells, self._times))
        return bool(_FOOTER.match(cells[0]))

    def check_whole(self) -> None:
        """Refuse what shows only once all rows have been seen."""

    def read(self, rows: list[Row]) -> WideRows | Readings:
        """The times, if there are any, and the values in the channels' units."""
        lines, table = self._cells(rows)
        values, empty = self._read_values(lines, table)
        return WideRows(lines, self._read_times(lines, table), values, empty)

    def _cells(self, rows: list[Row]) -> tuple[list[int], list[list[str]]]:
        lines, table = [row[0] for row in rows], [row[1] for row in rows]
        if set(map(len, table)) != {self._width}:
            self._check_widths(rows)
            table = list(map(self._padded, table))
        return lines, table

    def _read_values(self, lines: list[int], table: list[list[str]]) -> tuple[Floats, Bools]:
        """The (rows, channels) values, and where their cells are empty."""
        values = np.empty((len(table), len(self._columns)))
        empty = np.zeros(values.shape, bool)
        for index, column in enumerate(self._columns):
            cells, bad = self._usable(column, table)
            values[:, index] = self._values[index].read(cells, lines)
            missing = np.flatnonzero(np.isnan(values[:, index]) & ~bad)
            empty[missing, index] = [is_empty(cells[row]) for row in missing.tolist()]
        return values, empty

    def _usable(self, column: int, table: list[list[str]]) -> tuple[list[str], Bools]:
        """A column's cells, emptied where their quality is bad, and where that is."""
        cells, bad = [cells[column] for cells in table], np.zeros(len(table), bool)
        for index, word in self._qualities.get(column, []):
            if word not in self._judges:
                alike = [
                    (one, at) for one, pairs in self._qualities.items() for at, name in pairs if name == word
                ]
                first = [row[at] for one, at in alike for row in table if row[one]]
                self._judges[word] = qualities.Qualities(word, first, self._notes)
            bad |= self._judges[word].bad([cells[index] for cells in table])
        for row in np.flatnonzero(bad).tolist():
            cells[row] = ""
        return cells, bad

    def _read_times(self, lines: list[int], table: list[list[str]]) -> Floats:
        if self.time is None:
            return np.empty(0)
        first, *more = self._times
        stamps = (
            [self._stamp(cells, self._times) for cells in table]
            if more
            else [cells[first] for cells in table]
        )
        if self._millis is None:
            return self.time.read(stamps, lines)
        millis = NumberColumn(self._header.names[self._millis], "point")
        return self.time.read(stamps, lines, millis.read([cells[self._millis] for cells in table], lines))

    def plain_columns(self) -> list[int]:
        """The columns for `read_plain`; none if there are dates, decimal commas or qualities."""
        plain = all(column.numbers.is_plain for column in self._values) and (
            not self.time or self.time.is_plain
        )
        return self._columns + self._times if plain and not any(self._qualities.values()) else []

    def read_plain(self, lines: Sequence[int], numbers: Floats) -> WideRows:
        values = np.column_stack(
            [column.converted(numbers[:, index]) for index, column in enumerate(self._values)]
        )
        times = self.time.in_seconds(numbers[:, -1]) if self.time else np.empty(0)
        return WideRows(lines, times, values, np.zeros(values.shape, bool))

    def _check_widths(self, rows: list[Row]) -> None:
        least, most = max(self._columns + self._times) + 1, len(self._header.names)
        for line, cells in rows:
            if len(cells) < least or "".join(cells[most:]).strip():
                raise FaultwaveError(
                    f"line {line} has {len(cells)} cells, but the header has {self._width}. Give every row a "
                    "cell for each column. Between commas, a number with a decimal comma needs quotes."
                )


def _own_unit(name: str, channel: Channel) -> str:
    """The unit in a header, unless the brackets belong to the name that the model gives."""
    unit = split_unit(tidy(name))[1]
    return "" if name == channel.name else unit
