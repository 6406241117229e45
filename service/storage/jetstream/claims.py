"""Decides which node does a task for an event.

Each task has a durable consumer of the events. JetStream hands an event to one node, and to another if that
one dies.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from nats.aio.msg import Msg

from service.errors import StorageError
from service.storage.jetstream.client.connection import ANSWER_SECONDS, NatsConnection
from service.storage.jetstream.client.stream import JetStreamError, call
from service.storage.jetstream.layout import EVENTS

_SILENCE_SECONDS = 5  # of the node that has an event, after which another gets it
_NO_CONSUMER = 10014


@asynccontextmanager
async def claim(connection: NatsConnection, task: str, position: int) -> AsyncIterator[bool]:
    """Implement `Store.claim`: hold the event while the block runs, and acknowledge it afterwards."""
    while True:
        try:
            message = await _wait_for_event(connection, task, position)
            break
        except StorageError:
            await asyncio.sleep(0.5)
    if not message:
        yield False
        return
    working = asyncio.create_task(_keep_claim(connection, message))
    try:
        yield True
    finally:
        working.cancel()
    with suppress(StorageError):  # at worst, another node does it again
        async with connection.time_limit(ANSWER_SECONDS):
            await message.ack_sync()


async def _wait_for_event(connection: NatsConnection, task: str, position: int) -> Msg | None:
    """Wait until this node is handed the event. Return None once another node has dealt with it."""
    while await _done_until(connection, task, position) < position:
        async with connection.time_limit(60):
            queue = await connection.client.jetstream().pull_subscribe_bind(task, EVENTS)
            try:
                with suppress(TimeoutError):
                    while True:
                        (message,) = await queue.fetch(1, timeout=0.5)
                        if message.metadata.sequence.stream == position:
                            return message
                        if message.metadata.sequence.stream > position:
                            await message.nak()
                            return None
                        await message.ack()  # this node has been through it, so there is nothing to do
            finally:
                await queue.unsubscribe()
    return None


async def _done_until(connection: NatsConnection, task: str, position: int) -> int:
    """Return the position up to which a task is done.

    A task without a consumer gets one that starts at this event.
    """
    try:
        return int((await call(connection, f"CONSUMER.INFO.{EVENTS}.{task}"))["ack_floor"]["stream_seq"])
    except JetStreamError as refusal:
        if refusal.code != _NO_CONSUMER:
            raise
    config = {
        "durable_name": task,
        "deliver_policy": "by_start_sequence",
        "opt_start_seq": position,
        "ack_policy": "explicit",
        "ack_wait": _SILENCE_SECONDS * 10**9,
        "max_ack_pending": 1,
        "headers_only": True,
    }
    await call(
        connection, f"CONSUMER.CREATE.{EVENTS}.{task}", {"stream_name": EVENTS, "config": config}, seconds=5
    )
    return 0


async def _keep_claim(connection: NatsConnection, message: Msg) -> None:
    """Keep telling JetStream that this node is at work, so that it does not hand the event to another."""
    while True:
        await asyncio.sleep(_SILENCE_SECONDS / 4)
        await connection.tell(message.reply, Msg.Ack.Progress)
