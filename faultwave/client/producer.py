"""Sends one stream's samples, and sends them again if the connection fails before they are stored."""

import asyncio
import inspect
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Literal, Self, TypeAlias, TypedDict

from faultwave.client.buffer import SendBuffer
from faultwave.client.cursors import EstimateCursor, EventCursor
from faultwave.client.samples import Samples, encode
from faultwave.client.shared_socket import Lane, SharedSocket
from faultwave.client.transport import Message, Retry, ServiceError, Socket, Transport, log, path_of
from faultwave.errors import FaultwaveError

Callback: TypeAlias = Callable[[Message], object]
WhenFull: TypeAlias = Literal["wait", "drop_oldest"]

_FRAME_BYTES = 256 << 10
_GATHER_SECONDS = 0.002  # after a small frame, so that samples in quick succession share the next
_WARNING_SECONDS = 10.0  # between two warnings of dropped samples
_STOP_SECONDS = 2.0
_SEQ_LIMIT = 2**53
_SLOWNESS_LIMIT = 1e6


class ProducerOptions(TypedDict, total=False):
    """The keyword arguments of `Client.producer`, which describes them."""

    on_estimates: Callback | None
    on_event: Callback | None
    producer_id: str | None
    buffer_rows: int
    when_full: WhenFull
    close_timeout: float | None


class CallbackFailed(Exception):
    """Wraps what a callback raised, so that it is not taken for a failure of the connection."""


class Producer:
    """Sends samples to one stream. It is made by `Client.producer`; use it in `async with`.

    `send` only fills a buffer. A task in the background connects, sends what is buffered, and reconnects.
    """

    def __init__(
        self,
        transport: Transport | SharedSocket,
        stream: str,
        *,
        wait: bool,
        events: EventCursor | None = None,
        on_estimates: Callback | None = None,
        on_event: Callback | None = None,
        producer_id: str | None = None,
        buffer_rows: int = 100_000,
        when_full: WhenFull = "wait",
        close_timeout: float | None = 30.0,
    ) -> None:
        if when_full not in ("wait", "drop_oldest"):
            raise FaultwaveError(f"when_full must be 'wait' or 'drop_oldest', not {when_full!r}.")
        self.stream = stream
        self.producer_id = producer_id or uuid.uuid4().hex
        self.hello: Message = {}
        path_of("streams", stream)  # which checks the name
        self._transport = transport
        self._retry = Retry(wait)
        self._on_estimates, self._on_event = on_estimates, on_event
        self._capacity = whole_number("buffer_rows", buffer_rows, least=1)
        self._when_full = when_full
        self._close_timeout = close_timeout
        self._events = events or EventCursor(transport, stream)
        self._may_read = True
        self._estimates = EstimateCursor(transport, stream)
        self._buffer = SendBuffer(0, 1)  # until the first hello
        self._frame_bytes = _FRAME_BYTES
        self._slowness: list[float] | None = None
        self._task: asyncio.Task[None] | None = None
        self.failure: BaseException | None = None  # why it has stopped
        self.failure_raised = False
        self._send_lock = asyncio.Lock()
        self._progress, self._work = asyncio.Event(), asyncio.Event()
        self._quiet_since = 0.0
        self._warned_at = -_WARNING_SECONDS

    @property
    def channels(self) -> list[str]:
        """The names, in the order of a row."""
        return list(self.hello["channels"])

    @property
    def next_seq(self) -> int:
        """The seq that the next sample will have."""
        return self._buffer.next_seq

    @property
    def acknowledged(self) -> int:
        """All that was sent before this seq will survive a crash of the service."""
        return self._buffer.acknowledged

    @property
    def dropped(self) -> int:
        """The samples lost to `when_full="drop_oldest"`."""
        return self._buffer.dropped

    async def __aenter__(self) -> Self:
        if self._task:
            raise FaultwaveError("A producer can be opened only once. Ask the client for a new one.")
        self._task = asyncio.create_task(self._run())
        try:
            await self._until(lambda: bool(self.hello))
        except BaseException:
            await self._stop()
            raise
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None and not self.failure_raised:
                await self.flush(self._close_timeout)
            elif isinstance(error, Exception) and not self.failure_raised:
                with suppress(Exception):  # the block's own error comes first
                    await self.flush(self._close_timeout)
        finally:
            await self._stop()
            if self._buffer.held:
                log.warning("%s", self._unacknowledged())
            if self.dropped:
                log.warning("%d samples of %r were dropped from a full buffer.", self.dropped, self.stream)

    async def send(self, samples: Samples) -> None:
        """Copy one sample, rows, or a mapping by channel name into the buffer. None or NaN is missing."""
        self._check_open()
        rows, row_bytes = encode(samples, self.channels), 8 * len(self.channels)
        buffer = self._buffer
        async with self._send_lock:
            await asyncio.sleep(0)  # else a loop of sends would starve the connection
            while rows:
                if self._when_full == "wait":
                    await self._until(lambda: buffer.held < self._capacity)
                    size = (self._capacity - buffer.held) * row_bytes
                else:
                    size = len(rows)
                buffer.add(rows[:size])
                rows = rows[size:]
                self._make_room()
                self._work.set()

    def skip(self, count: int) -> None:
        """Leave a gap of `count` samples. The service learns of it with the next sample."""
        self._check_open()
        if self._send_lock.locked():
            raise FaultwaveError("A send is under way, so the gap has no clear place. Await the send first.")
        if self.next_seq + whole_number("count", count, least=0) >= _SEQ_LIMIT:
            raise FaultwaveError(f"A gap of {count} is too long: a stream ends at sample {_SEQ_LIMIT - 1}.")
        self._buffer.next_seq += int(count)

    async def allow_for(self, slowness: Sequence[float]) -> None:
        """Say how many steps lie between each channel's true readings, in the samples that follow.

        The service raises its thresholds as `Monitor.allow_for` does. A change first flushes.
        """
        self._check_open()
        valid = [
            float(each) for each in slowness if isinstance(each, Real) and 1 <= float(each) <= _SLOWNESS_LIMIT
        ]
        if not len(valid) == len(slowness) == len(self.channels):
            raise FaultwaveError(
                f"slowness needs a number from 1 to a million for each of {', '.join(self.channels)}."
            )
        async with self._send_lock:
            if valid != (self._slowness or [1.0] * len(valid)):
                await self.flush()  # or a resend would give earlier samples the new slowness
                self._slowness = valid

    async def flush(self, timeout: float | None = None) -> None:  # noqa: ASYNC109 (it says what is left)
        """Wait until all that was sent is acknowledged, for at most `timeout` seconds."""
        end = self.next_seq
        try:
            async with asyncio.timeout(timeout) as limit:
                await self._until(lambda: not self._buffer.held or self.acknowledged >= end)
        except TimeoutError:
            if not limit.expired():
                raise
            cause = self._retry.trouble or "The service is slow or frozen."
            raise ServiceError(
                f"{self._unacknowledged()} The limit was {timeout:g} s. {cause}", "unacknowledged"
            ) from None

    def _unacknowledged(self) -> str:
        return (
            f"{self._buffer.held:,} samples of {self.stream!r}, from seq {self.acknowledged} up to "
            f"{self.next_seq}, were not acknowledged."
        )

    def _check_open(self) -> None:
        if self.failure:
            self.failure_raised = True
            raise self.failure
        if self._task is None or self._task.done():
            raise FaultwaveError("The producer is not open. Use it inside its `with` block.")

    async def _until(self, condition: Callable[[], bool]) -> None:
        """Wait until a condition holds, and raise the producer's failure if it stops first."""
        self._check_open()
        while not condition():
            self._progress.clear()
            await self._progress.wait()
            self._check_open()

    async def _stop(self) -> None:
        while self._task and not self._task.done():  # again, because a callback may swallow a cancellation
            self._task.cancel()
            await asyncio.wait([self._task], timeout=_STOP_SECONDS)

    def _make_room(self) -> None:
        """Drop the oldest samples if the buffer is over its capacity, and warn of it now and then."""
        if (excess := self._buffer.held - self._capacity) <= 0:
            return
        self._buffer.drop_oldest(excess)
        if (now := time.monotonic()) - self._warned_at >= _WARNING_SECONDS:
            self._warned_at = now
            log.warning(
                "The buffer of %r is full, so its oldest samples become a gap: %d so far.",
                self.stream,
                self.dropped,
            )

    async def _run(self) -> None:
        """Keep a connection going until cancelled, or until a failure that trying again cannot mend."""
        try:
            while True:
                try:
                    await self._run_connection()
                except ServiceError as error:
                    if error.code == "too_large" and self._frame_bytes > 8 * len(self.channels):
                        self._frame_bytes //= 4
                    elif error.code == "seq_conflict":
                        raise ServiceError(
                            f"The stream {self.stream!r} has other samples under this producer's seq: "
                            f"another producer wrote to it, or it was recreated. {self._unacknowledged()} "
                            "Open a new producer to go on.",
                            error.code,
                            409,
                        ) from error
                    else:
                        await self._retry.after(error)
        except Exception as error:
            self.failure = error.__cause__ if isinstance(error, CallbackFailed) else error
            if self.hello:  # it may be long until the next call raises it
                log.warning("The producer of %r has stopped: %s", self.stream, self.failure)
        finally:
            if isinstance(self._transport, SharedSocket):
                self._transport.release(self.stream)
            self._progress.set()

    async def _run_connection(self) -> None:
        """Run one connection: take the hello, pass on what was missed, and then write and read until it
        fails.
        """
        wanted = {"acks": True, "estimates": self._on_estimates, "events": self._on_event}
        reply = ",".join(word for word, wish in wanted.items() if wish is not None)
        await self._anchor_events()
        async with await self._transport.ingest(
            self.stream, producer=self.producer_id, reply=reply
        ) as socket:
            ack_request = self._take_hello(await socket.hello())
            writer = asyncio.create_task(self._write(socket, ack_request))
            try:
                if self._on_event is not None and self._may_read:
                    async for event in self._events.missed():
                        await _call(self._on_event, event)
                if self._on_estimates is not None:
                    async for estimates in self._estimates.missed(self.hello["next_seq"]):
                        await _call(self._on_estimates, estimates)
                await self._read(socket)
            finally:
                writer.cancel()

    async def _anchor_events(self) -> None:
        """Anchor the event cursor, if events are wanted and the token may read them."""
        if self._on_event is None or not self._may_read:
            return
        try:
            await self._events.anchor()
        except ServiceError as error:
            if error.status != 403:
                raise
            self._may_read = False

    def _take_hello(self, hello: Message) -> bytes | None:
        """Take a connection's hello, and return the frame to send first, if any."""
        if self.hello:
            self._check_same_stream(hello)
            if not self._may_read:
                log.warning("Events of %r may have been missed: the token may not read them.", self.stream)
        else:
            self._buffer = SendBuffer(hello["next_seq"], len(hello["channels"]))
            self._estimates.next_seq = hello["next_seq"]
        self.hello = hello
        self._retry.connected()
        if not self._buffer.held:
            self._retry.progressed()
        self._progress.set()
        return self._buffer.rewind(hello["next_seq"])

    def _check_same_stream(self, hello: Message) -> None:
        """Refuse to go on after a reconnection if the stream is not as this producer left it."""
        seq = hello["next_seq"]
        if change := _change_of_meaning(self.hello, hello):
            cause = f"{change}, so this producer's samples would be misread"
        elif seq < self.acknowledged:
            cause = (
                f"is back at seq {seq}, though all before {self.acknowledged} was acknowledged: "
                "it was recreated, or the service lost samples"
            )
        elif seq > self._buffer.furthest:
            cause = f"is at seq {seq}, beyond all that this producer sent: another producer wrote to it"
        else:
            return
        raise ServiceError(f"The stream {self.stream!r} {cause}. Open a new producer to go on.", "diverged")

    async def _write(self, socket: Socket | Lane, ack_request: bytes | None) -> None:
        if ack_request:
            await socket.send(ack_request)
        slowness = None  # as this connection was last told
        while True:
            while not self._buffer.has_unsent:
                self._work.clear()
                await self._work.wait()
            if slowness != self._slowness:
                slowness = self._slowness
                await socket.send({"slowness": slowness})
                continue
            if not self._buffer.awaits_ack:
                self._quiet_since = time.monotonic()
            if not await socket.send(self._buffer.frame(self._frame_bytes)):
                return
            await asyncio.sleep(0 if self._buffer.has_unsent else _GATHER_SECONDS)

    async def _read(self, socket: Socket | Lane) -> None:
        """Take the service's messages, and give up the connection if an acknowledgement is overdue."""
        timeout = self._transport.timeout
        self._quiet_since, overdue = time.monotonic(), False
        while True:
            try:
                async with asyncio.timeout(timeout / 4):
                    message = await socket.receive()
            except TimeoutError:
                if overdue:  # only at the second look, since it may be this process that was held up
                    raise socket.silence() from None
                overdue = self._buffer.awaits_ack and time.monotonic() - self._quiet_since > 0.75 * timeout
            else:
                await self._take(message)
                self._quiet_since, overdue = time.monotonic(), False

    async def _take(self, message: Message) -> None:
        match message.get("type"):
            case "ack":
                self._buffer.acknowledge(message["next_seq"])
                self._retry.progressed()
                self._progress.set()
            case "estimates" if unseen := self._estimates.unseen(message):
                await _call(self._on_estimates, unseen)
            case "event" if self._events.is_new(message):
                await _call(self._on_event, message)
            case "hello":
                self.hello = message


def _change_of_meaning(old: Message, new: Message) -> str | None:
    """Say how the meaning of a row differs between two hellos, if it does."""
    if new["channels"] != old["channels"]:
        return (
            f"has other channels now: {', '.join(new['channels'])} in place of {', '.join(old['channels'])}"
        )
    if new["step"] != old["step"]:
        return f"has another step now: {new['step']} s in place of {old['step']} s"
    changes = [
        f"{name} in {_unit(new, name)} in place of {_unit(old, name)}"
        for name in new["channels"]
        if _unit(new, name) != _unit(old, name)
    ]
    return f"has another unit now: {', '.join(changes)}" if changes else None


def _unit(hello: Message, channel: str) -> str:
    return str(hello.get("channel_details", {}).get(channel, {}).get("unit", "no unit"))


async def _call(callback: Callback | None, message: Message) -> None:
    try:
        if callback is not None and inspect.isawaitable(outcome := callback(message)):
            await outcome
    except Exception as error:
        raise CallbackFailed from error


def whole_number(key: str, value: object, least: int) -> int:
    """Return an argument as an int, or raise an error that names it as `key`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise FaultwaveError(f"{key} must be a whole number from {least} on, not {value!r}.")
    return int(value)
