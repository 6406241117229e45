"""Telling operators when a fault that they already know of has doubled."""

import math
from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Floats, Integers
from faultwave.estimators.protocol import Timing
from faultwave.events import Event, event
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.judging.verdicts import isolation_lags


@dataclass
class Announced:
    """What is remembered of one isolated fault. Times are seqs."""

    estimate: float | None  # as last announced; None until there is one, for a state that lacks it
    size: float = 0.0  # twice this is an escalation
    lesser: float = 0.0  # the size before the last escalation
    settled_at: int = 0  # until then nothing escalates
    doubled_at: int | None = None  # when it was first seen at twice its size


class Escalation:
    """Follows the isolated faults of one stream, and makes their `escalated` events.

    Another fault's transient can swell an estimate too. So where several estimates raise alarms, the doubled
    size must be seen twice, as far apart as an isolation needs. A lone estimate escalates at once.
    """

    def __init__(self, kernels: Kernels, timing: Timing) -> None:
        self._kernels = kernels
        self._shortest, self._longest = isolation_lags(kernels, timing)
        self._alone = sum(estimate.alarm for estimate in kernels.estimates) == 1
        self.faults: dict[int, Announced] = {}  # by the index of the estimate

    def is_quiet(self, estimates: Floats, seq: int) -> bool:
        """Whether these (n, estimates) estimates, which had no events, leave all as it is."""
        for index, fault in self.faults.items():
            values = (
                estimates[:, index].tolist() if len(estimates) <= 256 else [np.abs(estimates[:, index]).max()]
            )
            if seq <= fault.settled_at or not -2 * fault.size < min(values) <= max(values) < 2 * fault.size:
                return False
        return True

    def push(self, estimates: Floats, thresholds: Floats, seq: int, events: list[Event]) -> list[Event]:
        """The escalations among (n, estimates) estimates, whose verdicts have made these events."""
        found: list[Event] = []
        done, names = 0, self._kernels.estimate_names
        changes = [each for each in events if each["kind"] in ("isolated", "cleared") and "name" in each]
        for change in [*changes, None]:
            row = change["seq"] - seq if change else len(estimates)
            for index, fault in sorted(self.faults.items()):
                rows = slice(done, row)
                found += self._follow(
                    index, fault, estimates[rows, index], thresholds[rows, index], seq + done
                )
            done = row
            if change and change["kind"] == "cleared":
                self.faults.pop(names.index(change["name"]), None)
            elif change:
                index = names.index(change["name"])
                self.faults[index] = Announced(None)
        return found

    def _follow(
        self, index: int, fault: Announced, values: Floats, thresholds: Floats, seq: int
    ) -> list[Event]:
        events, sizes, row = [], np.abs(values), 0
        half_period = math.ceil(min(self._kernels.estimates[index].period / 2 / self._kernels.step, 2**53))
        if fault.estimate is None and len(values):
            fault.estimate, fault.size, fault.lesser = values.item(0), sizes.item(0), sizes.item(0)
            fault.settled_at = seq + half_period
        while row < len(values):
            if seq + row <= fault.settled_at:
                end = min(len(values), fault.settled_at - seq + 1)
                if half_period:  # the size of an oscillation is its amplitude, which takes this long to show
                    fault.size = max(fault.size, sizes[row:end].max().item())
                elif seq + end > fault.settled_at:  # a spike must not put a real rupture out of reach
                    fault.size = max(fault.lesser, min(fault.size, sizes.item(end - 1)))
                row = end
                continue
            # It must also have grown by more than its threshold, or noise could double a small fault.
            doubled = (sizes[row:] >= 2 * fault.size) & (sizes[row:] - thresholds[row:] > fault.size)
            if (at := self._proof(fault, seq + row + doubled.nonzero()[0])) is None:
                break
            row, name = at - seq, self._kernels.estimate_names[index]
            events.append(event("escalated", at, self._kernels.step, name=name, previous=fault.estimate))
            fault.estimate, fault.size, fault.lesser = values.item(row), sizes.item(row), fault.size
            fault.settled_at, fault.doubled_at = at + max(self._shortest, half_period), None
        return events

    def _proof(self, fault: Announced, doubled: Integers) -> int | None:
        """The first of these seqs at which the fault has surely doubled."""
        if self._alone:
            return doubled.item(0) if len(doubled) else None
        while len(doubled):
            if fault.doubled_at is None:
                fault.doubled_at = doubled.item(0)
            doubled = doubled[doubled.searchsorted(fault.doubled_at + self._shortest) :]
            if len(doubled) and doubled[0] <= fault.doubled_at + self._longest:
                return doubled.item(0)
            if len(doubled):
                fault.doubled_at, doubled = doubled.item(0), doubled[1:]
        return None
