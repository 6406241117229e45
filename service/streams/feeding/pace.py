"""Compares the time that a stream's samples cover with the time in which they arrive. It has no clock."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

SLOW, ON_PACE = 0.8, 0.9  # shares of the model's rate: below the first is slow, until the second is reached
_SLOW_SPANS = 3  # in a row. One outage can slow only one span
_CATCHING_UP = 1.05  # the least share of the model's rate that counts as sending a backlog


class Arrival(NamedTuple):
    """A stream just after a frame, which is when it is least behind, however large its frames are."""

    time: float
    covered: float  # the seconds that all samples so far stand for, gaps included

    @property
    def origin(self) -> float:
        """When seq 0 was sampled, if the newest sample is fresh. It moves later as a stream falls behind."""
        return self.time - self.covered

    def rate_since(self, earlier: "Arrival") -> float:
        """The share of the model's rate at which samples have come."""
        return (self.covered - earlier.covered) / (self.time - earlier.time)


class RateWatch:
    """Finds a producer that stays well below the model's rate."""

    def __init__(self, slow: bool) -> None:
        self.slow = slow
        self.rate = 1.0  # the share of the model's rate that decided `slow`
        self._marks: list[Arrival] = []  # the edges of the latest spans, all of them slow

    def interrupt(self) -> None:
        """Measure afresh, since the service itself has held the producer up."""
        self._marks = []

    def observe(self, arrival: Arrival, span: float) -> None:
        """Take in an arrival. Rates are measured over at least `span` seconds."""
        marks = self._marks
        if not marks:
            marks.append(arrival)
        if arrival.time - marks[-1].time < span:
            return
        if (rate := arrival.rate_since(marks[-1])) >= SLOW or self.slow:
            self._marks = [arrival]
            if rate >= ON_PACE:
                self.slow, self.rate = False, rate
            return
        marks.append(arrival)
        # A producer of bursts may be seen in the middle of one, and so seem behind by up to a whole pause.
        longest = max(late.time - early.time for early, late in pairwise(marks))
        if len(marks) > _SLOW_SPANS and arrival.origin - marks[0].origin > longest:
            self.slow, self.rate, self._marks = True, arrival.rate_since(marks[0]), [arrival]


class Splice(NamedTuple):
    """An outage whose samples never came, so that those before and after it were joined."""

    covered: float  # the stream's time at which the outage began
    missing: float  # seconds


@dataclass
class _Outage:
    """A pause whose backlog may yet come."""

    before: Arrival
    mark: Arrival  # since which the producer has had the time to catch up
    tolerance: float  # seconds


class SpliceWatch:
    """Finds the outages of a producer that gives no seq.

    The first frame after a pause does not show whether it begins a backlog. So a pause counts as an outage
    only once the producer goes on without catching up.
    """

    def __init__(self, last: Arrival | None) -> None:
        self._last = last
        self._outage: _Outage | None = None

    @property
    def origin(self) -> float | None:
        """The origin that the stream has if no samples have been lost since the last splice."""
        reference = self._outage.before if self._outage else self._last
        return reference.origin if reference else None

    def observe(self, arrival: Arrival, span: float, tolerance: float) -> Splice | None:
        """Take in an arrival. A delay of up to `tolerance` seconds, or half a frame, is only jitter."""
        last, self._last, outage = self._last or arrival, arrival, self._outage
        tolerance = max(tolerance, (arrival.covered - last.covered) / 2)
        if arrival.origin - last.origin > tolerance:
            self._outage = _Outage(outage.before if outage else last, arrival, tolerance)
        elif outage:
            missing = arrival.origin - outage.before.origin
            if missing <= outage.tolerance:
                self._outage = None
            elif arrival.time - outage.mark.time >= span:
                if arrival.rate_since(outage.mark) < _CATCHING_UP:
                    self._outage = None
                    return Splice(outage.before.covered, missing)
                outage.mark = arrival
        return None
