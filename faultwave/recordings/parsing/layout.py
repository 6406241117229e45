"""What each column of a recording holds, and which rows are samples."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.options import DecimalMark, Notes, ReadOptions
from faultwave.recordings.parsing.column_units import conversion
from faultwave.recordings.parsing.headers import Header, split_unit
from faultwave.recordings.parsing.numbers import NumberColumn, decimal_mark, is_missing, is_number, tidy
from faultwave.recordings.parsing.table import Row
from faultwave.recordings.parsing.timing import TimeColumn, kind_of_time
from faultwave.units import seconds_in

_ROWS_BELOW_HEADER = 3
_FOOTER = re.compile(
    r"\W*(total|sum|mean|average|min|max|count|end|export|generated|\d+ rows)", re.IGNORECASE
)


class Layout:
    """Which columns hold the times and the channels, and how to read them.

    The header and first rows decide.
    """

    def __init__(
        self,
        cells: list[str],
        rows: list[Row],
        channels: Sequence[Channel],
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        header = self._header = Header(cells)
        self._columns = [header.column(channel, channels) for channel in channels]
        self._width = max(index for index, name in enumerate(header.names) if name) + 1
        named = header.times(self._columns, options.time_column)
        self._times = named[:1]  # a guess, until the rows have been seen
        self._headings = {self._key(cells)}
        units = self._read_headings(rows, named, notes)
        rows = [row for row in rows if self._is_full(row[1]) and not self._is_filler(row[1], timed=True)]
        samples = [cells + [""] * (len(header.names) - len(cells)) for _, cells in rows[:200]]
        self._mark = options.decimal or decimal_mark(cell for cells in samples for cell in cells)
        self._numbers = [
            NumberColumn(header.names[column], options.decimal or self._mark_of(column, samples))
            for column in self._columns
        ]
        stated = [
            "" if options.ignore_units else units.get(column) or _own_unit(header.names[column], channel)
            for column, channel in zip(self._columns, channels, strict=True)
        ]
        self._conversions = [conversion(*pair, notes) for pair in zip(stated, channels, strict=True)]
        self._times = []
        self.time: TimeColumn | None = None
        if samples and not options.ignore_times:
            self._find_time(named, samples, units, options, notes)

    def _mark_of(self, column: int, samples: list[list[str]]) -> DecimalMark | None:
        return decimal_mark(cells[column] for cells in samples) or self._mark

    def _read_headings(self, rows: list[Row], times: list[int], notes: Notes) -> dict[int, str]:
        """Rows of words below the header are no samples. The one with the shortest words has the units."""
        headings = []
        filled = (row for row in rows if not self._is_filler(row[1], timed=True))
        for line, cells in islice(filled, _ROWS_BELOW_HEADER):
            read = [cells[column] for column in (*self._columns, *times) if column < len(cells)]
            if any(map(kind_of_time, read)):
                break
            self._headings.add(self._key(cells))
            headings.append(cells)
            notes.add(f"line {line}", f"Line {line} has no numbers, and is read as part of the header.")
        units = min(headings, key=lambda cells: max(map(len, cells)), default=[])
        return {column: tidy(cell).strip("[]() ") for column, cell in enumerate(units)}

    def _find_time(
        self,
        named: list[int],
        samples: list[list[str]],
        units: dict[int, str],
        options: ReadOptions,
        notes: Notes,
    ) -> None:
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
        unit = units.get(column) or self._header.time_unit(column)
        stamps = [self._stamp(cells) for cells in samples[:3]]
        mark = options.decimal or self._mark_of(column, samples)
        self.time = TimeColumn(
            names[column] or "the time", unit, next(filter(kind_of_time, stamps), ""), mark, options, notes
        )

    def _stamp(self, cells: list[str]) -> str:
        return " ".join(cells[column].strip() for column in self._times)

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
            return not self.time.fits(self._stamp(cells))
        return bool(_FOOTER.match(cells[0]))

    def read(self, rows: list[Row]) -> tuple[Floats | None, Floats]:
        """The times, if there are any, and the values in the channels' units."""
        lines, table = [row[0] for row in rows], [row[1] for row in rows]
        if set(map(len, table)) != {self._width}:
            self._check_widths(rows)
        values = np.empty((len(rows), len(self._columns)))
        for index, column in enumerate(self._columns):
            values[:, index] = self._numbers[index].read([cells[column] for cells in table], lines)
        self._convert(values)
        if self.time is None:
            return None, values
        first, *more = self._times
        stamps = list(map(self._stamp, table)) if more else [cells[first] for cells in table]
        return self.time.read(stamps, lines), values

    def plain_columns(self) -> list[int]:
        """The columns for `read_plain`; none if they are written as dates or with decimal commas."""
        plain = all(column.is_plain for column in self._numbers) and (not self.time or self.time.is_plain)
        return self._columns + self._times if plain else []

    def read_plain(self, numbers: Floats) -> tuple[Floats | None, Floats]:
        values = numbers[:, : len(self._columns)].copy()
        self._convert(values)
        return self.time.in_seconds(numbers[:, -1]) if self.time else None, values

    def _convert(self, values: Floats) -> None:
        for index, (scale, shift) in enumerate(self._conversions):
            if (scale, shift) != (1, 0):
                values[:, index] = values[:, index] * scale + shift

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
