"""From rows at any times to samples one step apart, counted from the first row."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultwave.arrays import Floats, Integers
from faultwave.errors import FaultwaveError
from faultwave.recordings.block import Block
from faultwave.recordings.options import Notes

_JITTER = 0.26  # in steps: a row this near its place is that sample, unchanged
_AROUND = 8  # the spacing at a row is the median over this many intervals on each side
_HOLE = 3.001  # in spacings: a longer interval between irregular rows is a gap
_FASTER = 0.9  # in steps: rows closer than this are averaged
_SLOWEST = 500  # in steps: below 1,000, to catch milliseconds that were taken for seconds
_FASTEST = 2e-5  # in steps: above 1/86,400, to catch a spreadsheet's days
_SAMPLES_AT_ONCE = 2**15


def resample(chunks: Iterable[tuple[Floats, Floats]], step: float, notes: Notes) -> Iterator[Block]:
    """The blocks for chunks of (times, values), whose times rise strictly."""
    source = iter(chunks)
    times, values = next(source)
    grid = _Grid(float(times[0]), step, notes)
    for more_times, more_values in source:
        if len(times) > 2 * _AROUND:
            # The last rows wait, because their spacing and their averages depend on rows to come.
            yield from grid.blocks(times, values, float(times[-_AROUND - 1]) - step)
            kept = max(0, int(np.searchsorted(times, grid.time(grid.next - 1))) - _AROUND - 1)
            times, values = times[kept:], values[kept:]
        times, values = np.concatenate((times, more_times)), np.concatenate((values, more_values))
    yield from grid.blocks(times, values, math.inf)


def times_of(seqs: Floats, origin: float, step: float) -> Floats:
    """The times of these samples."""
    times = origin + seqs * step
    # Fourteen digits drop the product's rounding, as in 3 × 0.1 = 0.30000000000000004.
    largest = max(np.abs(times).max(), abs(origin), step)
    return times.round(14 - math.ceil(math.log10(largest)))


def check_spacing(steps: float, step: float) -> None:
    """Refuse rows that are this many steps apart, if the unit of time or the step must be wrong."""
    if not _FASTEST < steps <= _SLOWEST:
        raise FaultwaveError(
            f"rows are about {steps * step:.4g} s apart, which is too far from the step of {step:g} s. "
            "If the times are not in seconds, give --time-unit. Otherwise change design.step."
        )


class _Grid:
    """The times one step apart at which samples are due, and how far they have been produced."""

    def __init__(self, origin: float, step: float, notes: Notes) -> None:
        self._origin, self._step, self._notes = origin, step, notes
        self.next = 0  # the first seq that is not yet settled

    def time(self, seq: int) -> float:
        return self._origin + seq * self._step

    def blocks(self, times: Floats, values: Floats, until: float) -> Iterator[Block]:
        """The samples from `next` on, up to the time `until`."""
        places, steady = self._places(times)
        spacing = _spacing(np.diff(places))
        self._describe(places, spacing, times, steady)
        longest = np.where(steady & (np.abs(spacing - 1) < _JITTER), 1.5, np.maximum(1.5, _HOLE * spacing))
        holes = (np.flatnonzero(np.diff(places) > longest) + 1).tolist()
        faster = np.append(spacing < _FASTER, spacing[-1:] < _FASTER) if len(spacing) else np.zeros(1, bool)
        last = math.floor(min(places[-1], (until - self._origin) / self._step))
        for begin, end in pairwise([0, *holes, len(places)]):
            rows, known = places[begin:end], values[begin:end]
            stop = min(last, math.floor(rows[-1])) + 1
            for first in range(max(self.next, math.ceil(rows[0])), stop, _SAMPLES_AT_ONCE):
                seqs = np.arange(first, min(stop, first + _SAMPLES_AT_ONCE), dtype=np.float64)
                before = np.searchsorted(rows, seqs, "right") - 1
                samples = _sample(rows, known, seqs, np.where(faster[begin + before], 0.5, 0))
                stamps = np.where(
                    rows[before] == seqs, times[begin + before], times_of(seqs, self._origin, self._step)
                )
                yield Block(first, stamps, samples, timed=True)
        self.next = max(self.next, last + 1)

    def _places(self, times: Floats) -> tuple[Floats, bool]:
        """Each row's time in steps, without small jitter, and whether the rows keep to the step."""
        if not float(times[-1]) - self._origin < self._step * 2.0**52:
            raise FaultwaveError(f"the time {times[-1]:g} is too far from the first. Give times in seconds.")
        places = (times - self._origin) / self._step
        nearest = np.rint(places)
        errors, strides = np.abs(places - nearest), np.diff(nearest)
        steady = bool(np.mean(errors <= _JITTER) >= 0.95 and 2 * np.sum(strides == 1) >= len(strides))
        rounding = 1e-6 + 4 * np.spacing(np.abs(times).max()) / self._step
        snapped = errors <= (_JITTER if steady else min(rounding, _JITTER))
        # Of two rows at one place, neither is moved, or they might meet.
        shared = np.append(strides == 0, False) | np.append(False, strides == 0)
        snapped &= ~shared | (errors <= 1e-6)
        if steady and (jitter := errors[snapped].max(initial=0)) > max(1e-3, rounding):
            self._notes.add(
                "jitter",
                f"The times jitter, here by up to {jitter * self._step:.2g} s. They are resampled to the "
                f"step of {self._step:g} s by moving each row to the nearest step.",
            )
        return np.where(snapped, nearest, places), steady

    def _describe(self, places: Floats, spacing: Floats, times: Floats, steady: bool) -> None:
        odd = np.flatnonzero((spacing != 1) | (places[1:] % 1 != 0))
        if not len(odd):
            return
        usual = float(np.median(spacing[odd]))
        found = f"From t = {times[odd[0]]:.15g} s, rows are about {usual * self._step:.4g} s apart"
        step = f"the step of {self._step:g} s"
        check_spacing(float(np.median(spacing)), self._step)
        if usual < _FASTER:
            self._notes.add("faster", f"{found}. They are resampled to {step} by averaging.")
        elif usual > 1.5:
            self._notes.add(
                "slower",
                f"Warning: {found}. They are resampled to {step} by linear interpolation, which can raise "
                "false alarms. Set design.step to the rows' spacing, or calibrate at this rate.",
            )
        elif steady:
            self._notes.add("astray", f"Some rows lie between steps. They are resampled to {step}.")
        else:
            self._notes.add("uneven", f"{found}. They are resampled to {step} by linear interpolation.")


def _spacing(intervals: Floats) -> Floats:
    """The usual interval around each interval."""
    width = 2 * _AROUND + 1
    if len(intervals) <= width or (intervals == 1).all():
        return np.repeat(np.sort(intervals)[(len(intervals) - 1) // 2 :][:1], len(intervals))
    medians = np.partition(sliding_window_view(intervals, width), _AROUND, axis=1)[:, _AROUND]
    return np.pad(medians, _AROUND, mode="edge")


def _sample(places: Floats, values: Floats, seqs: Floats, reach: Floats) -> Floats:
    """The mean, over `reach` on both sides of each seq, of the straight lines through the rows."""
    samples = _interpolate(places, values, seqs)
    # Near either end the mean narrows on both sides, since a lopsided one would shift the signal in time.
    reach = np.minimum(reach, np.minimum(seqs - places[0], places[-1] - seqs))
    if (wide := reach > 1e-6).any():
        edges = np.column_stack((seqs - reach, seqs + reach))[wide].ravel()
        knots = np.union1d(places, edges)
        heights = _interpolate(places, values, knots)
        bounds: Integers = np.searchsorted(knots, edges)
        with np.errstate(invalid="ignore", over="ignore"):
            areas = (heights + np.roll(heights, -1, axis=0)) / 2 * np.diff(knots, append=knots[-1])[:, None]
            samples[wide] = np.add.reduceat(areas, bounds)[::2] / np.diff(edges)[::2, None]
    return samples


def _interpolate(places: Floats, values: Floats, wanted: Floats) -> Floats:
    """At a row, its values. Between two rows, a value is missing if it is missing in either."""
    before = np.maximum(np.searchsorted(places, wanted, "right") - 1, 0)
    result: Floats = values[before]
    between = (places[before] < wanted) & (before + 1 < len(places))
    left = before[between]
    share = (wanted[between] - places[left]) / (places[left + 1] - places[left])
    with np.errstate(invalid="ignore", over="ignore"):
        result[between] += share[:, None] * (values[left + 1] - values[left])
    return result
