"""What every node knows of a stream, wherever the stream runs."""

import time
from dataclasses import dataclass, field

from faultwave import Kernels
from service.errors import NotFound
from service.streams.connections.listener import Listener


@dataclass(eq=False)
class KnownStream:
    """A stream's configuration, and its listeners on this node.

    It lasts from the stream's creation to its deletion. A `Stream` exists only while this node runs it.
    """

    name: str
    log: str  # the name of its log in the store
    model: str
    kernels: Kernels  # during a change, these are ahead of the monitor's
    chosen_wait: float | None = None  # seconds; None for the default
    reading_interval: float | None = None  # seconds between the fastest tag's readings, if it takes any
    listeners: set[Listener] = field(default_factory=set)
    quiet_since: float = field(default_factory=time.monotonic)  # no sample is known to have come later

    @property
    def silence(self) -> float:
        """The seconds for which no sample is known to have come."""
        return time.monotonic() - self.quiet_since

    @property
    def wait(self) -> float:
        """The seconds by which the readings' times must pass a row before it is made."""
        step = self.kernels.step
        return min(max(5.0, 5 * step), 1000 * step) if self.chosen_wait is None else self.chosen_wait

    def patience(self, usual: float) -> float:
        """The seconds for which it may have no sample. Readings get their wait, and three intervals."""
        if self.reading_interval is None:
            return usual
        return max(usual, 3 * self.reading_interval) + self.wait

    def stale_at(self, patience: float) -> float:
        """The monotonic time at which it goes stale unless a sample comes. A slow stream gets three steps."""
        return self.quiet_since + max(self.patience(patience), 3 * self.kernels.step)

    def tell_listeners_of_events(self) -> None:
        """Have the listeners read the new events from the store."""
        for listener in self.listeners:
            listener.announce()


def no_such_stream(name: str) -> NotFound:
    return NotFound("no_stream", f"There is no stream {name!r}. Create it with PUT /v1/streams/{name}.")
