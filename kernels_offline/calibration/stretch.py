"""The stretch of a recording that a calibration uses."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from faultwave.kernels.signals import Channel
from faultwave.recordings import Block, ReadOptions, read_raw, read_recording
from kernels_offline.calibration.progress import Steps

_READING = "Reading the recording"


@dataclass(frozen=True, eq=False)
class Stretch:
    """A part of a recording, held in memory both at the model's step and as it was recorded."""

    name: str
    blocks: Sequence[Block]  # at the model's step, as the monitor gets them
    times: Floats  # (n,), as recorded: resampling would smooth the noise away
    readings: Floats  # (n, channels)


def read_stretch(
    path: Path,
    channels: Sequence[Channel],
    step: float,
    *,
    start: float,
    end: float | None,
    options: ReadOptions | None,
    note: Callable[[str], object] | None,
    progress: Steps,
) -> Stretch:
    """Read the part of a recording from `start` to `end`, in seconds after its first sample."""
    end = math.inf if end is None else end
    if not 0 <= start < end:
        raise FaultwaveError("--start and --end count seconds from the first sample; give 0 ≤ start < end.")
    progress(_READING)
    # A recording with times is read twice, and each pass is half of the work.
    resampled = read_recording(
        path, channels, step, options=options, note=note, advance=lambda share: progress(_READING, share / 2)
    )
    blocks = list(between(resampled, start, end))
    raw = blocks
    if blocks and blocks[0].timed:
        chunks = read_raw(
            path,
            channels,
            step=step,
            options=options,
            advance=lambda share: progress(_READING, (1 + share) / 2),
        )
        rows = (Block(0, times, values, timed=True) for times, values in chunks if times is not None)
        raw = list(between(rows, start, end))
    if not (blocks and raw):
        raise FaultwaveError(
            f"{path} has no samples between --start and --end, which count seconds from its first sample."
        )
    times, readings = np.concatenate([b.times for b in raw]), np.concatenate([b.samples for b in raw])
    return Stretch(path.name, blocks, times, readings)


def between(blocks: Iterable[Block], start: float, end: float) -> Iterator[Block]:
    """The blocks cut to the stretch from `start` to `end`, in seconds after their first sample."""
    origin = None
    for block in blocks:
        origin = block.times[0] if origin is None else origin
        first, last = np.searchsorted(block.times - origin, [start, end]).tolist()
        if first < last:
            kept = slice(first, last)
            yield replace(block, seq=block.seq + first, times=block.times[kept], samples=block.samples[kept])
        if last < len(block.times):
            return
