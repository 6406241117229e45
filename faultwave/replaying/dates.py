"""A recording's times as dates in ISO 8601."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from numpy.typing import ArrayLike, NDArray

from faultwave.arrays import Strings
from faultwave.recordings.block import Dates


def clock_times(dates: Dates, times: ArrayLike) -> NDArray[np.datetime64]:
    """What the recording's clock showed at these times, had it kept the zone of its first row."""
    start = round((dates.epoch + (dates.utc_offset or 0)) * 1e6)
    return np.asarray((start + np.rint(np.multiply(times, 1e6)).astype(np.int64)).astype("datetime64[us]"))


def zone(dates: Dates) -> str:
    """What follows a time in ISO 8601: Z, an offset such as +02:00, or nothing if the zone is unknown."""
    if not dates.utc_offset:
        return "" if dates.utc_offset is None else "Z"
    moment = datetime.fromtimestamp(0, UTC).astimezone(timezone(timedelta(seconds=dates.utc_offset)))
    return moment.isoformat()[len("1970-01-01T00:00:00") :]


def iso_dates(dates: Dates, times: ArrayLike, step: float) -> Strings:
    """The times as dates, to the millisecond, or to the microsecond if the step needs that."""
    clock = clock_times(dates, times)
    if round(step * 1e3, 6) % 1 == 0:
        clock = (clock + np.timedelta64(500, "us")).astype("datetime64[ms]")
    return np.asarray(np.strings.add(np.datetime_as_string(clock), zone(dates)))
