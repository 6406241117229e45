"""Finds how long a stream's samples wait for the service. It has no clock.

Nothing tells when a frame entered a socket's buffers. But if frames are always waiting there, and yet the
stream falls behind real time, then the service is the cause, and what the stream has lost is their wait. A
producer that sends a backlog also keeps its socket full, but its stream gains time.
"""

import math
from typing import NamedTuple

from service.streams.feeding.pace import Arrival

LONGEST_DELAY = 2.0  # seconds
_CALM_SECONDS = 10.0  # for which the delay must stay under half of that, so that the alarm does not chatter
_DOUBTFUL_CHECKS = 8  # after so many, any sample that was waiting would have come through


class Check(NamedTuple):
    """A stream at one of the regular checks of its feeding. Times are in seconds."""

    time: float
    loop_delay: float  # by which the event loop was late for this check
    socket_wait: float  # for which frames have waited in the producer's socket, in all
    arrived: float  # when the newest sample was taken in
    next_seq: int
    stored_seq: int


class OverloadWatch:
    """Follows one stream's delay, and decides when the stream is overloaded."""

    def __init__(self, overloaded: bool, step: float) -> None:
        self.overloaded = overloaded
        self._step = step
        self._limit = max(LONGEST_DELAY, 3 * step)
        self.interrupt()

    def interrupt(self) -> None:
        """Measure afresh, since the samples wait for a reason other than load."""
        self.delay = 0.0  # seconds
        self._last: Check | None = None
        self._unstored: Check | None = None  # an early check whose samples are not all stored yet
        self._best_origin = math.inf  # the earliest since frames began to wait
        self._lost = 0.0  # seconds by which the stream has fallen behind since then
        self._stall = 0.0  # a delay of the loop, until it shows whether samples sat through it
        self._doubtful = 0  # checks in a row at which the service was behind, and no sample came
        self._calm_since: float | None = None

    @property
    def holds_up(self) -> bool:
        """Whether the service may be why samples are late or absent, so that the producer is not to blame."""
        return self.overloaded or self._lost > 0 or 0 < self._doubtful <= _DOUBTFUL_CHECKS

    def observe(self, check: Check, patience: float) -> None:
        """Take in a check. `patience` is that for a silent stream."""
        last, self._last = self._last or check, check
        self.delay = max(self._wait_to_be_read(last, check), self._wait_to_be_stored(check))
        if self.delay > self._limit:
            self.overloaded = True
        if self.delay > self._limit / 2:
            self._calm_since = None
        elif self._calm_since is None:
            self._calm_since = check.time
        elif check.time - self._calm_since >= min(patience, _CALM_SECONDS):
            self.overloaded = False

    def _wait_to_be_read(self, last: Check, check: Check) -> float:
        waited = max(check.socket_wait - last.socket_wait, check.loop_delay)
        behind = waited > (check.time - last.time) / 2
        stall, self._stall = max(self._stall, check.loop_delay), 0.0
        if came := check.next_seq > last.next_seq:
            origin = Arrival(check.arrived, check.next_seq * self._step).origin
            self._best_origin = min(self._best_origin, origin)
            self._lost = origin - self._best_origin
        self._doubtful = self._doubtful + 1 if behind and not came else 0
        if not behind or self._doubtful > _DOUBTFUL_CHECKS:
            self._best_origin, self._lost = math.inf, 0.0
        elif not came:
            self._stall = stall
        return max(self._lost, stall if came else 0.0)

    def _wait_to_be_stored(self, check: Check) -> float:
        if self._unstored is None or check.stored_seq >= self._unstored.next_seq:
            self._unstored = check if check.stored_seq < check.next_seq else None
        return check.time - self._unstored.time if self._unstored else 0.0
