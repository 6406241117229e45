"""What the reader gives: blocks of samples, and the dates of their times."""

from dataclasses import dataclass

from faultwave.arrays import Floats


@dataclass(frozen=True)
class Dates:
    """Ties a recording's times to the calendar: the time t is `epoch + t` seconds after 1970."""

    epoch: float
    # The seconds by which the recording's first time is ahead of UTC. None means local time in an unknown
    # zone: `epoch` then counts as if that were UTC, and a date must be shown without a zone.
    utc_offset: float | None


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples. If `seq` is past the end of the block before, there is a gap between them."""

    seq: int
    times: Floats  # (n,), in seconds
    samples: Floats  # (n, channels); NaN where a value is missing
    timed: bool  # whether the times are the recording's own
    dates: Dates | None = None  # None unless the recording's times are dates
    slowness: tuple[float, ...] | None = None  # for `Monitor.allow_for`; None in a file of complete rows
