"""How far time has got, by the readings alone.

Time moves on with any reading that is no great leap ahead. It makes a leap, as after an outage, only when
most tags have made it and kept to it. So one reading with an absurd time, or one device with a wrong clock,
cannot drag the stream along and make all the others late.
"""

import math
from collections.abc import Sequence

import numpy as np

from faultwave.arrays import Floats

_WITNESSES = 3  # readings of a tag, beyond a leap


def advanced(clock: float, times: Sequence[Floats], leap: float, ceiling: float) -> float:
    """The clock after these rising times of each tag. It is −∞ until it has started.

    A running clock makes no leap past the `ceiling`. One that starts beyond it needs the usual witnesses.
    """
    if clock > -math.inf:
        agreed = _reached_by_most(
            [each[each <= ceiling] if clock <= ceiling else each for each in times], _WITNESSES
        )
    else:
        agreed = _reached_by_most([each[each <= ceiling] for each in times], 1)
        agreed = max(
            _reached_by_most(times, _WITNESSES), agreed if _close(times, agreed, leap) else -math.inf
        )
    clock = max(clock, agreed)
    return _end_of_chain(clock, np.concatenate(times), leap) if clock > -math.inf else clock


def beginning(times: Sequence[Floats], leap: float) -> float:
    """The time of the first reading, leaving out any that lie a leap before most tags have begun."""
    mirrored = [-each[::-1] for each in times]
    agreed = _reached_by_most(mirrored, _WITNESSES)
    agreed = agreed if agreed > -math.inf else _reached_by_most(mirrored, 1)
    return -_end_of_chain(agreed, np.concatenate(mirrored), leap)


def _reached_by_most(times: Sequence[Floats], witnesses: int) -> float:
    """The latest time from which on most tags have this many readings."""
    reached = sorted(each.item(-witnesses) if len(each) >= witnesses else -math.inf for each in times)
    return reached[(len(times) - 1) // 2]


def _close(times: Sequence[Floats], agreed: float, leap: float) -> bool:
    """Whether this time follows on from the readings before it, if there are any."""
    earlier = [each[each < agreed - leap] for each in times]
    return _reached_by_most(earlier, 1) == -math.inf


def _end_of_chain(start: float, times: Floats, leap: float) -> float:
    chain = np.sort(np.append(times[times > start], start))
    breaks = np.flatnonzero(np.diff(chain) > leap)
    return float(chain[breaks[0] if len(breaks) else -1])
