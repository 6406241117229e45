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
    if is_number(cell):
        return "number"
    match = _STAMP.fullmatch(tidy(cell))
    if not match or not match[0]:
        return None
    return "clock" if not match[1] else "date" if match[2] else "day"


class TimeColumn:
    """Reads the times, in seconds. Dates count from the first row."""

    def __init__(
        self, name: str, unit: str, first: str, mark: DecimalMark | None, options: ReadOptions, notes: Notes
    ) -> None:
        self.name, self._notes = name, notes
        self._kind = kind_of_time(first)
        self._numbers, self._days = NumberColumn(name, mark), _Calendar(options.date_order)
        if options.time_unit and not seconds_in(options.time_unit):
            raise FaultwaveError(
                f"--time-unit must be ns, us, ms, s, min, h or d, not {options.time_unit!r}."
            )
        self._scale = seconds_in(options.time_unit or ("min" if unit.lower() in ("hh:mm", "h:mm") else unit))
        if self._kind == "number" and self._scale is None and (epoch := _EPOCHS.get(_digits(first))):
            self._scale = seconds_in(epoch)
            notes.add("time unit", f"The times are read as {epoch} since 1970. If not, give --time-unit.")
        elif self._kind == "number" and self._scale not in (None, 1):
            notes.add("time unit", f"The times are converted from {options.time_unit or unit} to seconds.")
        elif self._kind == "number" and self._scale is None and unit.strip("- "):
            notes.add("time unit", f"Warning: {unit!r} is no unit of time. The times are taken as seconds.")
        self._origin: tuple[int, float] | None = None
        self._previous, self._wrapped = 0, 0

    def fits(self, cell: str) -> bool:
        """Whether the cell is written like the first time. A spreadsheet may leave out midnight's clock."""
        kinds = {self._kind, kind_of_time(cell)}
        return None not in kinds and (len(kinds) == 1 or kinds == {"day", "date"})

    @property
    def is_plain(self) -> bool:
        return self._kind == "number" and self._numbers.is_plain

    def in_seconds(self, numbers: Floats) -> Floats:
        scale = self._scale or 1
        return numbers * scale if scale >= 1 else numbers / round(1 / scale)

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        if self._kind == "number":
            times = self._numbers.read(cells, lines)
            for row in np.flatnonzero(~(np.abs(times) < 1e100))[:1]:
                raise self._refusal(cells[row], lines[row])
            return self.in_seconds(times)
        stamps = [self._split(cell, line) for cell, line in zip(cells, lines, strict=True)]
        wholes, fractions = np.array([stamp[1] for stamp in stamps]), np.array([stamp[2] for stamp in stamps])
        if self._kind != "clock":
            wholes += 86400 * np.array(self._days.number([stamp[0] for stamp in stamps], lines))
            self._origin = self._origin or (int(wholes[0]), float(fractions[0]))
        whole, fraction = self._origin or (0, 0.0)
        result: Floats = ((wholes - whole) + (fractions - fraction)).round(9)
        return result

    def _split(self, cell: str, line: int) -> tuple[str, int, float]:
        """The day as written, the whole seconds since its start, and the fraction of a second."""
        match = _STAMP.fullmatch(cell) or _STAMP.fullmatch(tidy(cell))
        if not match or not match[0] or bool(match[1]) == (self._kind == "clock"):
            raise self._refusal(cell, line)
        day, first, second, third, digits, millis, half, zone = match.groups("")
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


def _digits(number: str) -> int:
    return len(re.split("[.,]", number.strip())[0])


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
