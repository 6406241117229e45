"""A picture of a replay. Each bin of time keeps its least and greatest value, so no peak is lost."""

from datetime import UTC
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from faultwave.arrays import Floats
from faultwave.files import picture_format
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.result import Result
from faultwave.recordings import Block
from faultwave.recordings.block import Dates
from faultwave.replaying.dates import clock_times, zone

_BINS = 4096
# Matplotlib overflows in laying out an axis that is much longer.
_TALLEST = 1e300
# Matplotlib fails on dates near the years 1 and 9999, which a clock that was never set may show.
_CALENDAR = np.array(["1000", "9000"], "datetime64[us]")
_MARKS = {
    "detected": ("#b26a00", ":"),
    "isolated": ("#c62828", "-"),
    "escalated": ("#c62828", "--"),
    "cleared": ("#2e7d32", "-."),
    "disagreement": ("#6a1b9a", ":"),
    "agreement": ("#6a1b9a", "-."),
}


class Envelope:
    """The extremes of some signals in a fixed number of bins, which widen as the stream grows."""

    def __init__(self, signals: int) -> None:
        self.width = 1  # samples in a bin
        self.low = np.full((_BINS, signals), np.nan)
        self.high = self.low.copy()

    def add(self, seq: int, values: Floats) -> None:
        while seq + len(values) > self.width * _BINS:
            self.width *= 2
            for table, extreme in ((self.low, np.fmin), (self.high, np.fmax)):
                table[: _BINS // 2] = extreme(table[::2], table[1::2])
                table[_BINS // 2 :] = np.nan
        bins, firsts = np.unique((seq + np.arange(len(values))) // self.width, return_index=True)
        for table, extreme in ((self.low, np.fmin), (self.high, np.fmax)):
            table[bins] = extreme(table[bins], extreme.reduceat(values, firsts))


class Plot:
    """Each estimate against its threshold, with the events, each ratio in its interval, and each total."""

    def __init__(self, kernels: Kernels, path: Path) -> None:
        self._format = picture_format(path)
        self._kernels = kernels
        # The envelope's columns are the estimates, three for each ratio, the totals and the thresholds.
        self._first_total = len(kernels.estimates) + 3 * len(kernels.ratios)
        self._first_threshold = self._first_total + len(kernels.totals)
        self._envelope = Envelope(self._first_threshold + len(kernels.estimates))
        # Kind, estimate if any, and seq to the nearest bin.
        self._marks: set[tuple[str, str | None, int]] = set()
        self._origin, self._count = 0.0, 0
        self._dates: Dates | None = None
        self._thresholds_move = kernels.thresholds_move

    def add(self, block: Block, result: Result) -> None:
        if block.seq == 0:
            self._origin, self._dates = float(block.times[0]), block.dates
        self._thresholds_move |= block.slowness is not None
        self._count = block.seq + len(block.times)
        ratios = result.ratios.reshape(len(block.times), -1)
        values = np.hstack([result.estimates, ratios, result.totals, result.thresholds])
        self._envelope.add(block.seq, values.clip(-_TALLEST, _TALLEST))
        if marks := {(e["kind"], e.get("name"), e["seq"]) for e in result.events if e["kind"] in _MARKS}:
            width = self._envelope.width
            self._marks = {(kind, name, seq - seq % width) for kind, name, seq in self._marks | marks}

    def save(self, stream: IO[bytes]) -> None:
        if self._dates:
            first, last = self._places([0, self._count])
            if first < _CALENDAR[0] or last > _CALENDAR[1]:
                self._dates = None
        estimates, ratios = len(self._kernels.estimates), len(self._kernels.ratios)
        count = estimates + ratios + len(self._kernels.totals)
        figure = Figure(figsize=(11, min(1 + 2 * count, 200)), dpi=130, layout="constrained")
        panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
        legend: dict[str, Artist] = {}
        for index, panel in enumerate(panels):
            if index < estimates:
                self._draw(panel, index)
            elif index < estimates + ratios:
                self._draw_ratio(panel, index - estimates)
            else:
                self._draw_total(panel, index - estimates - ratios)
            legend |= {
                label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
            }
        self._label_times(panels[-1])
        figure.legend(list(legend.values()), list(legend), loc="outside upper center", ncols=6, frameon=False)
        figure.savefig(stream, format=self._format)

    def _label_times(self, panel: Axes) -> None:
        panel.set_xlim(*self._places([0, self._count]))
        if self._dates is None:
            panel.set_xlabel("t (s)")
            return
        locator = AutoDateLocator(tz=UTC)  # type: ignore[no-untyped-call]
        # The corner has the date, and as much of the clock as the ticks leave out.
        corner = ["", "%Y", "%Y-%m", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"]
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator, UTC, offset_formats=corner))  # type: ignore[no-untyped-call]
        suffix = zone(self._dates)
        panel.set_xlabel(f"time (UTC{suffix.removesuffix('Z')})" if suffix else "time")

    def _draw(self, panel: Axes, index: int) -> None:
        kernels, envelope = self._kernels, self._envelope
        estimate, threshold = kernels.estimates[index], min(kernels.thresholds[index], _TALLEST)
        low, high = envelope.low[:, index], envelope.high[:, index]
        times = self._times()
        panel.plot(times.repeat(2), np.column_stack((low, high)).ravel(), linewidth=1, label="estimate")
        dashed: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 0.8, "label": "threshold"}
        for sign in (-1, 1) if threshold else ():
            if self._thresholds_move:
                # The least in each bin, so that an estimate that exceeded is seen to cross it.
                panel.plot(times, sign * envelope.low[:, self._first_threshold + index], **dashed)
            else:
                panel.axhline(sign * threshold, **dashed)
        across = panel.get_xaxis_transform()
        panel.fill_between(times, np.isnan(low), step="post", transform=across, color="0.92", label="blind")
        for kind, (colour, style) in _MARKS.items():
            seqs = [seq for mark, name, seq in self._marks if mark == kind and name in (None, estimate.name)]
            if seqs:
                places = self._places(seqs)
                panel.vlines(places, 0, 1, color=colour, ls=style, lw=1, label=kind, transform=across)
        _label(panel, estimate.name, estimate.unit)

    def _draw_ratio(self, panel: Axes, index: int) -> None:
        ratio, first = self._kernels.ratios[index], len(self._kernels.estimates) + 3 * index
        low, high, times = self._envelope.low[:, first:], self._envelope.high[:, first:], self._times()
        panel.fill_between(times, low[:, 1], high[:, 2], alpha=0.25, linewidth=0, label="interval")
        panel.plot(times.repeat(2), np.column_stack((low[:, 0], high[:, 0])).ravel(), linewidth=1)
        _label(panel, ratio.name, ratio.unit)

    def _draw_total(self, panel: Axes, index: int) -> None:
        total = self._kernels.totals[index]
        panel.plot(self._times(), self._envelope.high[:, self._first_total + index], linewidth=1)
        _label(panel, total.name, total.unit)

    def _times(self) -> NDArray[Any]:
        # Bins past the end are put at the end, since their dates could lie beyond the calendar.
        return self._places(np.minimum(np.arange(_BINS) * float(self._envelope.width), self._count))

    def _places(self, seqs: ArrayLike) -> NDArray[Any]:
        """Where these samples are on the axis: at their dates, or else at their times in seconds."""
        times = np.asarray(self._origin + np.multiply(seqs, self._kernels.step))
        return clock_times(self._dates, times) if self._dates else times


def _label(panel: Axes, name: str, unit: str) -> None:
    panel.set_ylabel(f"{name} ({unit})" if unit else name, parse_math=False)
