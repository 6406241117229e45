"""The speed and memory of `Monitor`, and of the `design` and `simulate` commands."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from benchmarks import marching
from benchmarks.figures import Figure, show
from faultwave import Kernels, Monitor
from faultwave.arrays import Floats
from faultwave.monitoring.together import push_together

# Does some work, and gives the number of samples that it covered.
Work = Callable[[], int]

_COMMAND = Path(sys.executable).with_name("faultwave")
# A child's peak memory counts that of its parent at the fork, so a small process stands in between.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""
_SCENARIO_SECONDS = 280
_MILLION = 10**6


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        path = Path(folder, "kernels.npz")
        commands = _commands(path)
        kernels = Kernels.load(path)
        return [
            *_small_pushes(kernels),
            *_together(kernels),
            *_recordings(kernels),
            *_taps(kernels),
            *_tolerances(kernels),
            _memory(kernels),
            *commands,
            *marching.run(),
        ]


def _commands(kernels: Path) -> list[Figure]:
    design, peak = _process("design", "benchmark", "-o", kernels)
    recording = kernels.with_name("run.csv")
    simulate, _ = _process("simulate", "benchmark", "--scenario", "benchmark", "-o", recording)
    speed, beside = _SCENARIO_SECONDS / simulate, f"{simulate:.1f} s for {_SCENARIO_SECONDS} s"
    return [
        Figure("`faultwave design benchmark`", design, "s", "", "5 s", design <= 5),
        Figure("Its peak memory", peak / 1e6, "MB", "", "1 GB", peak <= 1e9),
        Figure("`faultwave simulate benchmark`", speed, "× real time", beside, "50 times", speed >= 50),
    ]


def _process(*arguments: str | Path) -> tuple[float, int]:
    """A command's seconds on the wall clock, and its peak memory in bytes."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _METER, _COMMAND, *arguments], capture_output=True, text=True, timeout=120
    )
    if done.returncode:
        raise RuntimeError(f"faultwave {arguments[0]} failed:\n{done.stderr}")
    return time.perf_counter() - began, int(done.stdout)


def race(*works: Work, repeats: int = 15) -> list[float]:
    """Each one's median µs of CPU for a sample. They take turns, so a busy machine slows all alike."""
    costs: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, cost in zip(works, costs, strict=True):
            began = time.thread_time()
            count = work()
            cost.append((time.thread_time() - began) / count * 1e6)
    return [median(cost) for cost in costs]


def _samples(kernels: Kernels, count: int, *, fault: bool = False) -> Floats:
    """Faint noise; with a fault, an offset on the first output."""
    samples = np.random.default_rng(0).normal(0, 1e-3, (count, len(kernels.channels)))
    if fault:
        samples[:, kernels.channel_names.index("y1")] += 14
    return samples


def _pushes(kernels: Kernels, size: int, *, fault: bool = False, count: int = 0) -> Work:
    """By default over two windows, so that the FFTs of the tail count in full."""
    samples = _samples(kernels, count or 2 * len(kernels.taps) // size * size, fault=fault)
    frames = list(samples if size == 1 else samples.reshape(-1, size, samples.shape[1]))
    monitor = Monitor(kernels)
    monitor.push(_samples(kernels, 3 * len(kernels.taps), fault=fault))
    if monitor.quality != "good" or ("isolated" in monitor.verdicts.values()) != fault:
        raise RuntimeError(f"The monitor is not in the state to be measured: {monitor.verdicts}.")

    def work() -> int:
        for frame in frames:
            monitor.push(frame)
        return len(samples)

    return work


def plain_product(kernels: Kernels, order: str) -> Work:
    matrix = kernels.taps[::-1].reshape(-1, len(kernels.estimates))
    matrix = np.asfortranarray(matrix) if order == "F" else np.ascontiguousarray(matrix)
    window = _samples(kernels, len(kernels.taps)).ravel()
    return lambda: len([window @ matrix for _ in range(500)])


def _lfilter(kernels: Kernels, size: int) -> Work:
    taps, frame = kernels.taps.transpose(1, 2, 0).copy(), _samples(kernels, size)
    states = np.zeros_like(taps[..., 1:])

    def work() -> int:
        for _ in range(5):
            out = np.zeros((taps.shape[1], size))
            for pair in np.ndindex(taps.shape[:2]):
                share, states[pair] = signal.lfilter(taps[pair], [1.0], frame[:, pair[0]], zi=states[pair])
                out[pair[1]] += share
        return 5 * size

    return work


def _small_pushes(kernels: Kernels) -> list[Figure]:
    figures = []
    for size, target, name in ((1, 4, "one sample"), (32, 20, "32 samples")):
        works = _pushes(kernels, size), _pushes(kernels, size, fault=True), _lfilter(kernels, size)
        quiet, faulty, lfilter, *products = race(
            *works, plain_product(kernels, "C"), plain_product(kernels, "F")
        )
        product, unit = min(products), "µs a sample"
        for what, cost in ((name, quiet), (f"{name}, a fault active", faulty)):
            beside = f"{product / cost:.1f} times as fast as a matrix-vector product ({product:.1f} µs)"
            met = product / cost >= target
            figures.append(Figure(f"`Monitor.push`, {what}", cost, unit, beside, f"{target} times", met))
        beside = f"{lfilter / quiet:.0f} times the cost of `Monitor.push`"
        figures.append(Figure(f"`scipy.signal.lfilter` with state, {name}", lfilter, unit, beside))
    return figures


def _streams(kernels: Kernels, count: int) -> tuple[Work, Work]:
    """Frames of 32 samples for staggered monitors, a tenth of them with a fault: together, and in turn."""
    monitors, frames = [Monitor(kernels) for _ in range(count)], []
    quiet, faulty = (_samples(kernels, 3 * len(kernels.taps), fault=fault) for fault in (False, True))
    for turn, monitor in enumerate(monitors):
        samples = quiet[: len(kernels.taps)] if turn % 10 else faulty
        monitor.stagger(turn)
        monitor.push(samples)
        frames.append(samples[:32].copy())

    def together() -> int:
        return sum(len(push_together(monitors, frames)) * 32 for _ in range(8))

    def in_turn() -> int:
        return sum(len(list(map(Monitor.push, monitors, frames))) * 32 for _ in range(8))

    for _ in range(11):  # until the delay lines are full, and the longest FFTs are spread out
        together()
    return together, in_turn


def _together(kernels: Kernels) -> list[Figure]:
    works = (
        *_streams(kernels, 500),
        _streams(kernels, 50)[0],
        plain_product(kernels, "C"),
        plain_product(kernels, "F"),
    )
    together, in_turn, few, *products = (32 * cost for cost in race(*works, repeats=7))
    unit, product = "µs a frame", min(products)
    speed = f"{product / together:.1f} times as fast as 32 matrix-vector products ({product:.0f} µs)"
    growth = f"{together:.1f} µs for 500 against {few:.1f} µs for 50"
    return [
        Figure("500 monitors pushed together, 32 samples each", together, unit, speed),
        Figure("The same in turn", in_turn, unit, f"{in_turn / together:.2f} times the cost together"),
        Figure("Ten times the monitors, together", together / few, "× the cost of a frame", growth),
    ]


def _oaconvolve(kernels: Kernels) -> Work:
    """In one call, with time along the last axis, so that each channel is transformed only once."""
    signals, taps = _samples(kernels, _MILLION).T.copy()[:, None], kernels.taps.transpose(1, 2, 0).copy()

    def work() -> int:
        signal.oaconvolve(signals, taps, axes=2).sum(axis=0)
        return _MILLION

    return work


def _recordings(kernels: Kernels) -> list[Figure]:
    cases = (_MILLION, False), (_MILLION, True), (_MILLION // 10, False)
    works = [_pushes(kernels, size, fault=fault, count=size) for size, fault in cases]
    quiet, faulty, short, scipy = race(*works, _oaconvolve(kernels), repeats=3)
    figures = []
    for what, cost in (("a million samples", quiet), ("a million samples, a fault active", faulty)):
        beside, met = f"{scipy / cost:.2f} of the speed of `oaconvolve` ({scipy:.2f} µs)", scipy / cost >= 0.8
        figures.append(Figure(f"`Monitor.push`, {what}", cost, "µs a sample", beside, "0.8", met))
    beside = f"{short:.2f} µs for 100,000 samples"
    return [*figures, Figure("Ten times the recording", quiet / short, "× the cost of a sample", beside)]


def _taps(kernels: Kernels) -> list[Figure]:
    """Against the same filters for a tenth of the step."""
    taps = np.repeat(kernels.taps, 10, axis=0)[:-9] / 10
    finer = replace(kernels, taps=taps, step=kernels.step / 10, N=None, M_B=None, M_E=None, M_G=None)
    figures = []
    for size, name in ((1, "one sample"), (32, "32 samples")):
        count = len(taps) // size * size
        few, many = race(*(_pushes(each, size, count=count) for each in (kernels, finer)), repeats=3)
        beside = f"{many:.2f} µs against {few:.2f} µs"
        figures.append(Figure(f"Ten times the taps, {name}", many / few, "× the cost of a sample", beside))
    return figures


def _tolerances(kernels: Kernels) -> list[Figure]:
    """The cost does not depend on the allowance's taps, so small copies of the kernels' own stand in."""
    counts, figures = (1, 2, 4), []
    tolerant = [
        replace(
            kernels,
            tolerances=tuple("abcd"[:count]),
            allowance_taps=np.stack([kernels.taps / 100] * count, axis=2),
        )
        for count in counts
    ]
    for size, name in ((1, "one sample"), (32, "32 samples")):
        none, *costs = race(*(_pushes(each, size) for each in (kernels, *tolerant)), repeats=5)
        for count, cost in zip(counts, costs, strict=True):
            what, ratio = f"{count} tolerance{'s' * (count > 1)}, {name}", cost / none
            beside, most = f"{cost:.2f} µs against {none:.2f} µs", 1 + count
            figures.append(
                Figure(what, ratio, "× the cost with none", beside, f"{most} times", ratio <= most)
            )
    return figures


def _memory(kernels: Kernels) -> Figure:
    frames = np.array_split(_samples(kernels, len(kernels.taps) + 3200, fault=True), 400)

    def used() -> Monitor:
        monitor = Monitor(kernels)
        for frame in frames:
            monitor.push(frame)
        return monitor

    used()  # the first pays for the spectra that all share
    tracemalloc.start()
    monitors = [used() for _ in range(3)]
    each = tracemalloc.get_traced_memory()[0] / len(monitors) / 1e6
    tracemalloc.stop()
    return Figure("Memory for each further `Monitor`", each, "MB", "", "2 MB", each <= 2)


if __name__ == "__main__":
    show(run())
