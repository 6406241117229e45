"""What each column of a recording holds, and which rows are samples."""

import re
from collections.abc import Sequence
from itertools import islice
from operator import itemgetter

import numpy as np

from faultwave.arrays import Bools, Floats
from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.options import DecimalMark, Notes, ReadOptions
from faultwave.recordings.parsing import qualities
from faultwave.recordings.parsing.headers import Header, split_unit, unit_after_name
from faultwave.recordings.parsing.numbers import (
    NumberColumn,
    decimal_mark,
    is_empty,
    is_missing,
    is_number,
    tidy,
)
from faultwave.recordings.parsing.parts import Readings, WideRows
from faultwave.recordings.parsing.stated_units import unit_columns, units_in_rows
from faultwave.recordings.parsing.table import Row, Table
from faultwave.recordings.parsing.times.column import TimeColumn
from faultwave.recordings.parsing.times.finding import (
    Fraction,
    Stamp,
    counts_time,
    fraction_column,
    in_parts,
    kinds_of_columns,
    stamp_around,
)
from faultwave.recordings.parsing.times.spelling import kind_of_time
from faultwave.recordings.parsing.values import ValueColumn, declared_sentinels, split_value
from faultwave.units import seconds_in

_ROWS_BELOW_HEADER = 8
_ANY_WORD = re.compile(r"\D+")
_REMARK = re.compile(r"comments?|notes?|remarks?")
_RULER = re.compile(r"[-=+_| ]{8,}")
_FOOTER = re.compile(
    r"\W*(total|sum|mean|average|min|max|count|end|export|generated|\d+ rows)", re.IGNORECASE
)


class Layout:
    """Which columns hold the times and the channels, and how to read them.

    The header and first rows decide. This is the layout with one time in a row and a column for each channel.
    """

    def __init__(
        self,
        table: Table,
        channels: Sequence[Channel],
        step: float | None,
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        header, rows = Header(table.header), table.first_rows
        self._header, self._channels, self._options, self._notes = header, channels, options, notes
        self._columns = self._find_columns()
        self._width = max(index for index, name in enumerate(header.names) if name) + 1
        named = header.times(self._columns, options.time_column)
        self._times = named[:1]  # a guess, until the rows have been seen
        self._headings = {self._key(header.cells)}
        self._last_heading = 0  # the line down to which the header reaches
        self._units = self._read_units(table, named)
        self._unit_columns = unit_columns(header, self._channel_columns())
        self._declared = declared_sentinels(table.titles)
        rows = [row for row in rows if row[0] > self._last_heading]
        rows = [row for row in rows if self._is_full(row[1]) and not self._is_filler(row[1], timed=True)]
        samples = self._first = [self._padded(cells) for _, cells in rows[:200]]
        self._mark = options.decimal or decimal_mark(cell for cells in samples for cell in cells)
        self._values = self._value_columns()
        self._qualities = {} if options.ignore_quality else self._find_qualities()
        self._judges: dict[str, qualities.Qualities] = {}
        self._least = self._least_cells(rows) if table.is_spaced and rows else 0
        self._stamp, self._times = Stamp([]), []
        self._fraction: Fraction | None = None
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
        stated = None if self._options.ignore_units else unit
        return ValueColumn(name, self._mark_of(column), stated, channel, self._declared, self._notes)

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
        left, right = (all(column + to in unowned for column in self._columns) for to in (-1, 1))
        side, grouped = -1 if left and not right else 1, len(self._columns) > 1 and right
        # All the values may come first, and then all their qualities under one name.
        in_order = len(unowned) == len(self._columns) > 1 and min(unowned) > max(self._columns)
        in_order = in_order and len(set(unowned.values())) == 1
        for column, channel in zip(self._columns, self._channels, strict=True):
            own = header.about(channel, qualities.NAMES)
            if not own and in_order:
                own = dict([sorted(unowned.items())[sorted(self._columns).index(column)]])
            if not own and (grouped or len(unowned) > 1) and column + side in unowned:
                own = {column + side: unowned[column + side]}
            is_own = column + 1 in header.about(channel, _ANY_WORD)
            if not own and column + 1 not in unowned and self._says_good(column + 1, is_own):
                own = {column + 1: "quality"}
            shared = unowned if not own and len(unowned) == 1 else {}
            found[column] = self._showing_quality(own, beside=True) + self._showing_quality(
                shared, beside=False
            )
        return found

    def _says_good(self, column: int, is_own: bool) -> bool:
        """Whether a column's first cells are mostly Good, so that it holds qualities under any name.

        OPC's code for that counts only if the column `is_own` to a channel, as another tag may read 192.
        """
        good = ("good", "192") if is_own else ("good",)
        words = [cells[column].strip().lower() for cells in self._first if column < len(cells)]
        return 2 * sum(word in good for word in words) > len(words)

    def _showing_quality(self, words: dict[int, str], beside: bool) -> list[tuple[int, str]]:
        return [
            (index, word)
            for index, word in words.items()
            if index not in self._columns
            and qualities.is_quality(word, [cells[index] for cells in self._first], beside)
        ]

    def _read_units(self, table: Table, times: list[int]) -> dict[int, str]:
        """The units that stand in rows of their own."""
        below, around = self._read_headings(table.first_rows, times), table.titles
        around = around + [cells for _, cells in table.first_rows[:_ROWS_BELOW_HEADER] if cells[0][:1] == "#"]
        return units_in_rows(below, around, self._channel_columns())

    def _channel_columns(self) -> dict[int, Channel]:
        return dict(zip(self._columns, self._channels, strict=True))

    def _read_headings(self, rows: list[Row], times: list[int]) -> list[list[str]]:
        """The rows of words below the header. They are no samples, and nor are limits or statistics there."""
        headings = []
        filled = (row for row in rows if not self._is_filler(row[1], timed=True))
        for line, cells in islice(filled, _ROWS_BELOW_HEADER):
            read = [cells[column] for column in (*self._columns, *times) if column < len(cells)]
            if not (0 in times and _FOOTER.match(cells[0]) and any(map(is_number, read))):
                if any(map(kind_of_time, read)) or any(split_value(x)[1] for x in read if x[:2] != "1/"):
                    break
                self._headings.add(self._key(cells))
                headings.append(cells)
            self._last_heading = line
            self._notes.add(f"line {line}", f"Line {line} is no sample, and is read as part of the header.")
        return headings

    def _least_cells(self, rows: list[Row]) -> int:
        """The cells that a row needs where spaces separate them, as one too few would shift the others.

        The header may have more words than that, but only after the columns that are read.
        """
        known = {*self._columns, *self._header.times(self._columns, self._options.time_column)}
        known |= {index for pairs in self._qualities.values() for index, _ in pairs}
        usual = max(sum(map(bool, map(kind_of_time, cells))) for _, cells in rows)
        if known >= set(range(max(self._columns))):
            return min(usual, self._width)
        return self._width - bool(_REMARK.fullmatch(self._header.words[self._width - 1]))

    def _find_time(self, named: list[int], step: float | None) -> None:
        header, samples, units, chosen = self._header, self._first, self._units, self._options.time_column
        kinds, names = kinds_of_columns(samples), header.names
        whole = [column for column in named if kinds[column] == "date"]
        if not chosen and not whole and (stamp := in_parts(header, self._columns)):
            self._open_time(stamp, step)
            return
        if not chosen:
            named = [one for one in named if names[one] != "T" or seconds_in(units.get(one) or "s")]
            # A column of dates or clocks is the time under any name, and so is a first one in seconds.
            dated = [column for column, kind in enumerate(kinds) if kind not in (None, "number")]
            first = [0] if seconds_in(units.get(0) or header.time_unit(0)) else []
            sure = [column for column in named if names[column] != "T"]
            named = [column for column in sure + dated + named + first if column not in self._columns]
            others = (column for column in range(len(names)) if column not in self._columns)
            named = named or [column for column in others if counts_time(header, column, samples, step)]
        if not named:
            return
        column = min(named, key=lambda column: (kinds[column] == "day", kinds[column] is None))
        if kinds[column] == "date":  # UTC has no changes of the clock
            column = next((one for one in whole if "utc" in names[one].lower()), column)
        if column not in header.times(self._columns, chosen):
            self._notes.add(
                "time", f"The times are read from column {column + 1}. For another, give --time-column."
            )
        self._open_time(stamp_around(header, column, self._time_unit(column), samples), step)

    def _time_unit(self, column: int) -> str:
        word = self._header.words[column]
        return self._units.get(column) or self._header.time_unit(column) or (word if seconds_in(word) else "")

    def _open_time(self, stamp: Stamp, step: float | None) -> None:
        self._stamp, self._times, column = stamp, stamp.columns, stamp.columns[-1]
        first = list(filter(kind_of_time, map(stamp.of, self._first)))
        self._fraction = fraction_column(self._header, self._first, self._columns + self._times)
        name, unit = self._header.names[column] or "the time", self._time_unit(column)
        self.time = TimeColumn(name, unit, first, self._mark_of(column), step, self._options, self._notes)

    def _key(self, cells: list[str]) -> tuple[str, ...]:
        return tuple(tidy(cells[column]) for column in self._columns if column < len(cells))

    def _is_full(self, cells: list[str]) -> bool:
        return len(cells) > max(self._columns + self._times)

    def _is_filler(self, cells: list[str], timed: bool) -> bool:
        """A blank row, a comment or a repeated header."""
        if all(is_missing(cells[column]) for column in self._columns + self._times if column < len(cells)):
            # Without times, a row of empty cells is a sample whose values are missing.
            return timed or (len(cells) < self._width and not tidy("".join(cells)))
        if _RULER.fullmatch(cells[0]):
            return True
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
            or (row[0] > self._last_heading and not self._is_filler(cells, timed))
        ]

    def is_stray(self, cells: list[str], before: list[str]) -> bool:
        """Whether a row at the end is a footer, or was cut off."""
        if not self._is_full(cells) or len(cells) < self._least or len(cells) < min(self._width, len(before)):
            return True
        if self.time:
            return not self.time.fits(self._stamp.of(cells))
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
            beside = self._unit_columns.get(column)
            units = None if beside is None else [row[beside] for row in table]
            values[:, index] = self._values[index].read(cells, lines, units)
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
        if self._stamp == Stamp(self._times[:1]):
            stamps = list(map(itemgetter(self._times[0]), table))
        else:
            stamps = list(map(self._stamp.of, table))
        if self._fraction is None:
            return self.time.read(stamps, lines)
        column, per_second = self._fraction
        parts = NumberColumn(self._header.names[column], self._mark_of(column))
        return self.time.read(
            stamps, lines, parts.read([cells[column] for cells in table], lines) / per_second
        )

    def plain_columns(self) -> list[int]:
        """The columns for `read_plain`; none if there are dates, decimal commas, qualities or units."""
        plain = all(column.numbers.is_plain for column in self._values) and (
            not self.time or self.time.is_plain
        )
        plain = plain and not any(self._qualities.values()) and not self._unit_columns and not self._fraction
        return self._columns + self._times if plain else []

    def read_plain(self, lines: Sequence[int], numbers: Floats) -> WideRows:
        values = np.column_stack(
            [column.converted(numbers[:, index]) for index, column in enumerate(self._values)]
        )
        times = self.time.in_seconds(numbers[:, -1]) if self.time else np.empty(0)
        return WideRows(lines, times, values, np.zeros(values.shape, bool))

    def _check_widths(self, rows: list[Row]) -> None:
        least, most = max(max(self._columns + self._times) + 1, self._least), len(self._header.names)
        for line, cells in rows:
            if len(cells) < least or "".join(cells[most:]).strip():
                raise FaultwaveError(
                    f"line {line} has {len(cells)} cells, but the header has {self._width}. Give every row a "
                    "cell for each column. Between commas, a number with a decimal comma needs quotes."
                )


def _own_unit(name: str, channel: Channel) -> str:
    """The unit in a header, unless the brackets belong to the name that the model gives."""
    unit = split_unit(tidy(name))[1] or unit_after_name(name, channel)
    return "" if name == channel.name else unit
