"""The streams of a cluster, as one node sees them."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress

from faultwave import Kernels
from service.cluster.absent import Absent
from service.cluster.changes import SharedChanges
from service.cluster.moves import Moves
from service.cluster.peers import Peers
from service.cluster.relay import Relay
from service.cluster.resident import Resident
from service.cluster.survey import Survey
from service.errors import Overloaded, StorageError
from service.storage import Document, Store
from service.streams.journal import Journal
from service.streams.listener import Listener
from service.streams.outline import Outline
from service.streams.registry import StreamEntry, Streams, tuned
from service.streams.status import StreamStatus, status_of
from service.streams.stream import Stream

_CONTENTION_SECONDS = 10.0
_EVENT_PAGE = 200


class ClusterStreams(Streams):
    def __init__(
        self, store: Store, journal: Journal, most: int, peers: Peers, changes: SharedChanges
    ) -> None:
        super().__init__(store, journal, most)
        self._changes = changes
        self._announced = 0  # the id of the last event that listeners were told of
        self.relay = Relay(peers, changes, self._live)
        self._moves = Moves(store, journal, peers, changes, self.relay, self._live)
        self.survey = Survey(store, journal, peers, changes, self._moves, self._live)

    async def apply(self, name: str, document: Document | None, kernels: dict[str, Kernels]) -> None:
        """Take up another node's change of a stream, or of its model."""
        entry, old = StreamEntry(**document) if document else None, self.entries.get(name)
        if old and (not entry or entry.deleted or entry.log != old.log):
            await self._end(name)
        self._deleted.pop(name, None)
        if entry and entry.deleted:
            self._deleted[name] = entry
        elif entry:
            change = self._change if name in self.entries else self._start
            change(name, entry, tuned(kernels[entry.model], entry.thresholds))

    async def statuses(self) -> list[StreamStatus]:
        return await self._statuses(sorted(self._live))

    async def status(self, name: str) -> StreamStatus:
        while True:
            if isinstance(stream := self.get(name), Absent):
                stream.wake()
            for status in await self._statuses([name]):
                return status

    async def take(self, name: str, producer: str) -> Stream:
        await self._changes.refresh()
        async for _ in _attempts():
            if stream := await self._moves.take(self.get(name), producer):
                return stream
        raise _contended(name)

    async def greet(self, name: str, listener: Listener) -> None:
        await self.relay.announce([self.get(name)])
        next_seq = (await self.status(name)).next_seq
        listener.begin(self.get(name).kernels, next_seq)

    async def spread(self, streams: Iterable[Outline]) -> None:
        with suppress(StorageError):  # they would soon see it themselves
            await self.survey.ask_holders([each for each in streams if isinstance(each, Absent)])

    async def announce_events(self) -> None:
        """Wait for events of any node, and tell the listeners here."""
        if not self._announced:
            self._announced = await self._store.last_event_id()
            names = set(self._live)
        else:
            events = await self._store.events(self._announced, _EVENT_PAGE)
            self._announced = events[-1]["id"] if events else self._announced
            names = {event["stream"] for event in events}
        for name in names & self._live.keys():
            self._live[name].tell_listeners_of_events()
        await self._store.wait_for_event(self._announced)

    async def _statuses(self, names: list[str]) -> list[StreamStatus]:
        """Of those that are still there."""
        found: dict[str, StreamStatus] = {}
        async for _ in _attempts():
            await self.settle()
            streams = [self._live[name] for name in names if name in self._live and name not in found]
            found |= {each.name: status_of(each) for each in streams if isinstance(each, Resident)}
            found |= await self.survey.statuses([each for each in streams if isinstance(each, Absent)])
            if missing := [name for name in names if name in self._live and name not in found]:
                continue
            for stream in (self._live[name] for name in found.keys() & self._live.keys()):
                found[stream.name].listeners = len(stream.listeners) + self.relay.watchers(stream.log)
            return [found[name] for name in names if name in found]
        raise _contended(missing[0])

    def _start(self, name: str, entry: StreamEntry, kernels: Kernels) -> None:
        self._live[name] = Absent(name, entry.log, kernels, entry.model)
        self.entries[name] = entry

    async def _remove(self, name: str, entry: StreamEntry) -> None:
        """The node that runs it hears first, so that its producer is told the true reason."""
        await self.survey.ask((await self._store.head(entry.log)).writer, [name])
        await super()._remove(name, entry)


async def _attempts() -> AsyncIterator[None]:
    deadline, pause = time.monotonic() + _CONTENTION_SECONDS, 0.002
    yield
    while time.monotonic() < deadline:
        await asyncio.sleep(random.uniform(0, pause))
        pause = min(2 * pause, 0.2)
        yield


def _contended(name: str) -> Overloaded:
    return Overloaded("contended", f"The stream {name!r} keeps moving, or its node is overloaded. Try again.")
