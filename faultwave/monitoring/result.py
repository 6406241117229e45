"""What a monitor returns for some samples, and ways to cut and join such results."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faultwave.arrays import Bools, Floats, Strings
from faultwave.estimators.protocol import Details
from faultwave.events import Event
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.judging.verdicts import limits
from faultwave.monitoring.ratios import ratios, ratios_by_name


@dataclass(slots=True, eq=False)
class Result:
    """What a monitor made of some samples, with one row for each."""

    seq: int  # of the first row
    estimates: Floats  # (n, estimates); NaN while blind or warming up
    quality: Strings  # (n,): "good", "bridged" or "blind"
    events: list[Event]
    _kernels: Kernels = field(repr=False)
    _exceeds: Bools | None = field(default=None, repr=False)
    _details: Details | None = field(default=None, repr=False)

    @property
    def thresholds_move(self) -> bool:
        """Whether `thresholds` can differ from row to row."""
        return self._kernels.thresholds_move

    @property
    def thresholds(self) -> Floats:
        """(n, estimates): the threshold that each estimate was held against.

        One that moves is NaN if blind.
        """
        if self._details:
            return self._details.thresholds
        return np.broadcast_to(self._kernels.thresholds, self.estimates.shape)

    @property
    def exceeds(self) -> Bools:
        """(n, estimates): whether each is over its threshold."""
        if self._exceeds is None:
            thresholds = self._details.thresholds if self._details else self._kernels.thresholds
            self._exceeds = np.abs(self.estimates) > limits(thresholds)
        return self._exceeds

    @property
    def ratios(self) -> Floats:
        """(n, ratios, 3): value, low and high; NaN unless the denominator exceeds its threshold."""
        if self._details and self._details.ratios is not None:
            return self._details.ratios
        if not self._kernels.ratios:
            return np.empty((len(self.estimates), 0, 3))
        return ratios(self._kernels, self.estimates, self.thresholds)

    @property
    def totals(self) -> Floats:
        """(n, totals): what has been counted since the fault's onset, such as a leak's volume; else NaN."""
        if self._details and self._details.totals is not None:
            return self._details.totals
        return np.full((len(self.estimates), len(self._kernels.totals)), np.nan)


def rows_of(result: Result, start: int, end: int) -> Result:
    """The result for some of the samples. It keeps all the events."""
    rows = slice(start, end)
    return replace(
        result,
        seq=result.seq + min(start, len(result.estimates)),
        estimates=result.estimates[rows],
        quality=result.quality[rows],
        _exceeds=result.exceeds[rows],
        _details=result._details and Details(**{key: x[rows] for key, x in _arrays(result._details).items()}),
    )


def gathered(kernels: Kernels, seq: int, count: int, parts: Iterable[Result]) -> Result:
    """One result for `count` samples from `seq` on. Those that are in none of the parts are blind."""
    estimates, quality = np.full((count, len(kernels.estimates)), np.nan), np.full(count, "blind", "U7")
    exceeds, events = np.zeros(estimates.shape, np.bool_), []
    details: dict[str, NDArray[Any]] = {"thresholds": estimates.copy()} if kernels.thresholds_move else {}
    for part in parts:
        rows = slice(part.seq - seq, part.seq - seq + len(part.estimates))
        estimates[rows], quality[rows], exceeds[rows] = part.estimates, part.quality, part.exceeds
        events += part.events
        for key, values in _arrays(part._details).items():
            if key not in details:
                blank = False if values.dtype == np.bool_ else np.nan
                details[key] = np.full((count, *values.shape[1:]), blank)
            details[key][rows] = values
    return Result(seq, estimates, quality, events, kernels, exceeds, Details(**details) if details else None)


def with_figures(result: Result) -> Result:
    """Complete the events with the figures of their samples."""
    kernels = result._kernels
    for event in result.events:
        row = event["seq"] - result.seq
        sample = rows_of(result, row, row + 1)
        if event["kind"] in ("isolated", "escalated", "disagreement"):
            index = kernels.estimate_names.index(event["name"])
            event["estimate"] = sample.estimates.item(index)
            event["threshold"] = sample.thresholds.item(index)
        if event["kind"] in ("isolated", "escalated") and kernels.ratios:
            event["ratios"] = ratios_by_name(kernels, sample.ratios[0])
        if event["kind"] in ("isolated", "escalated", "cleared") and "name" in event and kernels.totals:
            event["totals"] = totals_by_name(kernels, sample.totals[0])
    return result


def figures_at(result: Result, row: int) -> dict[str, Any] | None:
    """One sample's `estimates`, `thresholds`, `ratios` and `totals`, each by name. None if it is blind."""
    if result.quality[row] == "blind":
        return None
    row %= len(result.quality)
    kernels, sample = result._kernels, rows_of(result, row, row + 1)
    return {
        "estimates": dict(zip(kernels.estimate_names, sample.estimates[0].tolist(), strict=True)),
        "thresholds": dict(zip(kernels.estimate_names, sample.thresholds[0].tolist(), strict=True)),
        "ratios": ratios_by_name(kernels, sample.ratios[0]),
        "totals": totals_by_name(kernels, sample.totals[0]),
    }


def totals_by_name(kernels: Kernels, row: Floats) -> dict[str, float]:
    """Those of one sample's totals that are known, as plain JSON values."""
    return {name: x for name, x in zip(kernels.total_names, row.tolist(), strict=True) if not math.isnan(x)}


def _arrays(details: Details | None) -> dict[str, NDArray[Any]]:
    found = {each.name: getattr(details, each.name) for each in fields(details)} if details else {}
    return {key: values for key, values in found.items() if values is not None}
