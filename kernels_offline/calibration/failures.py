"""Failed instruments in a recording that is meant to be healthy, and how long a channel may repeat itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from faultwave.arrays import Bools, Floats
from faultwave.kernels.signals import Channel
from faultwave.monitoring.screening.frozen import FrozenWatch, harmless_repeats
from faultwave.monitoring.screening.signs import NO_VALUE, repeats_allowed
from kernels_offline.calibration.stretch import Stretch

_SAMPLE = 128  # readings, in each of which a channel must be noisy
_MOST_SAMPLES = 200
_ALWAYS_NOISY = 0.95
_SPARE = 3  # times the longest run that was seen


def without_failures(
    recording: Stretch, channels: Sequence[Channel], settling: float, warnings: list[str]
) -> Stretch:
    """Return the recording with its frozen values, and those that stand for "no value", as missing ones."""
    if recording.blocks[0].slowness is None:
        return _without_failures(recording, channels, settling, warnings)
    # Each tag has its own times, so its runs show only among its own readings.
    readings, blocks = (
        recording.readings.copy(),
        [replace(one, samples=one.samples.copy()) for one in recording.blocks],
    )
    for index, channel in enumerate(channels):
        if not (own := np.isfinite(readings[:, index])).any():
            continue
        column = [replace(block, samples=block.samples[:, [index]]) for block in blocks]
        alone = Stretch(recording.name, column, recording.times[own], readings[own][:, [index]])
        alone = _without_failures(alone, [channel], settling, warnings)
        readings[own, index] = alone.readings[:, 0]
        for block, cleaned in zip(blocks, alone.blocks, strict=True):
            block.samples[:, index] = cleaned.samples[:, 0]
    return replace(recording, blocks=blocks, readings=readings)


def _without_failures(
    recording: Stretch, channels: Sequence[Channel], settling: float, warnings: list[str]
) -> Stretch:
    times, readings = recording.times, recording.readings
    interval = _interval(times)
    failed = np.isin(readings, NO_VALUE) | np.isnan(readings)
    if (known := np.where(failed | ~np.isfinite(readings), 0.0, readings)).any():
        levels = np.abs(np.quantile(known, [0.1, 0.9], axis=0).sum(axis=0)) / 2
        # Backwards too, for a channel that was frozen from the start and came alive later.
        for order in (slice(None), slice(None, None, -1)):
            watch = FrozenWatch(channels, interval, levels, harmless_repeats(settling, interval))
            if (frozen := watch.inspect(np.where(failed, np.nan, readings)[order])) is not None:
                failed |= _whole_runs(readings, frozen[order])
    if not failed.any():
        return recording
    for channel, rows in zip(channels, failed.T, strict=True):
        if rows.any():
            warnings.append(
                f"{channel.name} is frozen or has no value for {np.count_nonzero(rows) * interval:.4g} s, "
                f"first {times[rows.argmax()] - times[0]:.6g} s into the recording. That is left out."
            )
    blocks = []
    for block in recording.blocks:
        # A sample between two readings depends on both.
        after = times.searchsorted(block.times - 1e-6 * interval).clip(0, len(times) - 1)
        before = (times.searchsorted(block.times + 1e-6 * interval) - 1).clip(0)
        blocks.append(replace(block, samples=np.where(failed[before] | failed[after], np.nan, block.samples)))
    return replace(recording, blocks=blocks, readings=np.where(failed, np.nan, readings))


def frozen_seconds(times: Floats, readings: Floats, settling: float) -> float | None:
    """Return how long one channel may repeat a value. None if it is too coarse or too quiet to tell."""
    moving = readings[np.isfinite(readings) & (readings != 0)]
    samples = np.array_split(moving, max(1, len(moving) // _SAMPLE))
    allowed = [repeats_allowed(each) for each in samples[:: 1 + len(samples) // _MOST_SAMPLES]]
    noisy = [each for each in allowed if each]
    if len(noisy) < _ALWAYS_NOISY * len(allowed):
        return None
    longest = np.diff(np.flatnonzero(np.diff(moving, prepend=np.nan, append=np.nan))).max()
    interval = _interval(times[np.isfinite(readings)])
    return max(*noisy, _SPARE * int(longest), harmless_repeats(settling, interval)) * interval


def _interval(times: Floats) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 1.0


def _whole_runs(readings: Floats, frozen: Bools) -> Bools:
    """A run is known to be frozen only after a while, but it has been so from its beginning."""
    runs = np.cumsum(np.diff(readings, axis=0, prepend=np.nan) != 0, axis=0)
    return np.column_stack([np.isin(run, run[marked]) for run, marked in zip(runs.T, frozen.T, strict=True)])
