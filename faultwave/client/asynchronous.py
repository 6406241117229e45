"""The client for asyncio."""

import asyncio
import os
from collections.abc import AsyncGenerator, Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Self, Unpack

import httpx
import msgspec
import numpy as np

from faultwave.client.cursors import EstimateCursor, EventCursor
from faultwave.client.gateway import Gateway
from faultwave.client.producer import Producer, ProducerOptions, whole_number
from faultwave.client.transport import Message, Retry, ServiceError, Transport, path_of
from faultwave.errors import FaultwaveError
from faultwave.kernels.kernels import Kernels

Model = Kernels | bytes | str | os.PathLike[str]


class Client:
    """A Faultwave service, at an http, https, ws or wss URL. Use it in `async with`.

    `token` defaults to FAULTWAVE_TOKEN. A service that is silent for `timeout` seconds counts as gone.
    A first connection that fails is an error, unless you ask to `wait` for the service.
    """

    def __init__(
        self,
        url: str,
        token: str | None = None,
        *,
        ca_file: str | os.PathLike[str] | None = None,
        timeout: float = 10.0,
        wait: bool = False,
    ) -> None:
        if not 0 < timeout < float("inf"):
            raise FaultwaveError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
        self._transport = Transport(url, token, ca_file, timeout)
        self._wait = wait

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._transport.close()

    def producer(self, stream: str, **options: Unpack[ProducerOptions]) -> Producer:
        """The stream's producer, for `async with`. It appends at the stream's `next_seq`.

        `on_estimates` and `on_event` get the protocol's messages, and may be coroutine functions.
        Up to `buffer_rows` (100,000) samples wait for their acknowledgement; `when_full` is "wait" or
        "drop_oldest". Leaving the block flushes, for at most `close_timeout` (30) seconds.
        A fixed `producer_id` lets a restarted program take over from its own dead connection.
        """
        return Producer(self._transport, stream, wait=self._wait, **options)

    def gateway(self, streams: Iterable[str], **options: Unpack[ProducerOptions]) -> Gateway:
        """The producers of many streams on one socket, for `async with`.

        The options are those of `producer`, and hold for each stream. Messages name their `stream`.
        """
        return Gateway(self._transport, streams, wait=self._wait, **options)

    async def events(self, after: int | None = None, stream: str | None = None) -> AsyncGenerator[Message]:
        """Every event after that id, or from now on, once and in order, across reconnections."""
        start = None if after is None else whole_number("after", after, least=0)
        cursor, retry = EventCursor(self._transport, after=start), Retry(self._wait)
        while True:
            try:
                await cursor.anchor()
                async with await self._transport.socket("events/watch", after=cursor.after) as socket:
                    retry.connected()
                    retry.progressed()
                    while True:
                        event = await socket.receive()
                        is_new = event["type"] == "event" and cursor.is_new(event)
                        if is_new and stream in (None, event["stream"]):
                            yield event
            except ServiceError as error:
                await retry.after(error)

    async def watch(self, stream: str, every: int = 1) -> AsyncGenerator[Message]:
        """The stream's messages from now on: hello, estimates, event and dropped. No event is lost."""
        path, every = f"{path_of('streams', stream)}/watch", whole_number("every", every, least=1)
        events, retry = EventCursor(self._transport, stream), Retry(self._wait)
        estimates = EstimateCursor(self._transport, stream)
        while True:
            try:
                await events.anchor()
                async with await self._transport.socket(path, every=every) as socket:
                    hello = await socket.hello()
                    retry.connected()
                    retry.progressed()
                    yield hello
                    async for event in events.missed():
                        yield event
                    while True:
                        if message := _unseen(await socket.receive(), events, estimates):
                            yield message
            except ServiceError as error:
                await retry.after(error)

    async def put_model(self, name: str, model: Model) -> Message:
        """Upload kernels, or a model or kernel file by its path or bytes. Wait until it is designed."""
        content = await asyncio.to_thread(_content, model)
        timeout = httpx.Timeout(self._transport.timeout, read=None)  # the service limits a design's time
        path = path_of("models", name)
        return await self._request("PUT", path, content=content, params={"wait": "true"}, timeout=timeout)

    async def put_stream(
        self,
        name: str,
        model: str,
        thresholds: Mapping[str, float] | None = None,
        *,
        wait: float | None = None,
    ) -> Message:
        """Create or change a stream, and return its status.

        `wait` is the seconds that rows wait for readings.
        """
        body: Message = {"model": model} if wait is None else {"model": model, "wait": float(wait)}
        if thresholds:
            body["thresholds"] = {key: float(value) for key, value in thresholds.items()}
        return await self._request("PUT", path_of("streams", name), json=body)

    async def send_readings(self, stream: str, readings: Iterable[Mapping[str, Any]]) -> Message:
        """Send readings, each with `tag`, `time`, `value` and perhaps `quality`. A time may be a datetime.

        It returns once they will survive a crash, with the numbers `accepted` and `refused`, and any
        `problems`. After an error it is safe to send them again.
        """
        content = msgspec.json.encode({"readings": [dict(each) for each in readings]}, enc_hook=_plain)
        return await self._request("POST", f"{path_of('streams', stream)}/readings", content=content)

    async def get_stream(self, name: str) -> Message:
        """The stream's status."""
        return await self._request("GET", path_of("streams", name))

    async def _request(self, method: str, path: str, **options: Any) -> Message:
        """Make a REST request. Failures that may pass are retried only if the client was asked to `wait`."""
        retry = Retry(self._wait)
        while True:
            try:
                return await self._transport.request(method, path, **options)
            except ServiceError as error:
                await retry.after(error)


def _unseen(message: Message, events: EventCursor, estimates: EstimateCursor) -> Message | None:
    """Return what is new in a message, or None if all of it was given before."""
    if message["type"] == "estimates":
        return estimates.unseen(message)
    return None if message["type"] == "event" and not events.is_new(message) else message


def _plain(value: object) -> object:
    """What JSON can hold of a value from NumPy or pandas."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    raise FaultwaveError(f"A reading cannot hold {value!r:.80}. Give a number, a text or a datetime.")


def _content(model: Model) -> bytes:
    if isinstance(model, Kernels):
        return model.to_bytes()
    if isinstance(model, bytes):
        return model
    try:
        return Path(model).read_bytes()
    except OSError as error:
        raise FaultwaveError(
            f"Cannot read {str(model)[:200]!r}: {error.strerror}. Give a file's path, or its bytes."
        ) from None
