"""What a node knows of a stream, wherever that runs."""

import time

from faultwave import Kernels
from service.errors import Refusal
from service.streams.listener import Listener


class Outline:
    def __init__(self, name: str, log: str, kernels: Kernels, model: str) -> None:
        self.name = name
        self.log = log
        self.model = model
        self.kernels = kernels  # during a change, ahead of the monitor's
        self.listeners: set[Listener] = set()  # on this node
        self.quiet_since = time.monotonic()  # no sample is known to have come later

    def stale_at(self, patience: float) -> float:
        """On the monotonic clock, unless a sample comes. A slow stream is given three steps."""
        return self.quiet_since + max(patience, 3 * self.kernels.step)

    def tell_listeners_of_events(self) -> None:
        for listener in self.listeners:
            listener.announce()

    def change(self, kernels: Kernels) -> None:
        self.kernels = kernels

    async def close(self, reason: Refusal) -> None:
        for listener in self.listeners:
            listener.dismiss(reason)
