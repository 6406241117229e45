"""A stream that runs on this node, until another node writes to its log."""

import time
from collections.abc import Callable
from dataclasses import replace

from faultwave.monitoring.result import Result
from service.cluster.relay import Relay
from service.errors import Overloaded, Refusal
from service.storage import Batch, Document, Store
from service.streams.journal import Journal
from service.streams.outline import Outline
from service.streams.recovery import Recovered
from service.streams.stream import Stream


class Resident(Stream):
    def __init__(
        self,
        outline: Outline,
        recovered: Recovered,
        journal: Journal,
        relay: Relay,
        left: Callable[["Resident"], None],
    ) -> None:
        super().__init__(outline.name, outline.log, outline.kernels, recovered.head, journal, outline.model)
        self.listeners, self.quiet_since = outline.listeners, outline.quiet_since
        self.gone = False
        self._relay, self._left = relay, left
        self._published = recovered.head.next_seq
        self._eventful = False
        if arrived := recovered.head.note.get("arrived"):
            self.last_arrival = time.monotonic() - max(0.0, time.time() - arrived)
        super().resume(recovered)

    @property
    def position(self) -> int:
        return self._head.position

    @property
    def idle(self) -> bool:
        """It has nothing to store, and no silence to watch for."""
        return not (self.producer or self.busy or self._blocks) and (self.stale or not self.next_seq)

    def schedule_write(self) -> None:
        """Even if there is nothing to store: it shows whether the log is still this node's."""
        if not self.changing:  # a change writes anyway, and no write may come during its refill
            self._journal.schedule(self)

    def leave(self, reason: Refusal | None = None) -> None:
        """Forget what is not stored. Unless told why, a producer is asked to come again."""
        if self.gone:
            return
        self.gone, self.changing, self._waiting = True, False, []
        self._dismiss_producer(
            reason or Overloaded("superseded", "Another node has written to this stream. Reconnect.")
        )
        self._journal.forget(self)
        self._left(self)

    async def superseded(self, store: Store) -> None:
        self.leave()
        self._journal.forget(self)

    def resume(self, recovered: Recovered) -> None:
        """After a change."""
        if self.gone or recovered.head.position != self.position:
            self.leave()
        else:
            super().resume(recovered)

    def batch(self) -> Batch:
        monitor, latest = self.monitor, self._held[-1] if self._held else self._latest
        note = {
            "quality": monitor.quality,
            "warming_up": monitor.warming_up,
            "ready_at": monitor.ready_at,
            "latest": latest.estimates[-1].tolist() if latest and monitor.ready_at is None else None,
            "arrived": self.last_arrival and time.time() - (time.monotonic() - self.last_arrival),
        }
        return replace(super().batch(), note=note)

    def _announce(self, events: list[Document]) -> None:
        self._eventful = True
        super()._announce(events)

    def _publish(self, result: Result) -> None:
        for listener in self.listeners:
            listener.missed(self._published)
        self._relay.send(self, result, self._published, self._eventful)
        self._published, self._eventful = result.seq + len(result.estimates), False
        super()._publish(result)
