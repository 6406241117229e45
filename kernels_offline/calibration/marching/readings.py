"""A healthy recording as the marching estimator would see it, and the checks that it can be this pipe's."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from faultwave import FaultwaveError, Kernels
from faultwave.arrays import Floats
from faultwave.estimators.marching.estimator import CEILINGS, interval_means
from faultwave.estimators.marching.plan import Plan
from faultwave.estimators.protocol import Timing
from faultwave.kernels.pipe import CHANNELS
from faultwave.monitoring.screening.screen import Screen
from faultwave.recordings import Block

_AT_ONCE = 1024  # intervals
_FLOWING = 0.05  # m/s
_MOST_MISMATCH = 0.25  # between the two flow meters


def unbroken_readings(kernels: Kernels, plan: Plan, blocks: Sequence[Block]) -> dict[int, Floats]:
    """Return the (4, intervals) readings of each stretch without a gap, by the seq at which it begins.

    Bad values are bridged as a monitor would bridge them.
    """
    columns = [kernels.channel_names.index(name) for name in CHANNELS]
    stretches: dict[int, list[Floats]] = {}
    begin = end = -1
    screen = None
    for block in blocks:
        if screen is None or block.seq != end:
            screen = Screen(kernels, block.seq, Timing(1, 0, 1), CEILINGS)
        screened = screen.mend(block.samples, block.seq, frozen=None)
        edges = np.flatnonzero(np.diff(screened.blind, prepend=True, append=True)).tolist()
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            if begin < 0 or block.seq + first != end:
                begin = block.seq + first
            stretches.setdefault(begin, []).append(screened.samples[first:last, columns])
            end = block.seq + last
    found = {}
    for seq, parts in stretches.items():
        samples = np.concatenate(parts)
        if (count := len(samples) // plan.samples) >= plan.settling + plan.lengths[0]:
            found[seq] = interval_means(samples[: count * plan.samples], plan)
    if sum(each.shape[1] - 2 * plan.march.margin for each in found.values()) < 8 * plan.lengths[0]:
        needed = (plan.settling + 7 * plan.lengths[0]) * plan.interval
        raise FaultwaveError(
            f"The recording is too short, or has too many gaps: calibration needs {needed:g} s without one. "
            "Give a longer recording, shorten the first of design.windows, or raise alarms.bridge."
        )
    return found


def marched(
    march: Callable[[Floats], Floats], margin: int, readings: Floats, multiple: int = 1
) -> Iterator[Floats]:
    """Yield the march's results in handy pieces, each of which is a `multiple` of intervals long."""
    count, piece = (
        (readings.shape[1] - 2 * margin) // multiple * multiple,
        max(1, _AT_ONCE // multiple) * multiple,
    )
    for first in range(0, count, piece):
        yield march(readings[:, first : min(count, first + piece) + 2 * margin])


def usual_state(readings: Floats, area: float) -> tuple[Floats, float | None]:
    """Return the four usual readings while the line runs, and its rated flow; None if it never does."""
    speeds = np.abs(readings[1::2]).mean(axis=0) / area
    if (rated := float(np.quantile(speeds, 0.95))) < _FLOWING:
        return np.median(readings, axis=1), None
    running = readings[:, speeds > rated / 5]
    inlet, outlet = running[1::2]
    if np.median(inlet * outlet) < 0:
        raise FaultwaveError(
            "Q_in and Q_out have opposite signs in this recording. Count both flows from the inlet towards "
            "the outlet, so that they are equal in a tight pipe."
        )
    if abs((ratio := np.abs(outlet).sum() / max(np.abs(inlet).sum(), 1e-300)) - 1) > _MOST_MISMATCH:
        raise FaultwaveError(
            f"Q_out is {ratio:.3g} times Q_in in this recording, but in a tight pipe they are equal. Check "
            "their units and columns, the density if one is a mass flow, and that nothing branches off."
        )
    # The state of one real moment: in a line that runs both ways, each channel's own median would be none.
    order = np.argsort(outlet)
    middle = order[int(0.45 * len(order)) : int(0.55 * len(order)) + 1]
    usual = np.median(running[:, middle], axis=1)
    return usual, max(rated / 2 * area, abs(usual.item(3)))
