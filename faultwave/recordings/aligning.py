"""From the readings of a file to samples, by the aligner that also serves live readings."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.readings.aligner import Aligner
from faultwave.recordings.block import Block
from faultwave.recordings.options import Notes
from faultwave.recordings.parsing.parts import Readings
from faultwave.recordings.resampling import check_spacing, times_of

_WAIT = 4096  # steps. Nobody waits for a file, so this can exceed any silence that is no gap.


def align(
    parts: Iterable[Readings], channels: Sequence[Channel], step: float, notes: Notes
) -> Iterator[Block]:
    """The blocks for readings that are sorted by time."""
    aligner = Aligner(channels, step, max(_WAIT * step, *(channel.silence or 0 for channel in channels)))
    notes.add("aligned", f"The tags have their own times. They are aligned to the step of {step:g} s.")
    last, count = None, 0
    for part in parts:
        if last is None:
            intervals = [np.diff(part.times[part.channels == index]) for index in range(len(channels))]
            if usual := [float(np.median(each)) for each in intervals if len(each)]:
                check_spacing(min(usual) / step, step)
        aligner.add(*part)
        last = float(part.times[-1])
        for block in _blocks(aligner, step):
            count += 1
            yield block
    aligner.finish()
    for block in _blocks(aligner, step):
        count += 1
        yield block
    if not count:
        raise FaultwaveError("there is no time at which most of the tags have readings. Check their times.")
    if last is not None and last > aligner.clock:
        notes.add(
            "ahead",
            f"Warning: readings after t = {aligner.clock:.15g} s are left out, as most tags have ended.",
        )


def _blocks(aligner: Aligner, step: float) -> Iterator[Block]:
    while rows := aligner.take():
        assert aligner.origin is not None
        seqs = rows.seq + np.arange(len(rows.samples), dtype=np.float64)
        yield Block(
            rows.seq, times_of(seqs, aligner.origin, step), rows.samples, timed=True, slowness=rows.slowness
        )


def without_repeats(part: Readings, notes: Notes) -> Readings:
    """One reading for each tag and time, of sorted ones. As live, the greater value stays, or a bad one."""
    repeated = np.append((np.diff(part.times) == 0) & (np.diff(part.channels) == 0), False)
    if not repeated.any():
        return part
    rows = np.flatnonzero(repeated)
    differing = rows[~np.isclose(part.values[rows], part.values[rows + 1], rtol=0, atol=0, equal_nan=True)]
    if len(differing) > max(1, len(part.times) / 50):
        raise FaultwaveError(
            f"a tag has two values at t = {part.times[differing[0]]:.15g} s, and so at many more. "
            "Export the times with more digits or with their zone, and give each series its own tag."
        )
    notes.add("repeat", "Some readings repeat the time of another of their tag. One of each is kept.")
    return part.at(~repeated)
