"""From a column of numbers, clocks or dates to seconds."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.recordings.options import DecimalMark, Notes, ReadOptions
from faultwave.recordings.parsing.numbers import NumberColumn, is_number
from faultwave.recordings.parsing.times.days import Calendar
from faultwave.recordings.parsing.times.spelling import ZONES, kind_of_time, match_stamp, utc_offset
from faultwave.units import seconds_in

_EPOCHS = {13: "ms", 16: "us", 19: "ns"}  # by the digits of a time in this century
_UNIX_TIMES = (1e9, 2.9e9)  # seconds from 1970 to 2001 and to 2061
_SERIAL_1970, _SERIAL_2100 = 25569, 73051  # a spreadsheet's numbers for these years' first days
_ORDINAL_1970 = date(1970, 1, 1).toordinal()


def is_unix_time(seconds: float) -> bool:
    """Whether these seconds since 1970 give a date at which a plant may have been recorded."""
    return bool(_UNIX_TIMES[0] <= seconds < _UNIX_TIMES[1])


def are_days(numbers: Floats, step: float | None) -> bool:
    """Whether the numbers are far too close for seconds, and fit the step as a spreadsheet's days."""
    intervals = np.diff(np.unique(numbers))
    in_range = _SERIAL_1970 < numbers[0] < _SERIAL_2100
    return bool(step and in_range and len(intervals) and np.median(intervals) * 86400 < 20 * step)


def _digits_of_second(days: Sequence[str], step: float | None) -> int:
    """The decimals of a second that these days still show, if the step needs no more. The rest is rounding.

    Spreadsheets keep milliseconds, and a day with five decimals shows whole seconds.
    """
    digits = max(len(re.split("[.,]", day.strip() + ".")[1]) for day in days) - 5
    return digits if 0 <= digits < 3 and step and round(step, digits) == step else 3


class TimeColumn:
    """Reads the times, in seconds. Dates count from the first row."""

    def __init__(
        self,
        name: str,
        unit: str,
        first: Sequence[str],
        mark: DecimalMark | None,
        step: float | None,
        options: ReadOptions,
        notes: Notes,
    ) -> None:
        """`first` are the times of the first rows."""
        self.name, self._notes = name, notes
        self._kind = kind_of_time(first[0]) if first else None
        self._numbers, self._days = NumberColumn(name, mark), Calendar(options.date_order)
        if options.time_unit and not seconds_in(options.time_unit):
            raise FaultwaveError(
                f"--time-unit must be ns, us, ms, s, min, h or d, not {options.time_unit!r}."
            )
        self._scale = seconds_in(options.time_unit or ("min" if unit.lower() in ("hh:mm", "h:mm") else unit))
        self._origin: tuple[int, float] | None = None
        self._previous, self._wrapped = 0, 0
        self._epoch: float | None = None  # of times that are numbers
        self._day_digits: int | None = (
            None  # for a spreadsheet's days, the decimals of a second that they show
        )
        # Of the first time; None for local time.
        self.utc_offset: float | None = 0.0 if re.search("utc|gmt", name + unit, re.IGNORECASE) else None
        if self._kind == "number":
            numbers = [cell for cell in first if is_number(cell)]
            self._find_scale(
                self._numbers.read(numbers[:1], [0]).item(), numbers, options.time_unit or unit, step
            )

    def _find_scale(self, first: float, cells: list[str], unit: str, step: float | None) -> None:
        serial = _SERIAL_1970 < first < _SERIAL_2100
        if self._scale is None and (epoch := _EPOCHS.get(len(f"{first:.0f}"))):
            self._scale = seconds_in(epoch)
            self._notes.add(
                "time unit", f"The times are read as {epoch} since 1970. If not, give --time-unit."
            )
        elif (
            self._scale is None
            and serial
            and (
                re.search("excel|serial|date", self.name, re.IGNORECASE)
                or are_days(self._numbers.read(cells, [0] * len(cells)), step)
            )
        ):
            self._day_digits = _digits_of_second(cells, step)
            self._epoch = round((first - _SERIAL_1970) * 86400, self._day_digits)
            self._notes.add(
                "time unit", "The times are read as a spreadsheet's days. If not, give --time-unit."
            )
            return
        elif self._scale not in (None, 1):
            self._notes.add("time unit", f"The times are converted from {unit} to seconds.")
        elif self._scale is None and unit.strip("- ") and self.utc_offset is None:
            self._notes.add(
                "time unit", f"Warning: {unit!r} is no unit of time. The times are taken as seconds."
            )
        if serial and self._scale == 86400:
            self._epoch = -86400.0 * _SERIAL_1970
        elif is_unix_time(first * (self._scale or 1)):
            self._epoch, self.utc_offset = 0.0, 0.0

    @property
    def counts_from_first(self) -> bool:
        """Whether the times are dates, which count from the first one that was read."""
        return self._kind in ("day", "date") or self._day_digits is not None

    @property
    def epochs(self) -> list[float]:
        """The seconds from 1970 to the time 0: none without dates, and several for one such as 01/02/2024."""
        if self._origin:
            return [86400 * (day - _ORDINAL_1970) + sum(self._origin) for day in self._days.first_days]
        return [] if self._epoch is None else [self._epoch]

    def fits(self, cell: str) -> bool:
        """Whether the cell is written like the first time. A spreadsheet may leave out midnight's clock."""
        kinds = {self._kind, kind_of_time(cell)}
        return None not in kinds and (len(kinds) == 1 or kinds == {"day", "date"})

    @property
    def is_plain(self) -> bool:
        return self._kind == "number" and self._numbers.is_plain

    def in_seconds(self, numbers: Floats) -> Floats:
        if self._day_digits is not None and self._epoch is not None:
            return (((numbers - _SERIAL_1970) * 86400).round(self._day_digits) - self._epoch).round(3)
        scale = self._scale or 1
        return numbers * scale if scale >= 1 else numbers / round(1 / scale)

    def read(self, cells: Sequence[str], lines: Sequence[int], parts: Floats | None = None) -> Floats:
        """`parts` are fractions of a second from a column of their own.

        They count where a cell has no fraction.
        """
        if self._kind == "number":
            times = self._numbers.read(cells, lines)
            for row in np.flatnonzero(~(np.abs(times) < 1e100))[:1]:
                raise self._refusal(cells[row], lines[row])
            times = self.in_seconds(times)
            return times if parts is None else times + np.where(times % 1 == 0, np.nan_to_num(parts), 0)
        stamps = [self._split(cell, line) for cell, line in zip(cells, lines, strict=True)]
        wholes, fractions = np.array([stamp[1] for stamp in stamps]), np.array([stamp[2] for stamp in stamps])
        if parts is not None:
            fractions = np.where(fractions == 0, np.nan_to_num(parts), fractions)
        if self._kind != "clock":
            zone = self._match(cells[0], lines[0])[8]
            if not self._origin and zone and (zone[-1].isdigit() or zone.upper() in ZONES):
                self.utc_offset = utc_offset(zone)
            clocks = (wholes + round(self.utc_offset or 0)) % 86400
            wholes += 86400 * np.array(self._days.number([stamp[0] for stamp in stamps], clocks, lines))
            self._origin = self._origin or (int(wholes[0]), float(fractions[0]))
        whole, fraction = self._origin or (0, 0.0)
        result: Floats = ((wholes - whole) + (fractions - fraction)).round(9)
        return result

    def _match(self, cell: str, line: int) -> re.Match[str]:
        match = match_stamp(cell)
        if not match or bool(match[1]) == (self._kind == "clock"):
            raise self._refusal(cell, line)
        return match

    def _split(self, cell: str, line: int) -> tuple[str, int, float]:
        """The day as written, the whole seconds since its start, and the fraction of a second."""
        day, first, second, third, digits, millis, half, zone = self._match(cell, line).groups("")
        fraction = float(f"0.{digits or millis}")
        if third or (not (digits or millis) and (day or half or self._scale in (60, 3600))):
            hours, minutes, seconds, period = int(first or 0), int(second or 0), int(third or 0), 86400
        else:
            hours, minutes, seconds, period = 0, int(first), int(second), 3600
            if not digits and self._scale is None:
                self._notes.add("clock", f"{cell!r} is read as mm:ss. For hh:mm, give --time-unit min.")
        if int(second or 0) > 59 or seconds > 60 or (day and (hours > 24 or period == 3600)):
            raise self._refusal(cell, line)
        if half:
            hours = hours % 12 + 12 * (half in "pP")
        whole = 3600 * hours + 60 * minutes + seconds - (utc_offset(zone) if zone else 0)
        if not day:
            if period / 2 < self._previous - whole < period:
                self._wrapped += period
            self._previous = whole
        return day, whole + self._wrapped, fraction

    def _refusal(self, cell: str, line: int) -> FaultwaveError:
        found = f"= {cell.strip()[:40]!r} cannot be read as a time" if cell.strip() else "has no value"
        return FaultwaveError(
            f"line {line}: {self.name} {found}. Write every time in one way: as seconds, as hh:mm:ss or as "
            "2024-10-22 15:41:04.2. If the times are in another column, give --time-column."
        )
