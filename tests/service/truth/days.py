"""Random days of two plants, on which faults come, grow and go while the instruments fail."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from faultwave import Kernels
from faultwave.estimators.registry import timing_of
from faultwave.kernels.signals import Channel
from tests.faultwave.synthetic import make_kernels
from tests.leaking_line import line_kernels, line_readings

COUNT = 6000
CAUSES = {"frozen": "frozen", "zero": "frozen", "-9999": "frozen", "missing": "missing", "gap": "missing"}


class Failure(NamedTuple):
    """Some channels, by index, tell nothing from `start` until before `stop`."""

    kind: str
    channels: list[int]
    start: int
    stop: int


@dataclass
class Day:
    """What a plant sent, and what truly happened. Delays are in samples."""

    kernels: Kernels
    samples: np.ndarray  # (COUNT, channels)
    sizes: np.ndarray  # (COUNT, estimates)
    window: int  # the samples that the first estimate needs
    longest: int  # the longest window, with any travel time
    failures: list[Failure]

    @property
    def sent(self):
        """(COUNT,): false in the gaps."""
        sent = np.ones(COUNT, bool)
        for failure in self.failures:
            sent[failure.start : failure.stop] &= failure.kind != "gap"
        return sent

    def frames(self, random):
        """Yield the start and stop of frames of random lengths, which leave out the gaps."""
        sent = self.sent
        cuts = {
            0,
            COUNT,
            *random.integers(COUNT, size=40).tolist(),
            *(np.diff(sent).nonzero()[0] + 1).tolist(),
        }
        cuts = sorted(cuts)
        yield from ((start, stop) for start, stop in pairwise(cuts) if sent[start])


def fir_day(seed):
    """One flow passes three meters, and either of the last two can lose some of it."""
    random = np.random.default_rng(seed)
    kernels = make_kernels(
        np.tile([[1.0, 1], [-1, 0], [0, -1]], (40, 1, 1)) / 40,
        channels=tuple(Channel(name=name, unit="l/s") for name in "abc"),
        offsets=np.full(3, 100.0),
        step=0.1,
    )
    sizes = _faults(random, 2, least=2)
    flow = 100 + 5 * np.sin(np.arange(COUNT) / 150)
    samples = flow[:, None] - np.c_[np.zeros(COUNT), sizes] + random.normal(0, 0.2, (COUNT, 3))
    return Day(kernels, samples, sizes, 40, 40, _fail(random, samples, sizes))


def marching_day(seed):
    """A pipeline that can leak.

    On even seeds it has the `frozen` that calibration writes, and its pump changes speed. The default rule
    needs a channel whose noise shows, which a ramp hides, so on odd seeds the pump is steady.
    """
    random = np.random.default_rng(seed)
    sizes = _faults(random, 1, least=15)
    moves = random.integers(COUNT, size=4), random.uniform(-30, 30, 4)
    pump = np.clip((np.arange(COUNT)[:, None] - moves[0]) / 80, 0, 1) @ moves[1]
    kernels, calibrated = line_kernels(), seed % 2 == 0
    if calibrated:
        kernels = replace(kernels, channels=tuple(replace(each, frozen=3) for each in kernels.channels))
    samples = line_readings(pump * calibrated, sizes[:, 0], random)
    return Day(kernels, samples, sizes, timing_of(kernels).warm_up, 96, _fail(random, samples, sizes))


def _faults(random, count, least):
    """Return the (COUNT, count) sizes. They change one at a time, and further apart than the dwell."""
    sizes, seq = np.zeros((COUNT, count)), 0
    while (seq := seq + random.integers(200, 600)) < COUNT:
        fault = random.integers(count)
        if not (size := sizes[seq, fault]):
            sizes[seq:, fault] = least * random.uniform(1, 2)
        else:
            sizes[seq:, fault] = (
                size * random.uniform(2.5, 4) if size < 8 * least and random.random() < 0.6 else 0
            )
    return sizes


def _fail(random, samples, sizes):
    """Spoil the samples, and return how. Some failures overlap, or follow one another without a break."""
    failures, width, free_at = [], samples.shape[1], np.zeros(samples.shape[1], int)
    for start in sorted(random.integers(150, COUNT - 1000, size=9).tolist()):
        kind = str(random.choice(list(CAUSES)))
        count = width if kind == "gap" else random.choice([1, 1, 1, 2, width])
        channels = sorted(random.choice(width, count, replace=False).tolist())
        start = max(start, free_at[channels].max().item())
        # As the manual says, zeros pass for a shut-in if other channels jump too, or if a failure hid their
        # fall.
        jumps = np.ptp(sizes[start - 20 : start + 1], axis=0).any() or any(
            0 <= start - each.stop < 4 and each.channels != channels for each in failures
        )
        if kind == "zero" and (jumps or (count > 1 and free_at.max() > start - 64)):
            kind = "-9999"
        free_at[channels] = stop = min(COUNT - 100, start + int(random.choice([2, 8, 30, 100, 300])))
        values = {"frozen": samples[start, channels], "zero": 0, "-9999": -9999}
        samples[start:stop, channels] = values.get(kind, np.nan)
        failures.append(Failure(kind, channels, start, stop))
    return failures
