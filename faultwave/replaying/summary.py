"""What a replay found, in bounded memory."""

from collections import Counter
from typing import Any

import numpy as np

from faultwave.estimators.registry import timing_of
from faultwave.events import Event
from faultwave.monitoring.monitor import Monitor
from faultwave.monitoring.result import Result, figures_at
from faultwave.recordings import Block

_EVENTS_KEPT = 1000


class LastFault:
    """The last sample at which a fault had ratios or totals, and the fault's mean size until then."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self._sums, self._counts = np.zeros((2, len(names)))  # of the estimates that exceed
        self.figures: dict[str, Any] | None = None

    def add(self, block: Block, result: Result) -> None:
        onsets = [event["seq"] - result.seq for event in result.events if event["kind"] == "detected"]
        if onsets:
            self._sums, self._counts = np.zeros((2, len(self._names)))
        rows = slice(max(onsets, default=0), None)
        self._sums += result.estimates[rows].sum(axis=0, where=result.exceeds[rows])
        self._counts += result.exceeds[rows].sum(axis=0)
        known = np.flatnonzero(np.isfinite(np.hstack([result.ratios[:, :, 0], result.totals])).any(axis=1))
        if len(known) and (figures := figures_at(result, known.item(-1))):
            sizes = zip(self._names, self._sums.tolist(), self._counts.tolist(), strict=True)
            means = {name: total / count for name, total, count in sizes if count}
            self.figures = {"t": block.times.item(known[-1]), **figures, "means": means}


class Summary:
    """Counts samples and events, and keeps each estimate's peak and the first events."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._quality = dict.fromkeys(("good", "bridged", "blind"), 0)
        self._peaks = np.full(len(monitor.kernels.estimates), np.nan)
        self._highest_thresholds = self._peaks.copy()
        self._last_fault = LastFault(monitor.kernels.estimate_names)
        self._events: list[Event] = []
        self._kinds: Counter[str] = Counter()
        self._isolations: Counter[str] = Counter()
        self._start: float | None = None
        self._end: float | None = None
        self._timed = False

    def add(self, block: Block, result: Result) -> None:
        if self._start is None:
            self._start = float(block.times[0])
        self._end, self._timed = float(block.times[-1]), block.timed
        for word in self._quality:
            self._quality[word] += int(np.count_nonzero(result.quality == word))
        self._peaks = np.fmax(self._peaks, np.fmax.reduce(np.abs(result.estimates)))
        if result.thresholds_move:
            self._highest_thresholds = np.fmax(self._highest_thresholds, np.fmax.reduce(result.thresholds))
            self._last_fault.add(block, result)
        self._events += result.events[: _EVENTS_KEPT - len(self._events)]
        self._kinds.update(event["kind"] for event in result.events)
        self._isolations.update(event["name"] for event in result.events if event["kind"] == "isolated")

    def as_json(self) -> dict[str, Any]:
        kernels, verdicts = self._monitor.kernels, self._monitor.verdicts
        samples = sum(self._quality.values())
        rows = zip(kernels.estimates, kernels.thresholds.tolist(), self._peaks.tolist(), strict=True)
        summary: dict[str, Any] = {
            "samples": samples,
            "skipped": self._monitor.next_seq - samples,
            "start": self._start,
            "end": self._end,
            "timed": self._timed,
            "quality": self._quality,
            "estimates": {
                estimate.name: {
                    "unit": estimate.unit,
                    "threshold": threshold,
                    "peak": None if np.isnan(peak) else peak,
                    "isolations": self._isolations[estimate.name],
                    "verdict": verdicts[estimate.name],
                }
                for estimate, threshold, peak in rows
            },
            "event_counts": dict(self._kinds),
            "events": self._events,
        }
        if kernels.thresholds_move:
            for row, highest in zip(summary["estimates"].values(), self._highest_thresholds, strict=True):
                row["highest_threshold"] = None if np.isnan(highest) else float(highest)
            summary |= {"units": kernels.units, "last_fault": self._last_fault.figures}
        return summary

    def warnings(self) -> list[str]:
        """Return the reasons to doubt that the recording was checked as the user meant it to be."""
        kernels, found = self._monitor.kernels, []
        if self._quality["blind"] == sum(self._quality.values()):
            needed = timing_of(kernels).warm_up
            found.append(
                f"there are no estimates, so nothing was checked. The first needs "
                f"{(needed - 1) * kernels.step:g} s ({needed} samples) without a gap, "
                "and the recording has no such stretch."
            )
        first = {event["kind"]: event for event in reversed(self._events)}
        if "detected" in first and "ready" in first and first["detected"]["seq"] == first["ready"]["seq"]:
            found.append(
                f"the very first estimate of {', '.join(first['detected']['suspects'])} is over its "
                "threshold. Unless the fault was there from the start, the model does not fit this "
                "recording: check the channels' units, columns and offsets, or run `faultwave calibrate` on "
                "a healthy one."
            )
        return found
