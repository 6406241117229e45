"""`replay`: runs a monitor over a recording, block by block."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from faultwave.arrays import Bools, Floats, Strings
from faultwave.errors import FaultwaveError
from faultwave.events import Event, seconds
from faultwave.files import atomic_write, refuse_overwrite
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.monitor import Monitor
from faultwave.monitoring.result import Result
from faultwave.recordings import Block, ReadOptions, read_recording
from faultwave.recordings.block import Dates
from faultwave.recordings.formats.recognition import companion_of
from faultwave.recordings.options import Notes
from faultwave.replaying.dates import iso_dates
from faultwave.replaying.estimate_file import EstimateWriter
from faultwave.replaying.summary import Summary

_Path: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Replay:
    """What `replay` found. The arrays have a row for each sample, and none for a gap in the recording.

    After `replay(..., keep=False)` there is only the `summary` and the `warnings`.
    """

    summary: dict[str, Any]  # what `faultwave replay --json` prints
    warnings: list[str]
    _kept: dict[str, Any] | None = field(repr=False)

    @property
    def t(self) -> Floats:
        """(n,): the times in seconds, as the recording counts them."""
        return np.asarray(self._get("t"))

    @property
    def time(self) -> Strings | None:
        """(n,): the dates and times in ISO 8601; None if the recording has no dates."""
        time: Strings | None = self._get("time")
        return time

    @property
    def estimates(self) -> Floats:
        """(n, estimates), in the order of `Kernels.estimate_names`. They are NaN while blind."""
        return np.asarray(self._get("estimates"))

    @property
    def thresholds(self) -> Floats:
        """(n, estimates): the threshold of each estimate at each sample."""
        return np.asarray(self._get("thresholds"))

    @property
    def quality(self) -> Strings:
        """(n,): "good", "bridged" or "blind"."""
        return np.asarray(self._get("quality"))

    @property
    def exceeds(self) -> Bools:
        """(n, estimates): whether each estimate is over its threshold."""
        return np.asarray(self._get("exceeds"))

    @property
    def ratios(self) -> Floats:
        """(n, ratios, 3): the value of each ratio, and the low and high ends of its interval."""
        return np.asarray(self._get("ratios"))

    @property
    def totals(self) -> Floats:
        """(n, totals), in the order of `Kernels.total_names`. They are NaN while there is no fault."""
        return np.asarray(self._get("totals"))

    @property
    def events(self) -> list[Event]:
        """Every event, with its `t` as the recording counts time, and `sample_time` if that has dates."""
        events: list[Event] = self._get("events")
        return events

    def _get(self, name: str) -> Any:
        if self._kept is None:
            raise FaultwaveError(f"This replay ran with keep=False, so it has no `{name}`. See `summary`.")
        return self._kept[name]


def replay(
    kernels: Kernels | _Path,
    recording: _Path,
    *,
    output: _Path | None = None,
    events: _Path | None = None,
    plot: _Path | None = None,
    keep: bool = True,
    options: ReadOptions | None = None,
    note: Callable[[str], object] | None = None,
    progress: Callable[[str], object] | None = None,
) -> Replay:
    """Run a new monitor over a recording. `kernels` may be the path of a kernel file.

    `output`, `events` and `plot` name files to write: the estimates as CSV, the events as JSON lines, and a
    picture. After an error none of them has changed. With `keep=False` the estimates and events are not kept,
    so that memory does not grow with the recording. `options` and `note` are those of `read_recording`.
    `progress` is called with a line of text after each block of samples.
    """
    companion = None
    with suppress(OSError):  # the reader reports a file that cannot be read
        companion = companion_of(Path(recording))
    refuse_overwrite(
        {
            "the kernel file": None if isinstance(kernels, Kernels) else kernels,
            "the recording": recording,
            "the recording's other file": companion,
        },
        {"output": output, "events": events, "plot": plot},
    )
    kernels = kernels if isinstance(kernels, Kernels) else Kernels.load(kernels)
    monitor = Monitor(kernels)
    summary = Summary(monitor)
    kept: list[tuple[Floats, Result]] = []
    dates = None
    with ExitStack() as stack:
        writer = EstimateWriter(stack.enter_context(atomic_write(output)), kernels) if output else None
        log = stack.enter_context(atomic_write(events)) if events else None
        picture = None
        if plot:
            from faultwave.replaying.plot import Plot  # Matplotlib is slow to import

            picture, canvas = Plot(kernels, Path(plot)), stack.enter_context(atomic_write(plot, "wb"))
        blocks = read_recording(recording, kernels.channels, kernels.step, options=options, note=note)
        for block, result in monitor_blocks(monitor, _allowed_for(monitor, blocks, Notes(note))):
            dates = block.dates
            if progress:
                progress(f"Replaying: t = {block.times[-1]:.10g} s")
            summary.add(block, result)
            if writer:
                writer.add(block, result)
            if picture:
                picture.add(block, result)
            if log:
                log.writelines(json.dumps(event) + "\n" for event in result.events)
            if keep:
                kept.append((block.times, result))
        if picture:
            picture.save(canvas)
    return Replay(summary.as_json(), summary.warnings(), _joined(kept, dates, kernels.step) if keep else None)


def monitor_blocks(monitor: Monitor, blocks: Iterable[Block]) -> Iterator[tuple[Block, Result]]:
    """Push each block, and yield it with its result.

    The result's events include those of a gap before the block, and their times are the recording's own.
    """
    origin = 0.0
    for block in blocks:
        if block.seq == 0:
            origin = float(block.times[0])
        earlier = monitor.skip(block.seq - monitor.next_seq)
        result = monitor.push(block.samples)
        for event in earlier:
            event["t"] = seconds(event["seq"], monitor.kernels.step, origin)
        for event in result.events:
            event["t"] = float(block.times[event["seq"] - block.seq])
        result.events[:0] = earlier
        if block.dates and result.events:
            stamps = iso_dates(block.dates, [event["t"] for event in result.events], monitor.kernels.step)
            for event, stamp in zip(result.events, stamps.tolist(), strict=True):
                event["sample_time"] = stamp
        yield block, result


def _allowed_for(monitor: Monitor, blocks: Iterable[Block], notes: Notes) -> Iterator[Block]:
    """The blocks. Before each, the monitor is told which of its channels are slower than the step."""
    kernels, designed = monitor.kernels, monitor.thresholds
    for block in blocks:
        slowness = block.slowness or (1.0,) * len(kernels.channels)
        if monitor.allow_for(slowness):
            slow = [
                f"{name} (about every {float(f'{steps * kernels.step:.2g}'):g} s)"
                for name, steps in zip(kernels.channel_names, slowness, strict=True)
                if steps > 1
            ]
            raised = [
                f"{name} from {designed[name]:.4g} to {threshold:.4g}"
                for name, threshold in monitor.thresholds.items()
                if threshold > designed[name]
            ]
            if raised:
                notes.add(
                    "raised",
                    f"From t = {block.times[0]:.15g} s, thresholds are raised: {', '.join(raised)}. Readings "
                    f"of {', '.join(slow)} come more rarely than the step of {kernels.step:g} s, so less of "
                    "their noise averages away.",
                )
        yield block


def _joined(parts: list[tuple[Floats, Result]], dates: Dates | None, step: float) -> dict[str, Any]:
    t = np.concatenate([times for times, _ in parts])
    return {
        "t": t,
        "time": iso_dates(dates, t, step) if dates else None,
        "events": [event for _, result in parts for event in result.events],
        **{
            name: np.concatenate([getattr(result, name) for _, result in parts])
            for name in ("estimates", "thresholds", "quality", "exceeds", "ratios", "totals")
        },
    }
