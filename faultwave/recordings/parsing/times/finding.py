"""Which columns hold the times, by their headers and by their first cells."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from faultwave.arrays import Floats
from faultwave.recordings.parsing.headers import Header
from faultwave.recordings.parsing.times.column import are_days, is_unix_time
from faultwave.recordings.parsing.times.spelling import clock_of_digits, kind_of_time
from faultwave.units import seconds_in

_DATE = re.compile(r"date|datum|fecha|yyyymmdd")
_PARTS_OF_DAY = ("year|yyyy|yy|yr|jahr", "month|mon|mo|mm|monat", "day|dd|dy|tag")
_PARTS_OF_CLOCK = ("hours?|hh|hr|stunde", "minutes?|min|mm|mi|mn", "seconds?|secs?|ss|sekunde")
_COUNTER = re.compile(
    r"(sample|record|row|scan|line|seq(uence)?)?(n|no|nr|num(ber)?|id|i|k|index|count(er)?)?"
)
_HINT = re.compile(r"time|zeit|clock|ticks")
_PARTS_IN_SECOND = {
    re.compile(r"millitm|(time)?ms|msecs?|millis(ec(ond)?s?)?"): 1000,
    re.compile(r"[uμ]s(ecs?)?|micros(ec(ond)?s?)?"): 10**6,
    re.compile(r"ns(ecs?)?|nanos(ec(ond)?s?)?"): 10**9,
    re.compile(r"fraction|subsec(onds?)?"): 1,
}
_COMPACT_DAY = re.compile(r"20\d\d[01]\d[0-3]\d")


def _with_spaces(*cells: str) -> str:
    return " ".join(cells)


class Stamp(NamedTuple):
    """The columns that together give a row's time, and how their cells are joined."""

    columns: list[int]
    join: Callable[..., str] = _with_spaces

    def of(self, cells: Sequence[str]) -> str:
        return self.join(*(cells[column].strip() for column in self.columns))


class Fraction(NamedTuple):
    """A column that holds the parts of a second, beside times in whole seconds."""

    column: int
    per_second: int


def fraction_column(header: Header, rows: Sequence[Sequence[str]], taken: Sequence[int]) -> Fraction | None:
    """The column such as Millitm, if there is one whose first cells are all less than a second."""
    for names, per_second in _PARTS_IN_SECOND.items():
        for column in header.named(names):
            numbers = _numbers(rows, column)
            if column not in taken and len(numbers) and ((numbers >= 0) & (numbers < per_second)).all():
                return Fraction(column, per_second)
    return None


def kinds_of_columns(rows: Sequence[Sequence[str]]) -> list[str | None]:
    """The `kind_of_time` of each column, by the first of its top cells that has one."""
    return [next(filter(None, map(kind_of_time, cells)), None) for cells in zip(*rows[:3], strict=False)]


def in_parts(header: Header, taken: Sequence[int]) -> Stamp | None:
    """A time that has a column each for hours, minutes and seconds, after a date or the parts of one."""

    def run(names: Sequence[str], first: int) -> bool:
        words = header.words[max(first, 0) : first + 3]
        return first >= 0 and len(words) == 3 and all(map(re.fullmatch, names, words))

    for first in range(len(header.words)):
        if run(_PARTS_OF_CLOCK, first) and not set(clock := [first, first + 1, first + 2]) & set(taken):
            for order in ((0, 1, 2), (2, 1, 0), (1, 2, 0)):
                if run([_PARTS_OF_DAY[part] for part in order], first - 3):
                    day = [first - 3 + order.index(part) for part in range(3)]
                    return Stamp(
                        day + clock, lambda year, *rest: "20{}-{}-{} {}:{}:{}".format(year[-2:], *rest)
                    )
            if first and _DATE.fullmatch(header.words[first - 1]):
                return Stamp([first - 1, *clock], "{} {}:{}:{}".format)
            return Stamp(clock, "{}:{}:{}".format)
    return None


def counts_time(header: Header, column: int, rows: Sequence[Sequence[str]], step: float | None) -> bool:
    """Whether a column of rising or falling numbers holds times, though its header is no usual name for them.

    The numbers may be dates, or lie one step apart, or the header may hint at a time. A row counter is none.
    """
    numbers, word = _numbers(rows, column), header.words[column]
    signs = np.sign(np.diff(numbers))
    if len(numbers) < 3 or not 0 < abs(signs.sum()) == np.count_nonzero(signs):
        return False
    spacing = float(np.median(np.diff(np.unique(numbers)))) / step if step else np.nan
    for per_second in (1, 1e3, 1e6, 1e9):
        # A totaliser may be as large as a Unix time, so two more signs of one are asked for.
        evidence = [column == 0, bool(signs.all()), 0.01 < spacing / per_second < 100]
        if is_unix_time(numbers[0] / per_second) and sum(evidence) >= 2:
            return True
    if not signs.all():
        return False
    if column == 0 and (are_days(numbers, step) or seconds_in(word)):
        return True
    if _COUNTER.fullmatch(word) or word == "unnamed":
        return abs(spacing - 1) < 0.02 and step != 1
    return bool(column == 0 and (_HINT.search(word) or abs(spacing - 1) < 0.02))


def stamp_around(header: Header, column: int, unit: str, rows: Sequence[Sequence[str]]) -> Stamp:
    """The stamp whose clock or number is in this column. A clock is joined to any column of days."""
    kinds = kinds_of_columns(rows)
    days = [index for index, kind in enumerate(kinds) if kind == "day"]
    days += [index for index in header.named(_DATE) if _COMPACT_DAY.fullmatch(rows[0][index].strip())]
    days = [index for index in days if index != column][:1]
    if kinds[column] == "number":
        declared = "hhmmss" in (header.words[column] + unit).lower()
        if declared or _is_clock_of_digits(rows, column, beside_day=bool(days) and not seconds_in(unit)):
            return Stamp([*days, column], lambda *cells: " ".join([*cells[:-1], clock_of_digits(cells[-1])]))
    return Stamp([*days, column] if kinds[column] == "clock" else [column])


def _is_clock_of_digits(rows: Sequence[Sequence[str]], column: int, beside_day: bool) -> bool:
    """Whether the numbers are hhmmss. Taken for seconds, they would have a gap of 40 s in each minute."""
    numbers = _numbers(rows, column)
    digits = {len(re.split("[.,]", cells[column].strip())[0]) for cells in rows}
    if len(numbers) < 3 or not (max(digits) <= 6 or digits == {12}) or numbers.min() < 0:
        return False
    hours, minutes, seconds = numbers // 10**4 % 100, numbers // 100 % 100, numbers % 100
    if hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return False
    intervals = np.abs((np.diff(3600 * hours + 60 * minutes + seconds) + 43200) % 86400 - 43200)
    at_new_minute = intervals[np.diff(minutes) != 0]
    if not len(at_new_minute):
        return digits == {6} and beside_day
    usual = np.median(intervals[intervals > 0])
    seamless = np.count_nonzero(at_new_minute <= 1.5 * usual)
    # Among small numbers, one such step may as well be a true gap.
    return bool(usual < 20 and 2 * seamless >= len(at_new_minute) and (seamless > 1 or min(digits) >= 5))


def _numbers(rows: Sequence[Sequence[str]], column: int) -> Floats:
    """A column's numbers; none unless all its cells are numbers."""
    try:
        numbers = np.array([float(cells[column].replace(",", ".")) for cells in rows])
    except ValueError:
        return np.empty(0)
    return numbers if (np.abs(numbers) < 1e100).all() else np.empty(0)
