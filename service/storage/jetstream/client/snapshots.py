"""Copies a JetStream stream to another NATS, by JetStream's own backup and restore.

That keeps its messages' positions and times, and its consumers.
"""

import asyncio
import time

import msgspec

from service.errors import StorageError
from service.storage.interface import Document
from service.storage.jetstream.client.connection import NatsConnection, Request, status_of
from service.storage.jetstream.client.stream import NatsStream, answer_of, call

_CHUNK_BYTES = 128 << 10
_SECONDS, _SLOWEST = 30.0, 1e6  # for a step, and bytes a second


async def copy_stream(source: NatsConnection, target: NatsConnection, name: str) -> None:
    """Replace a stream of the target by the source's. Nothing may write to either meanwhile."""
    await call(target, f"STREAM.DELETE.{name}", seconds=_SECONDS)
    async with source.time_limit(_SECONDS):
        chunks = await source.client.subscribe(source.client.new_inbox())
    order = {"deliver_subject": chunks.subject, "chunk_size": min(_CHUNK_BYTES, target.largest)}
    snapshot = await _ask(source, f"$JS.API.STREAM.SNAPSHOT.{name}", msgspec.json.encode(order))
    # One replica is possible anywhere, and more can be added.
    stream = {"config": snapshot["config"] | {"num_replicas": 1}, "state": snapshot["state"]}
    restore = await _ask(target, f"$JS.API.STREAM.RESTORE.{name}", msgspec.json.encode(stream))
    while True:
        async with source.time_limit(_SECONDS):
            chunk = await chunks.next_msg(timeout=None)
        if not chunk.data:
            break
        await _ask(target, restore["deliver_subject"], chunk.data)
        if chunk.reply:
            await source.tell(chunk.reply, b"")
    if status_of(chunk) not in ("", "204"):
        raise StorageError(f"NATS broke off the backup of {name} with status {status_of(chunk)}. Try again.")
    await _ask(target, restore["deliver_subject"], b"", _SECONDS + snapshot["state"]["bytes"] / _SLOWEST)
    copied = await NatsStream(target, name).state()
    if any(copied[key] != snapshot["state"][key] for key in ("messages", "last_seq")):
        raise StorageError(
            f"The copy of {name} differs from the original. Stop what writes to it, and retry."
        )


async def wait_for_replicas(connection: NatsConnection, name: str) -> None:
    """Wait until each replica of a stream has all its messages."""
    began = time.monotonic()
    while True:
        info = await call(connection, f"STREAM.INFO.{name}")
        followers = info.get("cluster", {}).get("replicas", [])
        if (
            sum(each["current"] and not each.get("lag") for each in followers)
            >= info["config"]["num_replicas"] - 1
        ):
            return
        if time.monotonic() - began > _SECONDS + info["state"]["bytes"] / _SLOWEST:
            raise StorageError(
                f"{name} is copied, but its replicas do not catch up. Check the servers' logs."
            )
        await asyncio.sleep(0.1)


async def _ask(connection: NatsConnection, subject: str, data: bytes, seconds: float = _SECONDS) -> Document:
    """Make a request that must not be repeated."""
    (answer,) = await connection.ask([Request(subject, data)], seconds)
    if answer.data.startswith(b"-ERR"):
        raise StorageError(f"NATS refused a part of a stream: {answer.data.decode(errors='replace')}.")
    return answer_of(connection, answer)
