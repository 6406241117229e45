"""Counting days, in whichever order their dates name the day, the month and the year."""

import re
from collections.abc import Sequence
from datetime import date
from typing import get_args

import numpy as np

from faultwave.arrays import Integers
from faultwave.errors import FaultwaveError
from faultwave.recordings.options import DateOrder
from faultwave.recordings.parsing.times.spelling import MONTHS

_NEAR_MIDNIGHT = 600  # seconds between the last row of a day and the first of the next


class Calendar:
    """Counts days from the first. The order of day and month matters only once the orders disagree."""

    def __init__(self, order: DateOrder | None) -> None:
        self._orders: list[str] = [order] if order else list(get_args(DateOrder))
        self._first = ""
        self._latest: list[tuple[str, int]] = []  # the days and clocks of the last two rows

    @property
    def first_days(self) -> list[int]:
        """The ordinal of the first day, in each order that is still possible."""
        return sorted({_ordinal(self._first, order) for order in self._orders})

    def number(self, days: Sequence[str], clocks: Integers, lines: Sequence[int]) -> list[int]:
        """Each row's days since the first. `clocks` are the (n,) seconds since each row's midnight."""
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
        if len(self.first_days) > 1:
            self._follow_midnights(days, clocks)
        for day in counts:
            readings = {_ordinal(day, order) - _ordinal(self._first, order) for order in self._orders}
            if len(readings) > 1:
                raise FaultwaveError(
                    f"line {lines[days.index(day)]}: the date {day!r} is ambiguous, and so is the time since "
                    f"{self._first!r}. Give --date-order {' or '.join(self._orders)}."
                )
            counts[day] = readings.pop()
        return [counts[day] for day in days]

    def _follow_midnights(self, days: Sequence[str], clocks: Integers) -> None:
        """Where a run of rows goes on through midnight, keep the orders in which one day has passed."""
        rows = self._latest + list(zip(days, clocks.tolist(), strict=True))
        self._latest = rows[-2:]
        jumps = np.diff([clock for _, clock in rows])
        for row in np.flatnonzero(np.abs(jumps) > 86400 - _NEAR_MIDNIGHT).tolist():
            (before, _), (after, _), passed = rows[row], rows[row + 1], -np.sign(jumps[row])
            fitting = [one for one in self._orders if _ordinal(after, one) - _ordinal(before, one) == passed]
            if row > 0 and fitting:  # one row alone is no run
                self._orders = fitting


def _ordinal(day: str, order: str) -> int:
    """The day's number, or 0 if it is no date in this order. A date that shows its own order keeps it."""
    parts = [day[:4], day[4:6], day[6:]] if day.isdigit() else re.findall(r"\d+|[^\W\d_]+", day.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    year, month, number = (parts[order.index(letter)] for letter in "ymd")
    named = (count for count, name in enumerate(MONTHS, 1) if re.match(name, month))
    try:
        count = int(month) if month.isdigit() else next(named, 0)
        return date(int(year) + 2000 * (len(year) <= 2), count, int(number)).toordinal()
    except ValueError:
        return 0
