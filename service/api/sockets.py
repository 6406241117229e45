"""The WebSocket routes.

They only carry frames and messages; `Producer` and `Listener` decide what is said.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from starlette.types import Message
from starlette.websockets import WebSocketState

from service.api.requests import LARGEST_ID, TheNode
from service.api.socket_protocol import has_waiting_message, socket_wait
from service.errors import Refusal, StorageError
from service.protocol import messages
from service.protocol.records import read_opening
from service.streams.connections.connection import Connection
from service.streams.connections.listener import EventCursor, Listener
from service.streams.connections.producer import Producer, read_replies
from service.streams.gateways.dispatcher import Dispatcher
from service.streams.gateways.gateway import Gateway
from service.streams.stream import Stream

_FAREWELL_SECONDS = 2.0  # for a dismissed client to read its last messages
_LONG_SECONDS = 0.01
_PILE_BYTES = 4 << 20  # past which no more frames are taken together
_TURN_SECONDS = 0.0005  # of work on one producer's frames, before the others get the loop

router = APIRouter(prefix="/v1")


@router.websocket("/streams/{name}/ingest")
async def ingest(
    socket: WebSocket, name: str, node: TheNode, producer: str = "", seq_offset: str = "0"
) -> None:
    """Take a producer's frames for a stream, and send the replies that it asks for."""
    await socket.accept()
    async with _explaining(socket):
        replies = read_replies(",".join(socket.query_params.getlist("reply")))
        offset = _whole_number("seq_offset", seq_offset, least=0)

        async def attach() -> tuple[Stream, Producer]:
            stream = await node.placement.take(name, producer)
            stream.attach(client := Producer(producer, replies, offset))
            client.socket_wait = socket_wait(socket.scope)
            return stream, client

        first, attaching = asyncio.create_task(socket.receive()), asyncio.create_task(attach())
        try:
            await asyncio.wait([first, attaching], return_when=asyncio.FIRST_COMPLETED)
            # A producer that gave up waiting may have got in elsewhere, where this attempt would displace it.
            if attaching.done() or first.result()["type"] == "websocket.receive":
                stream, client = await attaching
                try:
                    await _converse(
                        client,
                        _take_frames(socket, first, stream, client),
                        _reply(socket, client, stream.audience.progress),
                    )
                finally:
                    stream.detach(client)
        finally:
            first.cancel()
            attaching.cancel()


@router.websocket("/ingest")
async def ingest_many(socket: WebSocket, node: TheNode, producer: str = "") -> None:
    """Take a gateway's frames for many streams, and send the replies that it asks for."""
    await socket.accept()
    async with _explaining(socket):
        replies = read_replies(",".join(socket.query_params.getlist("reply")))
        if (opening := _content(await socket.receive())) is None:
            return
        client = Gateway(producer, replies, read_opening(opening))
        client.socket_wait = socket_wait(socket.scope)
        dispatcher = Dispatcher(client, node.placement, node.committer)
        first, opened = asyncio.create_task(socket.receive()), asyncio.create_task(dispatcher.open())
        try:
            await asyncio.wait([first, opened], return_when=asyncio.FIRST_COMPLETED)
            if opened.done() or _content(first.result()) is not None:  # as in `ingest`
                await opened
                await _converse(
                    client, _dispatch(socket, first, dispatcher), _reply(socket, client, client.progress)
                )
        finally:
            first.cancel()
            opened.cancel()
            dispatcher.close()


@router.websocket("/streams/{name}/watch")
async def watch_stream(socket: WebSocket, name: str, node: TheNode, every: str = "1") -> None:
    """Send a stream's events and estimates to a listener."""
    async with _explaining(socket):
        # The start is fixed before the client knows that it is connected, so it misses nothing from then on.
        cursor = EventCursor(node.store, await node.store.last_event_id(), name)
        stream = node.streams.get(name)
        client = Listener(cursor, _whole_number("every", every, least=1))
        stream.listeners.add(client)
        try:
            await node.placement.greet(name, client)
            await socket.accept()
            await _converse(client, _until_closed(socket), _send_to_listener(socket, client))
        finally:
            stream.listeners.discard(client)


@router.websocket("/events/watch")
async def watch_events(socket: WebSocket, node: TheNode, after: str = "") -> None:
    """Send the events of all streams, from the id `after` or from now on."""
    async with _explaining(socket):
        start = _whole_number("after", after, least=0) if after else await node.store.last_event_id()
        await socket.accept()
        await _converse(
            Connection(), _until_closed(socket), _send_all(socket, EventCursor(node.store, start).follow())
        )


@asynccontextmanager
async def _explaining(socket: WebSocket) -> AsyncIterator[None]:
    """Turn a refusal into an error message and a close code: browsers hide why a handshake failed."""
    with suppress(WebSocketDisconnect):
        try:
            yield
        except Refusal as refusal:
            await _close(socket, refusal, 4000 + refusal.status)
        except StorageError as error:
            await _close(socket, Refusal("storage_failed", str(error)), 4503)


async def refuse(socket: WebSocket, refusal: Refusal) -> None:
    """Tell a client why its socket is refused, and close it."""
    async with _explaining(socket):
        raise refusal


async def _close(socket: WebSocket, refusal: Refusal, code: int) -> None:
    # RuntimeError is how both Starlette and uvicorn say that the socket is closed already.
    with suppress(TimeoutError, RuntimeError):
        async with asyncio.timeout(_FAREWELL_SECONDS):
            if socket.application_state is WebSocketState.CONNECTING:
                await socket.accept()
            await socket.send_text(messages.error(refusal))
            await socket.close(code, refusal.code)


async def _converse(
    client: Connection, receive: Coroutine[Any, Any, None], send: Coroutine[Any, Any, None]
) -> None:
    """Run both directions until the client leaves or is dismissed."""
    receiving, sending = asyncio.create_task(receive), asyncio.create_task(send)
    dismissed = asyncio.create_task(client.dismissed.wait())
    tasks = (receiving, sending, dismissed)
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if client.farewell:
            receiving.cancel()
            await asyncio.wait([sending], timeout=_FAREWELL_SECONDS)
            raise client.farewell
        await (receiving if receiving.done() else sending)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _take_frames(
    socket: WebSocket, first: Awaitable[Message], stream: Stream, client: Producer
) -> None:
    """Hand a producer's frames to its stream, and pause so that other streams get their share of time."""
    spent, message = 0.0, await first
    while (frame := _content(message)) is not None:
        await _until_free(stream, client)
        began = time.perf_counter()
        for reading in stream.receive(client, frame):
            # `receive` does not yield while frames are queued, which would starve all other streams.
            # After a long piece of work, the others get the loop for as long.
            spent += time.perf_counter() - began
            if reading:
                await reading
            if spent > _TURN_SECONDS:
                await asyncio.sleep(spent if spent > _LONG_SECONDS else 0)
                spent = 0.0
            await _until_free(stream, client)
            began = time.perf_counter()
        message = await socket.receive()


async def _dispatch(socket: WebSocket, first: Awaitable[Message], dispatcher: Dispatcher) -> None:
    """Hand a gateway's frames to its streams. Those that have piled up go together, which is quicker."""
    message, size = await first, 0
    frames: list[str | bytes] = []
    while (frame := _content(message)) is not None:
        frames.append(frame)
        if (size := size + len(frame)) > _PILE_BYTES or not await has_waiting_message(socket.scope):
            await dispatcher.receive(frames)
            frames, size = [], 0
        message = await socket.receive()
    await dispatcher.receive(frames)
    await dispatcher.finish()


def _content(message: Message) -> str | bytes | None:
    """The frame in a message, or None if the client has left."""
    text: str | None = message.get("text")
    return message.get("bytes") if text is None else text


async def _until_free(stream: Stream, client: Producer) -> None:
    """Wait until the stream can take more samples and the producer has room for more replies."""
    while stream.busy or client.congested:
        stream.audience.progress.clear()
        await stream.audience.progress.wait()


async def _reply(socket: WebSocket, client: Producer, progress: asyncio.Event) -> None:
    """Send a producer its replies as they become ready, and set `progress` after each."""
    connected = True
    while await client.has_news():
        for message in client.outgoing():
            # A producer may send and close at once. Its frames still count, so this task must not end.
            connected = connected and await _send(socket, message)
            progress.set()


async def _send_to_listener(socket: WebSocket, client: Listener) -> None:
    """Send a listener its messages as they become ready."""
    while await client.has_news():
        await _send_all(socket, client.outgoing())


async def _send_all(socket: WebSocket, outgoing: AsyncIterator[str]) -> None:
    async for message in outgoing:
        if not await _send(socket, message):
            raise WebSocketDisconnect
        await asyncio.sleep(0)


async def _send(socket: WebSocket, message: str) -> bool:
    """Send a message, and return False if the client has gone."""
    try:
        await socket.send_text(message)
    except (WebSocketDisconnect, RuntimeError):
        return False
    return True


async def _until_closed(socket: WebSocket) -> None:
    """Read and discard messages until the client leaves, which only a handler that reads can notice."""
    while (await socket.receive())["type"] == "websocket.receive":  # noqa: ASYNC110 (not a poll)
        await asyncio.sleep(0)


def _whole_number(key: str, text: str, least: int) -> int:
    if text.isascii() and text.isdigit() and len(text) < 20 and least <= int(text) <= LARGEST_ID:
        return int(text)
    raise Refusal("bad_request", f"{key} must be a whole number from {least} on, not {text[:40]!r}.")
