"""Dates in local time, which skips an hour in spring and repeats one in autumn."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from faultwave.arrays import Bools, Floats, Integers
from faultwave.errors import FaultwaveError
from faultwave.recordings.block import Dates
from faultwave.recordings.options import Notes
from faultwave.recordings.parsing.times.column import TimeColumn

_HOUR, _QUARTER = 3600, 900
_LEAST_SETBACK = 1500  # seconds: a time that goes back by less is only out of order
# One zone for each rule of daylight saving, to tell whether clocks changed anywhere at some local time.
_RULES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Atlantic/Azores", "America/New_York"),
    *("America/Havana", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo", "America/Asuncion"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Asia/Beirut", "Asia/Tehran", "Africa/Cairo"),
)


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise FaultwaveError(
            f"--timezone {name!r} is unknown. Give a name such as Europe/Berlin or UTC."
        ) from None


class Timeline:
    """Puts the times of a recording on a clock that is never changed, and knows their dates."""

    def __init__(self, column: TimeColumn, zone: ZoneInfo | None, notes: Notes) -> None:
        """The column must have read its first times."""
        self._column, self._notes = column, notes
        self._is_local = column.utc_offset is None and bool(column.epochs)
        self._zone = zone if self._is_local else None
        if self._zone and len(column.epochs) > 1:
            raise FaultwaveError(
                "the first date may be read in several ways. With --timezone, give --date-order too."
            )
        self._latest: dict[int, float] = {}  # each tag's last time, as it was written
        self._repeated: dict[float, set[int]] = {}  # by its beginning, an hour and the tags that repeat it
        self._origin: float | None = None
        self._previous = np.nan
        self.dates: Dates | None = None  # known after the first `counted`

    def steadied(self, times: Floats, tags: Integers) -> Floats:
        """The times without the clock's changes. They come as in the file, but the oldest first."""
        if not self._is_local or not len(times):
            return times
        second = np.zeros(len(times), bool)  # in the second pass through a repeated hour
        for tag in np.unique(tags).tolist():
            own = np.flatnonzero(tags == tag)
            second[own] = self._second_pass(tag, times[own])
        if self._zone:
            shifts: Floats = -self._offsets(times, self._zone)
        else:
            shifts = np.sort(list(self._repeated)).searchsorted(times - _HOUR, "right").astype(float) * _HOUR
        steady: Floats = times + (shifts + _HOUR * second)
        return steady

    def counted(self, times: Floats) -> Floats:
        """The steadied times, now rising, as results show them: dates count from the earliest."""
        if self._origin is None:
            self._origin = float(times[0]) if self._column.counts_from_first else 0.0
            self.dates = self._dates(self._origin, float(times[0]))
        if self._is_local and not self._zone:
            self._refuse_skipped_hour(np.append(self._previous, times))
            self._previous = times[-1]
        return (times - self._origin).round(9) if self._origin else times

    def _dates(self, origin: float, first: float) -> Dates | None:
        if len(epochs := self._column.epochs) != 1:
            return None
        if not self._zone:
            return Dates(epochs[0] + origin, self._column.utc_offset)
        offset = _wall(epochs[0] + first).replace(tzinfo=UTC).astimezone(self._zone).utcoffset()
        return Dates(epochs[0] + origin, (offset or timedelta()).total_seconds())

    def _second_pass(self, tag: int, times: Floats) -> Bools:
        before = np.append(self._latest.get(tag, times[0]), times[:-1])
        self._latest[tag] = float(times[-1])
        second = np.zeros(len(times), bool)
        for hour, tags in self._repeated.items():
            second |= (tag in tags) & (hour <= times) & (times < hour + _HOUR)
        setbacks = np.flatnonzero((before - times >= _LEAST_SETBACK) & (before - times <= _HOUR))
        # Many setbacks are rows out of order, which do not show to which pass they belong.
        for row in setbacks.tolist() if len(setbacks) <= 2 else []:
            for epoch, zone in self._possibilities():
                if _change(epoch + times[row], zone) > 0 and _change(epoch + before[row], zone) > 0:
                    hour = float(round((epoch + times[row]) // _HOUR * _HOUR - epoch, 9))
                    self._repeated.setdefault(hour, set()).add(tag)
                    second[row:] |= (hour <= times[row:]) & (times[row:] < hour + _HOUR)
                    self._notes.add(
                        "autumn",
                        f"The hour from {_wall(epoch + hour):%Y-%m-%d %H:%M} comes twice, as "
                        "daylight saving ends. The times count on.",
                    )
                    break
        return second

    def _offsets(self, times: Floats, zone: ZoneInfo) -> Floats:
        """The zone's offset at each time; in a repeated hour, that of the first pass."""
        quarters, which = np.unique(
            (self._column.epochs[0] + times) // _QUARTER * _QUARTER, return_inverse=True
        )
        for quarter in quarters.tolist():
            if _change(quarter, zone) < 0:
                raise FaultwaveError(
                    f"{_wall(quarter):%Y-%m-%d %H:%M} does not exist in {zone.key}, as "
                    "daylight saving begins. Check --timezone."
                )
        return np.array([_offset(_wall(quarter), zone) for quarter in quarters.tolist()])[which]

    def _refuse_skipped_hour(self, times: Floats) -> None:
        intervals = np.diff(times)
        for row in np.flatnonzero((intervals > _HOUR) & (intervals <= 2 * _HOUR)).tolist():
            first, last = times[row : row + 2] - _HOUR * sum(hour < times[row] for hour in self._repeated)
            for epoch, zone in self._possibilities():
                if [_change(epoch + time, zone) < 0 for time in (first, (first + last) / 2, last)] == [
                    0,
                    1,
                    0,
                ]:
                    raise FaultwaveError(
                        f"the time jumps from {_wall(epoch + first):%Y-%m-%d %H:%M:%S} to "
                        f"{_wall(epoch + last):%H:%M:%S}. Either daylight saving began, or an hour is lost. "
                        f"Give the time zone, as in --timezone {zone.key}, "
                        "or --timezone UTC if the clock was not changed."
                    )

    def _possibilities(self) -> Iterator[tuple[float, ZoneInfo]]:
        """Each epoch and zone that the times may have."""
        zones = [self._zone] if self._zone else [ZoneInfo(name) for name in _RULES]
        return ((epoch, zone) for epoch in self._column.epochs for zone in zones)


def _wall(seconds: float) -> datetime:
    """What a clock shows at this many of its own seconds after 1970.

    Absurd times stop at the calendar's ends.
    """
    return datetime(1970, 1, 1) + timedelta(seconds=min(max(seconds, -6e10), 2.5e11))


def _offset(wall: datetime, zone: ZoneInfo) -> float:
    return (zone.utcoffset(wall) or timedelta()).total_seconds()


def _change(seconds: float, zone: ZoneInfo) -> float:
    """Positive if this local time comes twice in the zone, negative if it is skipped, and otherwise 0."""
    wall = _wall(seconds)
    return _offset(wall, zone) - _offset(wall.replace(fold=1), zone)
