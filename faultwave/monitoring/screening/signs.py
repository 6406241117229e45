"""What the latest values of one channel show: whether it is noisy, has jumped, or has a cut-off."""

import math

import numpy as np

from faultwave.arrays import Bools, Floats

# What data loggers and historians write for "no value". All are at or below the first.
NO_VALUE = (-999.25, -9999.0, -9999.9, -9999.99, -99999.0)
SHORTEST_RUN = 10  # samples. A run is looked at when it gets this long.
BEFORE = 64  # samples before a run, which show how noisy the channel was
FEWEST_BEFORE, _FEWEST_VALUES = 16, 5
_MOST_REPEATS, _FEWEST_REVERSALS = 0.4, 0.3  # shares of the steps of a noisy channel
_CHANCE = 1e-11  # that a healthy channel's run gets as long as its limit
_FEWEST_ON_RAMP = 24  # samples
_BUNCHED = 0.8  # of the range of some values, in the widest quarter of their gaps. Noise has 0.6.
_RAMP_CHANCE = 0.15  # of a repeat, which a ramp does not show
_ROUNDING = 1e-4  # of a value: the fourth differences that printing it with five digits can give
ABRUPT = 12.0  # usual steps
AT_REST = 0.1  # of a channel's running level: from below this, a fall to 0 is the meter's cut-off


def has_value(values: Floats) -> Bools:
    """Which values are finite, and not what a logger writes for no value."""
    return np.isfinite(values) & ~np.isin(values, NO_VALUE)


def repeats_allowed(values: Floats) -> int | None:
    """The repeats in a row that chance can give a channel with these values; None if it is not noisy."""
    values = values[np.isfinite(values)]
    with np.errstate(over="ignore"):
        steps = np.diff(values)
    signs = np.sign(steps[steps != 0])
    if len(steps) < FEWEST_BEFORE or len(signs) < (1 - _MOST_REPEATS) * len(steps):
        return None
    if len(np.unique(values)) < _FEWEST_VALUES:  # a switch, however busy, may rest
        return None
    # The commonest value repeats more often than the others do on average.
    chance = 1.5 * (len(steps) - len(signs) + 2) / (len(steps) + 4)
    if np.count_nonzero(signs[1:] != signs[:-1]) < _FEWEST_REVERSALS * len(signs):
        if not _noisy_on_a_ramp(values):
            return None
        chance = max(chance, _RAMP_CHANCE)
    return max(SHORTEST_RUN, math.ceil(math.log(_CHANCE) / math.log(chance)))


def _noisy_on_a_ramp(values: Floats) -> bool:
    """Whether values that go one way are noisy all the same. Their fourth differences are rid of the ramp.

    Rounding also leaves something, but a sensor that is only coarse comes to rest when the ramp ends. What it
    leaves is either tiny, or bunched at the multiples of its resolution.
    """
    if len(values) < _FEWEST_ON_RAMP or not np.abs(values).max() < 1e300:
        return False
    rough = np.diff(values, 4)
    # The larger ones may come from wave fronts.
    sizes = np.sort(np.abs(rough))[: 2 * len(rough) // 3]
    if np.count_nonzero(np.diff(rough > 0)) < len(rough) / 2 or sizes[-1] < _ROUNDING * np.abs(values).max():
        return False
    gaps = np.sort(np.diff(sizes))
    return bool(gaps[-(len(gaps) // 4) :].sum() < _BUNCHED * gaps.sum())


def jumped(values: Floats) -> bool:
    """Whether a channel has just made a step far beyond its usual ones: the last if to 0, else one of
    three.
    """
    with np.errstate(over="ignore"):
        usual, latest = np.split(np.abs(np.diff(values)), [-1 if values[-1] == 0 else -3])
        return bool(latest.max() > ABRUPT * usual.mean())


def dropped(before: Floats, level: float) -> bool:
    """Whether a 0 after these values is neither the end of a spike, nor of a ramp down to the cut-off."""
    sizes = np.abs(before[-BEFORE:])
    if len(sizes) < SHORTEST_RUN or np.median(sizes) <= sizes[-1] / 2:
        return False
    return bool(sizes[-1] - 3 * max(0.0, -np.diff(sizes[-4:]).min()) > AT_REST * level)


def was_running(values: Floats, level: float) -> bool:
    """Whether a channel was last seen well away from 0. Without a running `level`, its past must show it."""
    if level:
        return bool((np.abs(values[-1:]) > AT_REST * level).all())
    return len(values) > FEWEST_BEFORE and not values.min() <= 0 <= values.max()


def has_no_cut_off(values: Floats) -> bool:
    """Whether a meter at rest has shown its noise about 0 for long, where a cut-off would have hidden it."""
    latest = values[-BEFORE // 2 :]
    if len(latest) < BEFORE // 2 or not latest.all():
        return False
    usual = np.median(np.abs(np.diff(latest)))
    return bool(np.abs(latest).max() < ABRUPT * usual and np.count_nonzero(np.diff(latest > 0)) >= 4)
