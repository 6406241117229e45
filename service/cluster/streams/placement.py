"""The placement of a cluster: a stream runs on the node to which its producer connects."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import suppress
from typing import Any

from faultwave import Kernels
from service.alarms.reader import repeat
from service.cluster.configuration import SharedConfiguration
from service.cluster.messenger import Messenger
from service.cluster.streams.caretaker import Caretaker
from service.cluster.streams.directory import Directory
from service.cluster.streams.forwarder import Forwarder
from service.cluster.streams.inquirer import Inquirer
from service.cluster.streams.ownership import Ownership
from service.cluster.streams.relay import Relay
from service.cluster.streams.remote import RemoteStream
from service.errors import Conflict, Overloaded, Refusal, StorageError
from service.protocol.readings import Readings, Receipt
from service.storage.jetstream.client.stream import all_of
from service.storage.jetstream.store import JetStreamStore
from service.streams.committer import Committer
from service.streams.connections.listener import Listener
from service.streams.known import KnownStream
from service.streams.status import StreamStatus, status_of
from service.streams.stream import Stream, complete_changes

_CONTENTION_SECONDS = 10.0
_EVENT_PAGE = 200


class ClusterPlacement:
    """The `Placement` of one node of a cluster. A stream is remote until a producer asks for it here."""

    def __init__(
        self,
        store: JetStreamStore,
        committer: Committer,
        messenger: Messenger,
        configuration: SharedConfiguration,
    ) -> None:
        self._store, self._configuration = store, configuration
        self._announced = 0  # the id of the last event that listeners were told of
        self._directory = directory = Directory()
        self._forwarder = Forwarder(directory, messenger, configuration)
        self._inquirer = Inquirer(directory, messenger, configuration)
        self._relay = Relay(directory, store, messenger)
        self._ownership = Ownership(directory, store, committer, messenger, configuration, self._forwarder)
        self._caretaker = Caretaker(
            directory, store, messenger.connection, configuration, self._ownership, self._inquirer
        )

    def tasks(self, stale_after: float) -> list[Coroutine[Any, Any, None]]:
        """The work that must go on for as long as the node runs."""
        return [
            self._caretaker.run(stale_after),
            self._forwarder.run(),
            self._forwarder.renew(),
            repeat(self._announce_events, "The listeners' events"),
        ]

    @property
    def running(self) -> dict[str, Stream]:
        return self._directory.running

    @property
    def taking_over(self) -> bool:
        return self._ownership.takeovers > 0

    def add(self, stream: KnownStream) -> None:
        self._directory.set_remote(RemoteStream(stream))

    async def restore(self, stream: KnownStream) -> None:
        self.add(stream)

    def change(self, name: str, kernels: Kernels) -> None:
        (self.running.get(name) or self._directory.remote[name]).change(kernels)

    async def announce_changes(self, names: Sequence[str]) -> None:
        with suppress(StorageError):  # the owners would soon see the changes themselves
            await self._inquirer.ask_owners(self._remote_among(names))

    async def remove(self, name: str, reason: Refusal) -> None:
        self._directory.remote.pop(name, None)
        if stream := self.running.pop(name, None):
            await stream.close(reason)

    async def announce_deletion(self, name: str, log: str) -> None:
        """The owner hears of it first, so that its producer is told the true reason."""
        await self._inquirer.ask((await self._store.head(log)).writer, [name])

    async def take(self, name: str, producer: str) -> Stream:
        await self._configuration.refresh()
        async for _ in _attempts():
            if stream := await self._ownership.take(name, producer):
                return stream
        raise _contended(name)

    async def post_readings(self, name: str, readings: Readings) -> Receipt:
        return await self._deliver(name, readings)

    async def reset_readings(self, name: str) -> None:
        await self._deliver(name, None)

    async def _deliver(self, name: str, readings: Readings | None) -> Receipt:
        """Give readings, or a reset, to the node that runs a stream. If none does, this one begins to."""
        async for _ in _attempts():
            self._directory.get(name)  # raises if it has been deleted
            if remote := self._directory.remote.get(name):
                if owner := await self._relay.owner_of(remote):
                    if receipt := await self._relay.send(owner, remote, readings):
                        return receipt
                    continue
                with suppress(Conflict):  # a producer has just taken it to another node
                    await self._ownership.take(name, "")
            if stream := self.running.get(name):
                with suppress(Overloaded):  # it has moved meanwhile
                    if readings:
                        return await stream.intake.post(readings)
                    await stream.intake.reset()
                    return Receipt()
        raise _contended(name)

    async def greet(self, name: str, listener: Listener) -> None:
        await self._forwarder.announce_listeners([self._directory.get(name)])
        next_seq = (await self.status(name)).next_seq
        listener.begin(self._directory.get(name).kernels, next_seq)

    async def status(self, name: str) -> StreamStatus:
        while True:
            self._directory.get(name)  # raises if it has been deleted
            if remote := self._directory.remote.get(name):
                remote.forget_head()
            for status in await self._statuses([name]):
                return status

    async def statuses(self) -> list[StreamStatus]:
        return await self._statuses(sorted(self._directory.names()))

    async def _statuses(self, names: list[str]) -> list[StreamStatus]:
        """The statuses of those of these streams that still exist. One that moves is asked for again."""
        found: dict[str, StreamStatus] = {}
        missing = names
        async for _ in _attempts():
            await complete_changes(self.running.values())
            found |= {name: status_of(self.running[name]) for name in missing if name in self.running}
            found |= await self._remote_statuses(self._remote_among(missing))
            if missing := [name for name in names if name not in found and self._directory.find(name)]:
                continue
            for name, status in found.items():
                if stream := self._directory.find(name):
                    status.listeners = len(stream.listeners) + self._forwarder.remote_listeners(stream.log)
            return [found[name] for name in names if name in found]
        raise _contended(missing[0])

    async def _remote_statuses(self, streams: Sequence[RemoteStream]) -> dict[str, StreamStatus]:
        """Ask the owners, or else read the heads. Streams that move or change meanwhile are left out."""
        asked = {each: each.owner for each in streams}
        answers = await self._inquirer.ask_owners(streams, full=True)
        found = {each.known.name: each.status(each.cached_head) for each in streams if each.cached_head}
        unanswered = [each for each in streams if each.known.name not in answers and not each.cached_head]
        heads = await all_of(self._store.head(each.known.log) for each in unanswered)
        for stream, head in zip(unanswered, heads, strict=True):
            if self._directory.is_remote(stream):
                stream.update_from_head(head)
        moved = [each for each in unanswered if each.owner != asked[each]]
        answers |= await self._inquirer.ask_owners(moved, full=True)
        for stream, head in zip(unanswered, heads, strict=True):
            if stream.known.name in answers or not self._directory.is_remote(stream):
                continue
            if stream.is_behind(head):
                await self._ownership.record_change(stream, head)
            else:
                found[stream.known.name] = stream.status(head)
        return found | {name: StreamStatus(**answer["status"]) for name, answer in answers.items()}

    def _remote_among(self, names: Sequence[str]) -> list[RemoteStream]:
        return [stream for name in names if (stream := self._directory.remote.get(name))]

    async def _announce_events(self) -> None:
        """Tell the listeners here of the events that any node has stored, and wait for more."""
        if not self._announced:
            self._announced = await self._store.last_event_id()
            names = self._directory.names()
        else:
            events = await self._store.events(self._announced, _EVENT_PAGE)
            self._announced = events[-1]["id"] if events else self._announced
            names = {event["stream"] for event in events}
        for name in names:
            if stream := self._directory.find(name):
                stream.tell_listeners_of_events()
        await self._store.wait_for_event(self._announced)


async def _attempts() -> AsyncIterator[None]:
    """Yield at once, and then after growing random pauses, until the time for contention is up."""
    deadline, pause = time.monotonic() + _CONTENTION_SECONDS, 0.002
    yield
    while time.monotonic() < deadline:
        await asyncio.sleep(random.uniform(0, pause))
        pause = min(2 * pause, 0.2)
        yield


def _contended(name: str) -> Overloaded:
    return Overloaded("contended", f"The stream {name!r} keeps moving, or its node is overloaded. Try again.")
