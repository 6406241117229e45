"""The figures of one leak: when it began, how much it has lost, and where it is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from faultwave.arrays import Floats
from faultwave.estimators.marching.plan import Plan
from faultwave.estimators.marching.windows import Windows


class Past(NamedTuple):
    """What has come before the interval `now`, without a gap."""

    now: int
    readings: Floats  # (4, intervals), ending with that of `now`
    windows: Windows
    ago: int  # how far `now` lies behind the latest interval that `windows` has had


@dataclass
class Leak:
    """Times are the numbers of intervals, at which the lost flow showed what happened a margin earlier."""

    onset: int
    # The place is sought about the wave fronts of the onset or of a later, much larger rise.
    front: int
    noticed: int  # when that was noticed
    search: int  # how far before then it may lie
    earliest: int  # what came before this belongs to another leak, or to another level
    due: int  # when the place is next worked out
    place: tuple[float, float, float]  # metres from the inlet: the value, and the interval's ends
    volume: float = 0.0  # m³
    size: float = 0.0  # m³/s: the most that it has been proven to lose since `front`

    @staticmethod
    def detected(plan: Plan, now: int, window: int, earliest: int) -> "Leak":
        """A leak that the window of this many intervals has just found."""
        return Leak(now, now, now, 2 * window + plan.transit, earliest, now, plan.locator.anywhere)

    def follow(self, plan: Plan, now: int, lost: float, proven: float) -> None:
        """Take in one interval's lost flow, and the size that the leak is now proven to have."""
        self.volume += lost * plan.interval
        if now - self.noticed <= 2 * plan.settling:
            self.size = max(self.size, proven)
        elif proven > 4 * self.size:
            # A rupture beside a seep may be somewhere else, and matters more.
            self.earliest, self.search, self.size = self.front + plan.transit, 2 * plan.settling, proven
            self.front = self.noticed = self.due = now
            self.place = plan.locator.anywhere

    def revise(self, plan: Plan, past: Past) -> None:
        """Work out the onset and the place again. That takes long, so it is done ever more rarely."""
        age = past.now - self.front
        if age > plan.horizon or past.now - self.noticed >= past.readings.shape[1]:
            # The onset is out of memory or before a gap, so these readings count only if they say much more.
            place = plan.locator.locate(past.readings, -plan.memory)
            if place.high - place.low < (self.place[2] - self.place[1]) / 2:
                self.place = place
            self.due = past.now + plan.horizon // 2
            return
        self._find_front(plan, past)
        first = max(past.now + 1 - past.readings.shape[1], self.earliest, self.front - plan.horizon // 2)
        readings = past.readings[:, first - past.now - 1 :]
        place, (_, low, high) = (
            plan.locator.locate(readings, self.front - plan.march.margin - first),
            self.place,
        )
        # A transient can blur what was already known. It replaces that only if it contradicts it.
        if place.high - place.low <= high - low or not low <= place.value <= high:
            self.place = place
        self.due = past.now + max(1, plan.lengths[0] // 2, age // 8)

    def _find_front(self, plan: Plan, past: Past) -> None:
        """The step that explains the lost flow best.

        While that is the onset, the volume is counted from it.
        """
        available = min(past.windows.count - past.ago, past.readings.shape[1], past.now - self.earliest)
        most = min(available, past.now - self.noticed + self.search)
        fewest = max(1, past.now - self.noticed - plan.transit // 2)
        if most < fewest:
            return
        sums = past.windows.lost_since(past.ago, min(available, most + plan.transit))
        counts = np.arange(fewest, most + 1)
        count = int(counts[np.argmax(sums[counts] / np.sqrt(counts + plan.lengths[0] / 4))])
        if self.front == self.onset:
            # A leak near one end shows by halves, up to a travel time apart.
            self.onset = past.now + 1 - count
            self.volume = float(sums[min(count + plan.transit, len(sums) - 1)]) * plan.interval
        self.front = past.now + 1 - count
