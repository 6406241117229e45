"""What a replay found, in bounded memory."""

from collections import Counter
from typing import Any

import numpy as np

from faultwave.events import Event
from faultwave.monitoring.monitor import Monitor
from faultwave.monitoring.result import Result
from faultwave.recordings import Block

_EVENTS_KEPT = 1000


class Summary:
    """Counts samples and events, and keeps each estimate's peak and the first events."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._quality = dict.fromkeys(("good", "bridged", "blind"), 0)
        self._peaks = np.full(len(monitor.kernels.estimates), np.nan)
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
        self._events += result.events[: _EVENTS_KEPT - len(self._events)]
        self._kinds.update(event["kind"] for event in result.events)
        self._isolations.update(event["name"] for event in result.events if event["kind"] == "isolated")

    def as_json(self) -> dict[str, Any]:
        kernels, verdicts = self._monitor.kernels, self._monitor.verdicts
        samples = sum(self._quality.values())
        rows = zip(kernels.estimates, kernels.thresholds.tolist(), self._peaks.tolist(), strict=True)
        return {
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

    def warnings(self) -> list[str]:
        """Return the reasons to doubt that the recording was checked as the user meant it to be."""
        kernels, found = self._monitor.kernels, []
        if self._quality["blind"] == sum(self._quality.values()):
            found.append(
                f"there are no estimates, so nothing was checked. The first needs {kernels.window:g} s "
                f"({round(kernels.window / kernels.step) + 1} samples) without a gap, "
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
