"""What a monitor returns for some samples, and ways to cut and join such results."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace

import numpy as np

from faultwave.arrays import Bools, Floats, Strings
from faultwave.estimators.protocol import Details
from faultwave.events import Event
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.ratios import ratios, ratios_by_name
from faultwave.monitoring.verdicts import limits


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
    def thresholds(self) -> Floats:
        """(n, estimates): the threshold that each estimate was held against."""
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
    details: dict[str, Floats] = {}
    events: list[Event] = []
    for part in parts:
        rows = slice(part.seq - seq, part.seq - seq + len(part.estimates))
        estimates[rows], quality[rows] = part.estimates, part.quality
        events += part.events
        for key, values in _arrays(part._details).items():
            if key not in details:
                details[key] = np.full((count, *values.shape[1:]), np.nan)
            details[key][rows] = values
    return Result(seq, estimates, quality, events, kernels, None, Details(**details) if details else None)


def with_figures(result: Result) -> Result:
    """Complete each `isolated` event with the figures of its sample."""
    kernels = result._kernels
    for event in result.events:
        if event["kind"] == "isolated":
            row, index = event["seq"] - result.seq, kernels.estimate_names.index(event["name"])
            sample = rows_of(result, row, row + 1)
            event["estimate"] = sample.estimates.item(index)
            event["threshold"] = sample.thresholds.item(index)
            if kernels.ratios:
                event["ratios"] = ratios_by_name(kernels, sample.ratios[0])
    return result


def _arrays(details: Details | None) -> dict[str, Floats]:
    found = {each.name: getattr(details, each.name) for each in fields(details)} if details else {}
    return {key: values for key, values in found.items() if values is not None}
