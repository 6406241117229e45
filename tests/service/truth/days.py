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
NOTICE = 25  # samples: a run too long for chance, and then `bridge`
CAUSES = {"frozen": "frozen", "zero": "frozen", "-9999": "frozen", "missing": "missing", "gap": "missing"}


class Failure(NamedTuple):
    """Some channels, by index, tell nothing from `start` until before `stop`.

    The stream must say so within `notice` samples. If it `looks_like_a_leak`, as the manual has it, it may be
    detected as one before that, but never confirmed.
    """

    kind: str
    channels: list[int]
    start: int
    stop: int
    notice: int = NOTICE
    looks_like_a_leak: bool = False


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
    return Day(kernels, samples, sizes, 40, 40, _fail(random, samples, _changes(sizes)))


def marching_day(seed):
    """A pipeline that can leak, and whose pump changes speed.

    On even seeds it has the `frozen` that calibration writes.
    """
    random = np.random.default_rng(seed)
    sizes = _faults(random, 1, least=15)
    moves = random.integers(COUNT, size=4), random.uniform(-30, 30, 4)
    pump = np.clip((np.arange(COUNT)[:, None] - moves[0]) / 80, 0, 1) @ moves[1]
    kernels = _line_kernels(seed)
    samples = line_readings(pump, sizes[:, 0], random)
    # The fronts of a leak take 4 samples to the inlet and 12 to the outlet.
    waves = [*(moves[0] + 60), *(_changes(sizes)[:, None] + [4, 12]).ravel()]
    sound, window = samples.copy(), timing_of(kernels).warm_up
    failures = _fail(random, samples, waves)
    for index, failure in enumerate(failures):
        if failure.kind == "zero":
            failures[index] = _zero_on_a_line(failure, failures, sound, samples, window)
    return Day(kernels, samples, sizes, window, 96, failures)


def _zero_on_a_line(failure, failures, sound, samples, window):
    """Allow for what the manual says of zeros that the heads cannot contradict at once, or at all."""
    start, stop, channels = failure.start, failure.stop, failure.channels
    front = np.ptp(sound[start - 4 : start + 1, 1::2], axis=0).max()
    if front > 50 and channels != [1]:  # so large a wave may truly take a head or the outflow to 0
        samples[start:stop, channels] = -9999
        return failure._replace(kind="-9999")
    # An outage hides the fall, and a leak's wave may shut a check valve. Either takes a march to tell.
    hidden = any(each != failure and each.start <= start < each.stop + window for each in failures)
    unsure = (hidden and {1, 3} & {*channels}) or (front > 3 and 3 in channels)
    return failure._replace(notice=window + 1) if unsure else failure


def shut_in_day(seed):
    """A pipeline is shut in, on every third day during a gap. One flow meter dies before it starts again.

    On half of the days the meters have a cut-off, so that nothing shows until the line flows.
    """
    random = np.random.default_rng(seed)
    kernels, sizes = _line_kernels(seed), _faults(random, 1, least=15)
    window, stop = timing_of(kernels).warm_up, int(random.integers(2000, 3000))
    start, ramp = stop + int(random.integers(600, 1000)), int(random.integers(20, 120))
    sizes[stop - 400 :] = 0
    seqs = np.arange(COUNT)
    pump = 300 * (np.clip((seqs - start) / ramp, 0, 1) - np.clip((seqs - stop) / ramp, 0, 1))
    samples, cut_off = line_readings(pump, sizes[:, 0], random), seed % 4 < 2
    samples[:, 1::2] *= np.abs(samples[:, 1::2]) > 3 * cut_off
    meter, dies = int(random.choice([1, 3])), start - int(random.integers(50, 200))
    samples[dies : start + 400, meter] = 0
    flowing = np.flatnonzero(pump[start:] > -270).item(0) + start + 16 * (meter == 3)
    notice = flowing + window - dies if cut_off else NOTICE
    failures = [Failure("zero", [meter], dies, start + 400, notice, cut_off and meter == 3)]
    if seed % 3 == 0:
        failures.append(Failure("gap", [0, 1, 2, 3], stop - 20, stop + 200))
        samples[stop - 20 : stop + 200] = np.nan
    return Day(kernels, samples, sizes, window, 96, failures)


def _line_kernels(seed):
    kernels = line_kernels()
    if seed % 2:
        return kernels
    return replace(kernels, channels=tuple(replace(each, frozen=3) for each in kernels.channels))


def _changes(sizes):
    return np.diff(sizes, axis=0).any(axis=1).nonzero()[0] + 1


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


def _fail(random, samples, waves):
    """Spoil the samples, and return how.

    Some failures overlap, some follow one another without a break, and some begin just as one of the `waves`
    arrives.
    """
    failures, width, free_at = [], samples.shape[1], np.zeros(samples.shape[1], int)
    waves = [seq for seq in waves if 150 <= seq < COUNT - 1000]
    starts = np.r_[random.integers(150, COUNT - 1000, size=7), random.choice(waves, 3)]
    for start in sorted(starts.tolist()):
        kind = str(random.choice(list(CAUSES)))
        count = width if kind == "gap" else random.choice([1, 1, 1, 2, width])
        channels = sorted(random.choice(width, count, replace=False).tolist())
        start = max(start, free_at[channels].max().item())
        free_at[channels] = stop = min(COUNT - 100, start + int(random.choice([2, 8, 30, 100, 300])))
        values = {"frozen": samples[start, channels], "zero": 0, "-9999": -9999}
        samples[start:stop, channels] = values.get(kind, np.nan)
        failures.append(Failure(kind, channels, start, stop))
    return failures
