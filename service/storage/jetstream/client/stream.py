"""Reads and writes JetStream streams, with retries. A stream's leader has the last word on every read."""

import asyncio
import base64
import time
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from datetime import UTC, datetime
from typing import TypeVar

import msgspec
from nats.aio.msg import Msg

from service.errors import StorageError
from service.storage.interface import Document
from service.storage.jetstream.client.connection import (
    ELECTION_SECONDS,
    NatsConnection,
    Request,
    Unavailable,
    status_of,
)
from service.storage.jetstream.client.pages import StoredMessage

T = TypeVar("T")

AFTER_IN_SUBJECT, AFTER_IN_STREAM = "Nats-Expected-Last-Subject-Sequence", "Nats-Expected-Last-Sequence"
DELETION = {"KV-Operation": "DEL"}
NO_STREAM = 10059
NO_MESSAGE, _WRONG_SEQUENCE = 10037, 10071
# No leader yet, JetStream restarting, an earlier write to the subject or with the ID still under way, busy.
_PASSING = (10008, 10009, 10118, 10164, 10158, 10176, 10202, 10210)
_FULL = (10002, 10023)  # the account's limit, and the server's
_AT_ONCE = 16
_LATEST = 9e9  # NATS counts nanoseconds in 63 bits
_PAGE, _PAGE_BYTES = 500, 1 << 20


class JetStreamError(StorageError):
    """JetStream has answered with an error."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class StoreFull(StorageError):
    """NATS has no room for a write."""

    def __init__(self) -> None:
        super().__init__("NATS is full. If removing old samples makes no room, raise its storage limit.")


def answer_of(connection: NatsConnection, message: Msg) -> Document:
    """Decode an answer of JetStream.

    An error that will pass raises Unavailable, and any other JetStreamError.
    """
    if status_of(message):
        raise connection.unavailable("has no JetStream leader")
    answer: Document = msgspec.json.decode(message.data) if message.data else {}
    if error := answer.get("error"):
        if error.get("err_code") in _PASSING or error.get("code") == 429:
            raise connection.unavailable(f"is not ready ({error['description']})")
        if error.get("err_code") in _FULL:
            connection.full = True
            raise StoreFull
        cure = "Check its storage limits, its disks and its log."
        raise JetStreamError(f"NATS refused: {error['description']}. {cure}", error.get("err_code", 0))
    return answer


def require_room(connection: NatsConnection) -> None:
    """Hold a write back while NATS is full.

    Else the waiting samples would take each bit of room as it is made.
    """
    if connection.full:
        raise StoreFull


async def with_retries(
    connection: NatsConnection, attempt: Callable[[], Awaitable[T]], seconds: float = ELECTION_SECONDS
) -> T:
    """Repeat an attempt while NATS is unavailable.

    This outlasts an election or a change of server, but not an outage.
    """
    deadline = time.monotonic() + seconds
    while True:
        try:
            return await attempt()
        except Unavailable:
            if connection.down or time.monotonic() > deadline:
                raise
            await asyncio.sleep(0.1)


async def all_of(work: Iterable[Awaitable[T]]) -> list[T]:
    """Await several pieces of work at a time, and return their results in order.

    After a failure of the store no more is begun, and none is left running.
    """
    waiting, results = enumerate(work), {}
    failures: list[StorageError] = []

    async def worker() -> None:
        try:
            while not failures and (numbered := next(waiting, None)):
                results[numbered[0]] = await numbered[1]
        except StorageError as error:
            failures.append(error)

    await asyncio.gather(*(worker() for _ in range(_AT_ONCE)))
    if failures:
        raise failures[0]
    return [results[index] for index in range(len(results))]


async def call(
    connection: NatsConnection, operation: str, body: Document | None = None, seconds: float = 2.0
) -> Document:
    """Call JetStream's API with retries. The operation must be one that may safely be done twice."""
    request = Request(f"$JS.API.{operation}", msgspec.json.encode(body) if body else b"")

    async def attempt() -> Document:
        return answer_of(connection, (await connection.ask([request], seconds))[0])

    return await with_retries(connection, attempt)


async def put_all(connection: NatsConnection, requests: Sequence[Request]) -> list[int | None]:
    """Try once to store each message. Return their positions, with None for one whose expectation failed."""
    require_room(connection)
    return [_position(connection, answer) for answer in await connection.ask(requests)]


async def put_atomically(connection: NatsConnection, requests: Sequence[Request]) -> int | None:
    """Try once to store all the messages next to each other, or none.

    Return the position of the last, or None if an expectation failed.
    """
    if len(requests) == 1:
        return (await put_all(connection, requests))[0]
    require_room(connection)
    batch, position = uuid.uuid4().hex, None
    for number, (subject, data, headers) in enumerate(requests, 1):
        marks = {"Nats-Batch-Id": batch, "Nats-Batch-Sequence": str(number)}
        if number == len(requests):
            marks["Nats-Batch-Commit"] = "1"
        (answer,) = await connection.ask([Request(subject, data, (headers or {}) | marks)], seconds=5)
        if (position := _position(connection, answer)) is None:
            break
    return position


def _position(connection: NatsConnection, answer: Msg) -> int | None:
    """Return where a message was stored, or None if it was a duplicate or its expectation failed."""
    try:
        acknowledgement = answer_of(connection, answer)
    except JetStreamError as refusal:
        if refusal.code != _WRONG_SEQUENCE:
            raise
        return None
    return None if acknowledgement.get("duplicate") else int(acknowledgement.get("seq", 0))


class NatsStream:
    """One JetStream stream, which is not to be confused with a monitored stream of samples.

    A position is JetStream's sequence number. A write can state an expectation in its headers: the position
    of the last message in its subject or in the stream.
    """

    def __init__(self, connection: NatsConnection, name: str) -> None:
        self.connection = connection
        self.name = name

    async def last(self, subject: str) -> StoredMessage | None:
        """Return the newest message on a subject, which may have wildcards."""
        return await self._get({"last_by_subj": subject})

    async def next(self, subject: str, start: int) -> StoredMessage | None:
        """Return the first message on a subject at or after the position `start`."""
        return await self._get({"next_by_subj": subject, "seq": max(start, 1)})

    async def at(self, position: int) -> StoredMessage | None:
        return await self._get({"seq": position}) if position > 0 else None

    async def position_at(self, unix_time: float) -> int:
        """Return the position of the first message stored from this time on, or else of the next to come."""
        end = (await self.state())["last_seq"] + 1
        moment = datetime.fromtimestamp(min(max(unix_time, 1), _LATEST), UTC).isoformat()
        found = await self._get({"start_time": moment})
        return int(min(found.position, end) if found else end)

    async def read(
        self, subject: str, start: int, last: int, page: int = _PAGE
    ) -> AsyncIterator[StoredMessage]:
        """Yield a subject's messages from the position `start` up to and including `last`."""
        async for found in self.pages(subject, start, last, page):
            for each in found:
                yield each

    async def pages(
        self, subject: str, start: int, last: int, page: int = _PAGE
    ) -> AsyncIterator[list[StoredMessage]]:
        """Yield the messages that `read` does, up to `page` of them at a time.

        Any replica may serve them, since it can only be behind.
        """
        while start <= last:
            found = await self._page(subject, start, min(page, _PAGE))
            if not found and (one := await self.next(subject, start)):
                found = [one]
            if not found:
                return
            yield found if found[-1].position <= last else [each for each in found if each.position <= last]
            start = found[-1].position + 1

    async def state(self) -> Document:
        state: Document = (await call(self.connection, f"STREAM.INFO.{self.name}"))["state"]
        return state

    async def subjects(self, pattern: str) -> list[str]:
        """List the subjects that match a pattern and have messages."""
        found: list[str] = []
        while True:
            query = {"subjects_filter": pattern, "offset": len(found)}
            info = await call(self.connection, f"STREAM.INFO.{self.name}", query, seconds=10)
            page = info["state"].get("subjects") or {}
            found += page
            if not page or len(found) >= info.get("total", 0):
                return found

    async def purge(self, subject: str = "", before: int = 0) -> None:
        """Remove messages on a subject or on all, up to the position `before` if that is given.

        Without a subject it is cheap, since whole files go.
        """
        if before != 1:  # which NATS might take for no bound
            await call(
                self.connection, f"STREAM.PURGE.{self.name}", {"filter": subject, "seq": before}, seconds=30
            )

    async def delete(self, position: int) -> None:
        """Remove one message, if it is still there."""
        try:
            await call(self.connection, f"STREAM.MSG.DELETE.{self.name}", {"seq": position, "no_erase": True})
        except JetStreamError:
            if await self.at(position):
                raise

    async def remove(self) -> None:
        """Remove the whole stream, if it is still there. A first attempt may have lost only its answer."""
        try:
            await call(self.connection, f"STREAM.DELETE.{self.name}", seconds=30)
        except JetStreamError as refusal:
            if refusal.code != NO_STREAM:
                raise

    async def put(self, request: Request) -> int | None:
        """Store a message, with retries, and return its position.

        None means that its expectation failed, perhaps because an earlier attempt succeeded.
        """

        async def attempt() -> int | None:
            return (await put_all(self.connection, [request]))[0]

        return await with_retries(self.connection, attempt)

    async def _get(self, query: Document) -> StoredMessage | None:
        try:
            message = (await call(self.connection, f"STREAM.MSG.GET.{self.name}", query))["message"]
        except JetStreamError as refusal:
            if refusal.code != NO_MESSAGE:
                raise
            return None
        deleted = b"KV-Operation" in base64.b64decode(message.get("hdrs", ""))
        return StoredMessage(
            message["seq"], message["subject"], base64.b64decode(message.get("data", "")), deleted
        )

    async def _page(self, subject: str, start: int, count: int) -> list[StoredMessage]:
        """Fetch up to `count` messages from any replica. The page is empty if none answers."""
        query = {"next_by_subj": subject, "seq": max(start, 1), "batch": count, "max_bytes": _PAGE_BYTES}
        try:
            return await self.connection.read_page(
                Request(f"$JS.API.DIRECT.GET.{self.name}", msgspec.json.encode(query))
            )
        except Unavailable:
            return []
