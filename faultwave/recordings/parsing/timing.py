"""Times as people write them: seconds, the time of a clock, or dates."""

import re
from collections.abc import Sequence
from datetime import date
from typing import get_args

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.recordings.options import DateOrder, DecimalMark, Notes, ReadOptions
from faultwave.recordings.parsing.numbers import NumberColumn, is_number, tidy
from faultwave.units import seconds_in

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_EPOCHS = {13: "ms", 16: "us", 19: "ns"}  # by the digits of a time in this century
_UNIX_TIMES = (1e9, 2.9e9)  # seconds from 1970 to 2001 and to 2061
_SERIAL_1970, _SERIAL_2100 = 25569, 73051  # a spreadsheet's numbers for these years' first days
_ORDINAL_1970 = date(1970, 1, 1).toordinal()
_COMPACT = re.compile(r"(20\d\d[01]\d[0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)")
_DAY = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8}|\d\d?[-/. ]*[a-z]{3,9}[-/., ]+\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4}"
)
_STAMP = re.compile(
    rf"(?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?({_DAY})(?:[T_,]? *(?=\d)(?<!\d)|$))?"
    r"(?:(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,](\d+)|:(\d{3}))? *(?:([ap])\.?m\.?)?"
    r" *((?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|[a-z]{1,4})?)?",
    re.IGNORECASE,
)


def kind_of_time(cell: str) -> str | None:
    """'number', 'clock', 'day' or 'date' (a day with a clock); None if the cell is no time."""
    if _COMPACT.match(cell):
        return "date"
    if is_number(cell):
        return "number"
    match = _STAMP.fullmatch(tidy(cell))
    if not match or not match[0]:
        return None
    return "clock" if not match[1] else "date" if match[2] else "day"


def counts_dates(cells: Sequence[str], step: float | None) -> bool:
    """Whether these rising numbers are Unix times or a spreadsheet's days, whatever their header."""
    try:
        numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    if len(numbers) < 3 or not (np.diff(numbers) > 0).all():
        return False
    return any(_UNIX_TIMES[0] <= numbers[0] / 1000**n < _UNIX_TIMES[1] for n in range(4)) or _are_days(
        numbers, step
    )


def _are_days(numbers: Floats, step: float | None) -> bool:
    """Whether the numbers are far too close for seconds, and fit the step as a spreadsheet's days."""
    intervals = np.diff(np.unique(numbers))
    in_range = _SERIAL_1970 < numbers[0] < _SERIAL_2100
    return bool(step and in_range and len(intervals) and np.median(intervals) * 86400 < 20 * step)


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
        self._numbers, self._days = NumberColumn(name, mark), _Calendar(options.date_order)
        if options.time_unit and not seconds_in(options.time_unit):
            raise FaultwaveError(
                f"--time-unit must be ns, us, ms, s, min, h or d, not {options.time_unit!r}."
            )
        self._scale = seconds_in(options.time_unit or ("min" if unit.lower() in ("hh:mm", "h:mm") else unit))
        self._origin: tuple[int, float] | None = None
        self._previous, self._wrapped = 0, 0
        self._epoch: float | None = None  # of times that are numbers
        self._first_day: float | None = None  # of a spreadsheet's days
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
                or _are_days(self._numbers.read(cells, [0] * len(cells)), step)
            )
        ):
            self._first_day, self._epoch = first, round((first - _SERIAL_1970) * 86400, 3)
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
        elif _UNIX_TIMES[0] <= first * (self._scale or 1) < _UNIX_TIMES[1]:
            self._epoch, self.utc_offset = 0.0, 0.0

    @property
    def counts_from_first(self) -> bool:
        """Whether the times are dates, which count from the first one that was read."""
        return self._kind in ("day", "date") or self._first_day is not None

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
        if self._first_day is not None:
            # Spreadsheets keep milliseconds. What is finer is rounding.
            return ((numbers - self._first_day) * 86400).round(3)
        scale = self._scale or 1
        return numbers * scale if scale >= 1 else numbers / round(1 / scale)

    def read(self, cells: Sequence[str], lines: Sequence[int], millis: Floats | None = None) -> Floats:
        """`millis` are milliseconds from a column of their own. They count where a cell has no fraction."""
        if self._kind == "number":
            times = self._numbers.read(cells, lines)
            for row in np.flatnonzero(~(np.abs(times) < 1e100))[:1]:
                raise self._refusal(cells[row], lines[row])
            return self.in_seconds(times)
        stamps = [self._split(cell, line) for cell, line in zip(cells, lines, strict=True)]
        wholes, fractions = np.array([stamp[1] for stamp in stamps]), np.array([stamp[2] for stamp in stamps])
        if millis is not None:
            fractions = np.where(fractions == 0, np.nan_to_num(millis) / 1000, fractions)
        if self._kind != "clock":
            zone = self._match(cells[0], lines[0])[8]
            if not self._origin and zone and (zone[-1].isdigit() or zone.upper() in _ZONES):
                self.utc_offset = _offset(zone)
            wholes += 86400 * np.array(self._days.number([stamp[0] for stamp in stamps], lines))
            self._origin = self._origin or (int(wholes[0]), float(fractions[0]))
        whole, fraction = self._origin or (0, 0.0)
        result: Floats = ((wholes - whole) + (fractions - fraction)).round(9)
        return result

    def _match(self, cell: str, line: int) -> re.Match[str]:
        match = _STAMP.fullmatch(cell) or _STAMP.fullmatch(_COMPACT.sub(r"\1 \2:\3:\4", tidy(cell)))
        if not match or not match[0] or bool(match[1]) == (self._kind == "clock"):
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
        whole = 3600 * hours + 60 * minutes + seconds - (_offset(zone) if zone else 0)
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


def _offset(zone: str) -> int:
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    # Only a change of zone matters, so an unknown one may count as any.
    return 3600 * _ZONES.get(zone.upper(), 0)


class _Calendar:
    """Counts days from the first. The order of day and month matters only once the orders disagree."""

    def __init__(self, order: DateOrder | None) -> None:
        self._orders: list[str] = [order] if order else list(get_args(DateOrder))
        self._first = ""

    @property
    def first_days(self) -> list[int]:
        """The ordinal of the first day, in each order that is still possible."""
        return sorted({_ordinal(self._first, order) for order in self._orders})

    def number(self, days: Sequence[str], lines: Sequence[int]) -> list[int]:
        self._first = self._first or days[0]
        counts = dict.fromkeys(days, 0)
        for day in counts:
            self._orders = [order for order in self._orders if _ordinal(day, order)]
            if not self._orders:
                raise FaultwaveError(
                    f"line {lines[days.index(day)]}: {day!r} is no date, or its day and month are in another "
                    "order than expected. Write all dates alike, and check --date-order."
                )
        if "." in self._first and "dmy" in self._orders:
            self._orders = ["dmy"]  # the custom wherever dots are written
        for day in counts:
            readings = {_ordinal(day, order) - _ordinal(self._first, order) for order in self._orders}
            if len(readings) > 1:
                raise FaultwaveError(
                    f"line {lines[days.index(day)]}: the date {day!r} is ambiguous, and so is the time since "
                    f"{self._first!r}. Give --date-order {' or '.join(self._orders)}."
                )
            counts[day] = readings.pop()
        return [counts[day] for day in days]


def _ordinal(day: str, order: str) -> int:
    """The day's number, or 0 if it is no date in this order. A date that shows its own order keeps it."""
    parts = [day[:4], day[4:6], day[6:]] if day.isdigit() else re.findall(r"\d+|[a-z]+", day.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    year, month, number = (parts[order.index(letter)] for letter in "ymd")
    try:
        count = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        return date(int(year) + 2000 * (len(year) <= 2), count, int(number)).toordinal()
    except ValueError:
        return 0
