"""One socket that carries many streams, and gives each a lane that behaves like a socket of its own."""

import asyncio
import json
import struct
import time
from collections import Counter, deque
from collections.abc import Iterable
from typing import Self

from faultwave.client.transport import Message, ServiceError, Socket, Transport

_HEADER = struct.Struct("<II")  # a record's index and number of rows, before its seq
_FRAME_BYTES = 512 << 10
_GATHER_SECONDS = 0.005  # so that the records of many streams share a frame, and are monitored together
_REST_SECONDS = 0.25  # after a failed connection, so that not every stream makes an attempt of its own


class Lane:
    """One opening of one stream. It has the methods of a `Socket`, and the same frames and messages."""

    def __init__(self, connection: "_Connection", stream: str) -> None:
        self._connection, self._stream = connection, stream
        self._inbox: asyncio.Queue[Message | ServiceError] = asyncio.Queue()
        self._hello: Message = {}
        self.opened_at = 0.0  # on the monotonic clock
        self._ended = False
        self._stored: int | None = None  # by the latest acknowledgement that is yet to be passed on
        self._acknowledged: int | None = None
        self._has_sent_rows = False
        self._unconfirmed = 0  # resends that the service has yet to compare with what it has

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._ended = True

    async def send(self, frame: bytes | Message) -> bool:
        """Send a frame. Return False if the lane is closed, in which case `receive` says why."""
        connection = self._connection
        await connection.until_room()
        if self._ended:
            return False
        if not isinstance(frame, bytes):
            connection.post({"stream": self._stream, **frame})
            return True
        rows = (len(frame) - 8) // (8 * len(self._hello["channels"]))
        connection.post(_HEADER.pack(connection.indexes[self._stream], rows) + frame)
        self._has_sent_rows = True
        if int.from_bytes(frame[:8], "little") < self._hello["next_seq"]:
            self._unconfirmed += 1
            connection.post({"confirm": self._stream})
        return True

    async def receive(self) -> Message:
        """Return the stream's next message. An error of the stream or of the socket is raised."""
        message = await self._inbox.get()
        if isinstance(message, ServiceError):
            raise message.with_traceback(None)  # all lanes may raise the same one
        return message

    async def hello(self) -> Message:
        """Return the stream's hello, which must come in time."""
        await self._connection.greeted.wait()  # the connection has its own time limits
        try:
            async with asyncio.timeout(self._connection.transport.timeout):
                return await self.receive()
        except TimeoutError:
            raise self.silence() from None

    def silence(self) -> ServiceError:
        """Return the error for a stream that gets no answer. If none does, the socket is given up too."""
        return self._connection.silence()

    def take(self, message: Message) -> None:
        """Take a message that names this stream."""
        kind = message["type"]
        if kind == "error" and message.get("closed"):
            self.end(ServiceError(message["message"], message["code"], message["status"]))
        elif kind == "hello":
            self._hello, self.opened_at = message, time.monotonic()
            self._inbox.put_nowait(message)
        elif self._ended:
            return
        elif kind == "error":
            self.end(ServiceError(message["message"], message["code"]))
        elif kind == "confirmed":
            self._unconfirmed -= 1
            self.take_ack(self._stored)
        else:
            self._inbox.put_nowait(message)

    def take_ack(self, stored: int | None) -> None:
        """Take the stream's entry in an acknowledgement of all streams.

        It says how far the stream is stored, but not whose rows those are. So it is held back until the
        service has compared what was resent.
        """
        if not self._hello or self._ended:
            return
        self._stored = stored
        if self._has_sent_rows and not self._unconfirmed and stored not in (None, self._acknowledged):
            self._acknowledged = stored
            self._inbox.put_nowait({"type": "ack", "next_seq": stored})

    def end(self, error: ServiceError) -> None:
        """Have `receive` raise this error, after the messages that came before it."""
        if not self._ended:
            self._ended = True
            self._inbox.put_nowait(error)


class _Connection:
    """One WebSocket, from the attempt to connect until its failure."""

    def __init__(self, transport: Transport, streams: list[str], query: Message, frame_bytes: int) -> None:
        self.transport = transport
        self.indexes = {stream: index for index, stream in enumerate(streams)}
        self.greeted = asyncio.Event()  # or failed
        self.failure: ServiceError | None = None
        self.failed_at = 0.0
        self.lanes = {stream: Lane(self, stream) for stream in streams}
        self._unused = set(streams)  # whose first lane nobody has taken yet
        self._closing: Counter[str] = Counter()  # requests to close that await their answer
        self._frame_bytes = frame_bytes
        self._outbox: deque[bytes | Message] = deque()  # records, and JSON frames
        self._outbox_bytes = 0
        self._work, self._room = asyncio.Event(), asyncio.Event()
        self._heard_at = time.monotonic()
        self.task = asyncio.create_task(self._run(query))

    def lane(self, stream: str) -> Lane:
        """The lane that the first frame opened, or after that a new one."""
        if stream in self._unused:
            self._unused.remove(stream)
        else:
            self.lanes[stream] = Lane(self, stream)
            self.close_stream(stream)
            self.post({"open": stream})
        if self.failure:
            self.lanes[stream].end(self.failure)
        return self.lanes[stream]

    def close_stream(self, stream: str) -> None:
        """Close a stream. Until the service answers, its messages belong to the past and are dropped."""
        self._closing[stream] += 1
        self.post({"close": stream})

    def post(self, part: bytes | Message) -> None:
        """Queue a record or a JSON frame."""
        self._outbox.append(part)
        self._outbox_bytes += len(part) if isinstance(part, bytes) else 0
        self._work.set()

    async def until_room(self) -> None:
        while self._outbox_bytes > 2 * _FRAME_BYTES and not self.failure:
            self._room.clear()
            await self._room.wait()

    def silence(self) -> ServiceError:
        error = self.transport.silence()
        if time.monotonic() - self._heard_at > self.transport.timeout / 2:
            self.fail(error)
        return error

    def fail(self, error: ServiceError) -> None:
        """End the connection and all its lanes."""
        if not self.failure:
            self.failure, self.failed_at = error, time.monotonic()
            for lane in self.lanes.values():
                lane.end(error)
            self.greeted.set()
            self._room.set()
            self.task.cancel()

    async def _run(self, query: Message) -> None:
        try:
            async with await self.transport.socket("ingest", **query) as socket:
                await socket.send({"streams": list(self.indexes)})
                self._take_hello(await socket.hello())
                writer = asyncio.create_task(self._write(socket))
                try:
                    while True:
                        self._take(await socket.receive())
                finally:
                    writer.cancel()
        except ServiceError as error:
            self.fail(error)
        except (LookupError, TypeError, ValueError):
            self.fail(ServiceError(f"{self.transport.url} does not answer as Faultwave does. Check the URL."))

    def _take_hello(self, hello: Message) -> None:
        entries = zip(self.lanes.values(), hello["next_seq"], hello["described_by"], strict=True)
        for lane, next_seq, description in entries:
            if next_seq is not None:  # or else its error follows
                lane.take({"type": "hello", **hello["descriptions"][description], "next_seq": next_seq})
        self._heard_at = time.monotonic()
        self.greeted.set()

    def _take(self, message: Message) -> None:
        self._heard_at = time.monotonic()
        if message["type"] == "closed":
            self._closing[message["stream"]] -= 1
        elif "stream" in message:
            if not self._closing[message["stream"]]:
                self.lanes[message["stream"]].take(message)
        elif message["type"] == "ack":
            for lane, stored in zip(self.lanes.values(), message["next_seq"], strict=True):
                lane.take_ack(stored)

    async def _write(self, socket: Socket) -> None:
        while True:
            await self._work.wait()
            await asyncio.sleep(_GATHER_SECONDS)
            while self._outbox:
                if not await socket.send(self._next_frame()):
                    return
                self._room.set()
            self._work.clear()

    def _next_frame(self) -> bytes | Message:
        """Remove the next JSON frame from the outbox, or as many records as fit a frame."""
        outbox = self._outbox
        if not isinstance(first := outbox.popleft(), bytes):
            return first
        records, size = [first], len(first)
        while outbox and isinstance(record := outbox[0], bytes) and size + len(record) <= self._frame_bytes:
            outbox.popleft()
            records.append(record)
            size += len(record)
        self._outbox_bytes -= size
        return b"".join(records)


class SharedSocket:
    """Gives out lanes on one socket, which it connects when the first is asked for, and again if it fails.

    To those who use a lane, it stands in for the `Transport`.
    """

    def __init__(self, transport: Transport, streams: Iterable[str]) -> None:
        self.timeout = transport.timeout
        self._transport = transport
        self.streams = dict.fromkeys(streams)
        self._connection: _Connection | None = None
        self._frame_bytes = _FRAME_BYTES
        self._requests: dict[str, asyncio.Task[Message]] = {}
        self._turns = asyncio.Semaphore(4)

    async def ingest(self, stream: str, **query: object) -> Lane:
        """Open a lane for one of the streams. The query must be the same for all of them."""
        connection = self._connection
        if connection and connection.failure and time.monotonic() - connection.failed_at > _REST_SECONDS:
            if connection.failure.code == "too_large":
                self._frame_bytes //= 4
            connection = None
        if connection is None:
            connection = _Connection(self._transport, list(self.streams), query, self._frame_bytes)
            self._connection = connection
        elif connection.failure and connection.failure.code == "too_large":  # which is retried at once
            await asyncio.sleep(_REST_SECONDS)
            return await self.ingest(stream, **query)
        return connection.lane(stream)

    def opened_at(self, stream: str) -> float:
        """When the stream's newest lane got its hello, on the monotonic clock, or now if it has none."""
        return (self._connection and self._connection.lanes[stream].opened_at) or time.monotonic()

    def release(self, stream: str) -> None:
        """Give up a stream for good, so that another producer can have it."""
        if stream in self.streams:
            del self.streams[stream]
            if self._connection:
                self._connection.close_stream(stream)

    async def request(self, method: str, path: str, **options: object) -> Message:
        """Read something for a stream. Few requests run at once, and equal ones share an answer."""

        async def ask() -> Message:
            try:
                async with self._turns:
                    return await self._transport.request(method, path, **options)
            finally:
                del self._requests[key]

        if (key := json.dumps([method, path, options])) not in self._requests:
            self._requests[key] = asyncio.create_task(ask())
        return await asyncio.shield(self._requests[key])

    async def close(self) -> None:
        tasks: list[asyncio.Task[object]] = list(self._requests.values())
        for task in tasks:
            task.cancel()
        if self._connection:
            self._connection.fail(ServiceError("The socket has been closed."))
            tasks.append(self._connection.task)
        await asyncio.gather(*tasks, return_exceptions=True)
