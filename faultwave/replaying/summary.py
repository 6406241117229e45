"""What a replay found, in bounded memory."""

from collections import Counter
from typing import Any

import numpy as np

from faultwave.estimators.registry import timing_of
from faultwave.events import Event
from faultwave.monitoring.monitor import Monitor
from faultwave.monitoring.result import Result, figures_at
from faultwave.recordings import Block
from faultwave.recordings.block import Dates
from faultwave.replaying.dates import iso_dates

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
        self._least_thresholds = self._peaks.copy()
        self._highest_thresholds = self._peaks.copy()
        self._last_fault = LastFault(monitor.kernels.estimate_names)
        self._events: list[Event] = []
        self._kinds: Counter[str] = Counter()
        self._isolations: Counter[str] = Counter()
        self._start: float | None = None
        self._end: float | None = None
        self._timed = self._slowed = False
        self._dates: Dates | None = None
        self._last_estimate: float | None = None  # its time

    def add(self, block: Block, result: Result) -> None:
        if self._start is None:
            self._start = float(block.times[0])
        self._end, self._timed, self._dates = float(block.times[-1]), block.timed, block.dates
        self._slowed |= block.slowness is not None
        for word in self._quality:
            self._quality[word] += int(np.count_nonzero(result.quality == word))
        self._peaks = np.fmax(self._peaks, np.fmax.reduce(np.abs(result.estimates)))
        if len(seen := np.flatnonzero(result.quality != "blind")):
            self._last_estimate = float(block.times[seen[-1]])
            self._least_thresholds = np.fmin(self._least_thresholds, list(self._monitor.thresholds.values()))
            self._highest_thresholds = np.fmax(self._highest_thresholds, np.fmax.reduce(result.thresholds))
        if result.thresholds_move:
            self._last_fault.add(block, result)
        self._events += result.events[: _EVENTS_KEPT - len(self._events)]
        self._kinds.update(event["kind"] for event in result.events)
        self._isolations.update(event["name"] for event in result.events if event["kind"] == "isolated")

    def as_json(self) -> dict[str, Any]:
        kernels, verdicts = self._monitor.kernels, self._monitor.verdicts
        samples = sum(self._quality.values())
        checked = self._last_estimate is not None
        least = self._least_thresholds.tolist() if checked else self._monitor.thresholds.values()
        rows = zip(kernels.estimates, least, self._peaks.tolist(), strict=True)
        summary: dict[str, Any] = {
            "samples": samples,
            "skipped": self._monitor.next_seq - samples,
            "start": self._start,
            "end": self._end,
            "timed": self._timed,
            "quality": self._quality,
            "ends_blind": self._last_estimate != self._end,
            "last_estimate": self._last_estimate,
            "estimates": {
                estimate.name: {
                    "unit": estimate.unit,
                    "threshold": threshold,
                    "peak": None if np.isnan(peak) else peak,
                    "isolations": self._isolations[estimate.name],
                    "verdict": verdicts[estimate.name] if checked else "blind",
                }
                for estimate, threshold, peak in rows
            },
            "event_counts": dict(self._kinds),
            "events": self._events,
        }
        if self._dates:
            summary |= {"start_time": self._date(self._start), "end_time": self._date(self._end)}
        if self._slowed:
            for row, designed in zip(summary["estimates"].values(), kernels.thresholds.tolist(), strict=True):
                row["designed_threshold"] = designed
        if kernels.thresholds_move or self._slowed:
            for row, highest in zip(summary["estimates"].values(), self._highest_thresholds, strict=True):
                row["highest_threshold"] = None if np.isnan(highest) else float(highest)
        if kernels.thresholds_move:
            fault = self._last_fault.figures
            if fault and self._dates:
                fault = fault | {"sample_time": self._date(fault["t"])}
            summary |= {"units": kernels.units, "last_fault": fault}
        return summary

    def _date(self, t: float | None) -> str | None:
        if self._dates is None or t is None:
            return None
        return str(iso_dates(self._dates, [t], self._monitor.kernels.step)[0])

    def warnings(self) -> list[str]:
        """Return the reasons to doubt that the recording was checked as the user meant it to be."""
        kernels, found = self._monitor.kernels, []
        if self._last_estimate is None:
            needed = timing_of(kernels).warm_up
            found.append(
                f"there are no estimates, so nothing was checked. The first needs "
                f"{(needed - 1) * kernels.step:g} s ({needed} samples) without a gap, "
                "and the recording has no such stretch."
            )
        elif self._last_estimate != self._end:
            last = self._date(self._last_estimate) or f"t = {self._last_estimate:.15g} s"
            found.append(f"the replay ends blind. Nothing was checked after {last}.")
        first = {event["kind"]: event for event in reversed(self._events)}
        if "detected" in first and "ready" in first and first["detected"]["seq"] == first["ready"]["seq"]:
            found.append(
                f"the very first estimate of {', '.join(first['detected']['suspects'])} is over its "
                "threshold. Unless the fault was there from the start, the model does not fit this "
                "recording: check the channels' units, columns and offsets, or run `faultwave calibrate` on "
                "a healthy one."
            )
        return found
