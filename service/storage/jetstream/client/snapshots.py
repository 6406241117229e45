"""Copies a JetStream stream to another NATS, by JetStream's own backup and restore.

That keeps its messages' positions and times, and its consumers.
"""

import asyncio
import time
import uuid
from contextlib import suppress

import msgspec

from service.errors import StorageError
from service.storage.interface import Document
from service.storage.jetstream.client.connection import NatsConnection, Request, status_of
from service.storage.jetstream.client.stream import NatsStream, answer_of, call

_CHUNK_BYTES = 128 << 10
_NO_RESPONDERS = "503"
_SECONDS, _SLOWEST = 30.0, 1e6  # for a step, and bytes a second


async def copy_stream(source: NatsConnection, target: NatsConnection, name: str) -> None:
    """Replace a stream of the target by the source's. Nothing may write to either meanwhile."""
    await NatsStream(target, name).remove()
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
    """Wait until each replica of a stream has all its messages. Nothing may write to it meanwhile.

    A leader calls a new replica current before that has even asked for the messages, so its word is not
    enough, and the replicas are asked themselves.
    """
    info = await call(connection, f"STREAM.INFO.{name}")
    replicas, state = info["config"]["num_replicas"], info["state"]
    deadline = time.monotonic() + 2 * _SECONDS + state["bytes"] / _SLOWEST
    complete: set[str] = set()
    while replicas > 1 and len(complete) < replicas:
        if time.monotonic() > deadline:
            raise StorageError(
                f"{name} is copied, but its replicas do not catch up. Check the servers' logs."
            )
        with suppress(StorageError):  # a replica that has only just been added may not answer
            server, messages = await _count_on_any_replica(connection, name)
            if messages == state["messages"]:
                complete.add(server)
        await asyncio.sleep(0.05)


async def _count_on_any_replica(connection: NatsConnection, name: str) -> tuple[str, int]:
    """Return the name of a server that has a replica of the stream, and how many messages it holds.

    NATS puts a consumer of one replica on any such server, where it counts the messages that await it.
    """
    config = {
        "name": uuid.uuid4().hex,
        "num_replicas": 1,
        "mem_storage": True,
        "ack_policy": "none",
        "inactive_threshold": int(_SECONDS * 1e9),  # NATS removes it then, if we cannot
    }
    consumer = f"{name}.{config['name']}"
    info = await call(connection, f"CONSUMER.CREATE.{consumer}", {"stream_name": name, "config": config})
    await call(connection, f"CONSUMER.DELETE.{consumer}")
    return info["cluster"]["leader"], info["num_pending"]


async def _ask(connection: NatsConnection, subject: str, data: bytes, seconds: float = _SECONDS) -> Document:
    """Make a request that must not arrive twice.

    It is sent again only if nobody listened, as happens until a new subject is known to all the servers.
    """
    deadline = time.monotonic() + _SECONDS
    while True:
        (answer,) = await connection.ask([Request(subject, data)], seconds)
        if status_of(answer) != _NO_RESPONDERS or time.monotonic() > deadline:
            break
        await asyncio.sleep(0.05)
    if answer.data.startswith(b"-ERR"):
        raise StorageError(f"NATS refused a part of a stream: {answer.data.decode(errors='replace')}.")
    return answer_of(connection, answer)
