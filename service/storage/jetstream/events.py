"""The events of all streams, in one JetStream stream. An event's id follows from its position there."""

import asyncio
import hashlib
import json
from contextlib import suppress

from nats.aio.msg import Msg

from faultwave.text import read_json
from service.storage.interface import Document
from service.storage.jetstream.client.connection import NatsConnection, Request
from service.storage.jetstream.client.stream import (
    AFTER_IN_STREAM,
    AFTER_IN_SUBJECT,
    NatsStream,
)
from service.storage.jetstream.event_ids import EventIds
from service.storage.jetstream.layout import EVENT_STORED, EVENTS, subject_word

_ALL = "faultwave.events.*.*.*"
_POLL_SECONDS = 1.0  # in case word of an event is lost


def identity(log: str, key: str) -> str:
    """Name an event by its log and key, as two words of a subject. Every node arrives at the same name."""
    return f"{subject_word(log)}.{hashlib.sha256(key.encode(errors='surrogatepass')).hexdigest()[:32]}"


class EventLog:
    """Stores each event once, reads events in order, and wakes those who wait for one."""

    def __init__(self, connection: NatsConnection, ids: EventIds) -> None:
        self.ids = ids
        self._stream = NatsStream(connection, EVENTS)
        self._news = asyncio.Event()

    async def open(self) -> None:
        """Begin to listen for the events that other nodes store."""
        await self._stream.connection.subscribe(f"{EVENT_STORED}.>", self._hear)

    async def record(self, identity: str, event: Document, commit: int) -> int | None:
        """Store an event of the commit at this position.

        Return its id, or None if another commit stored it.
        """
        subject = f"faultwave.events.{subject_word(event['stream'])}.{identity}"
        content = json.dumps({"commit": commit, "event": event}).encode()
        # NATS forgets a message ID after minutes. A subject of its own refuses a second copy for ever.
        headers = {"Nats-Msg-Id": identity, AFTER_IN_SUBJECT: "0"}
        if position := await self._stream.put(Request(subject, content, headers)):
            self._wake()
            return self.ids.id_at(position)
        if not (earlier := await self._stream.last(subject)):
            raise self._stream.connection.unavailable("has not yet stored an event")
        return self.ids.id_at(earlier.position) if json.loads(earlier.data)["commit"] == commit else None

    async def leave_out(self, event_id: int) -> None:
        """Use up an id, so that events that are copied from another store keep theirs."""
        headers = {AFTER_IN_STREAM: str(self.ids.position_of(event_id) - 1)}
        await self._stream.put(Request("faultwave.events.unused", b"", headers))

    async def identity_of(self, event_id: int) -> str | None:
        position = self.ids.position_of(event_id)
        found = await self._stream.at(position) if position and self.ids.id_at(position) == event_id else None
        return ".".join(found.subject.split(".")[3:]) if found else None

    async def page(self, after: int, limit: int, stream: str | None) -> list[Document]:
        """Return up to `limit` events with ids above `after`, of one stream or of all."""
        pattern = _ALL if stream is None else f"faultwave.events.{subject_word(stream[:200])}.*.*"
        last, page = await self._stream.last(pattern), []
        start = self.ids.position_of(after) + 1
        async for found in self._stream.read(pattern, start, last.position if last else 0, limit):
            page.append({"id": self.ids.id_at(found.position), **read_json(found.data)["event"]})
            if len(page) == limit:
                break
        return page

    async def last_id(self) -> int:
        last = await self._stream.last("faultwave.events.>")
        return self.ids.id_at(last.position) if last else 0

    async def wait(self, after: int) -> None:
        """Return once there is an event whose id is above `after`."""
        while True:
            news = self._news  # taken before the query, so that no event slips in between
            if await self.last_id() > after:
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await news.wait()

    async def _hear(self, _: Msg) -> None:
        self._wake()

    def _wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()
