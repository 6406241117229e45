"""The streams and buckets that Faultwave keeps in JetStream, as in docs/reference/stored-formats.md."""

import asyncio
import base64
import json
import logging
import time
import uuid

from service.errors import StorageError
from service.storage.interface import Document
from service.storage.jetstream.client.connection import NatsConnection, Request
from service.storage.jetstream.client.stream import (
    AFTER_IN_SUBJECT,
    NO_STREAM,
    JetStreamError,
    NatsStream,
    all_of,
    call,
    with_retries,
)

FORMAT = 3  # 2 adds `id_jumps` to the marker, and 3 adds `wait` to a stream's entry

SAMPLES, KEPT, EVENTS = "FAULTWAVE_SAMPLES", "FAULTWAVE_KEPT", "FAULTWAVE_EVENTS"
CONFIG, STATE, FILES = "faultwave_config", "faultwave_state", "faultwave_files"  # buckets
EVENT_STORED = "faultwave.stored"
_PARTITIONS = 8
MARKER = f"$KV.{STATE}.layout"
_NO_PEERS, _NOT_CLUSTERED, _NAME_IN_USE = 10005, 10074, 10058
_START_SECONDS, _PEER_SECONDS = 60.0, 8.0

_COMMON = {"storage": "file", "retention": "limits", "discard": "new", "allow_direct": True}
_BUCKET = {"max_msgs_per_subject": 1, "allow_rollup_hdrs": True, "deny_delete": True}
_STREAMS: dict[str, Document] = {
    KEPT: {"subjects": ["faultwave.kept.>"]},
    EVENTS: {
        "subjects": ["faultwave.events.>"],
        "republish": {"src": "faultwave.events.>", "dest": f"{EVENT_STORED}.>", "headers_only": True},
    },
    f"KV_{CONFIG}": {"subjects": [f"$KV.{CONFIG}.>"], **_BUCKET},
    f"KV_{STATE}": {"subjects": [f"$KV.{STATE}.>"], **_BUCKET},
    f"OBJ_{FILES}": {"subjects": [f"$O.{FILES}.C.>", f"$O.{FILES}.M.>"], "allow_rollup_hdrs": True},
}

logger = logging.getLogger(__name__)


def subject_word(name: str) -> str:
    """Encode any text as one word of a NATS subject or key. A plain name stays as it is."""
    if name.isascii() and name.replace("-", "").replace("_", "").isalnum():
        return name
    return "=" + base64.urlsafe_b64encode(name.encode(errors="surrogatepass")).decode().rstrip("=")


def name_from_word(word: str) -> str:
    """Undo `subject_word`."""
    if not word.startswith("="):
        return word
    return base64.urlsafe_b64decode(f"{word[1:]}==").decode(errors="surrogatepass")


async def prepare(connection: NatsConnection, partitions: int | None = None) -> Document:
    """Create the streams and buckets that are missing. Any number of nodes may do so at once.

    Returns the marker: the stored document that gives the layout's format, its number of partitions, the
    store's id, and whether it was completely created.
    """
    await wait_for_jetstream(connection)
    state = NatsStream(connection, f"KV_{STATE}")
    used = await _config(connection, EVENTS)  # asked first, because it is created later and deleted earlier
    if not await _config(connection, state.name):
        if used:
            raise _lost(state.name)
        await _create(connection, state.name, _STREAMS[state.name])
    first = {
        "format": FORMAT,
        "partitions": partitions or _PARTITIONS,
        "complete": False,
        "id": uuid.uuid4().hex[:12],
    }
    while not (found := await state.last(MARKER)):
        await state.put(Request(MARKER, json.dumps(first).encode(), {AFTER_IN_SUBJECT: "0"}))
    marker: Document = json.loads(found.data)
    if marker["format"] > FORMAT:
        raise StorageError(
            f"The data in NATS have layout {marker['format']}, but this release knows only up to {FORMAT}. "
            "Upgrade faultwave."
        )
    if partitions not in (None, marker["partitions"]):
        raise StorageError(
            f"The data in NATS have {marker['partitions']} partitions, which cannot be changed. "
            "Leave out --nats-partitions."
        )
    streams = streams_of(marker).items()
    await all_of(
        _provide(connection, name, details, may_create=not marker["complete"]) for name, details in streams
    )
    if not marker["complete"]:
        await write_marker(connection, marker := marker | {"complete": True})
    return marker


async def write_marker(connection: NatsConnection, marker: Document) -> None:
    """Replace the document that describes the layout."""
    await NatsStream(connection, f"KV_{STATE}").put(Request(MARKER, json.dumps(marker).encode()))


async def erase(connection: NatsConnection, marker: Document) -> None:
    """Delete all that Faultwave keeps in NATS, given the marker that `prepare` returned.

    The marker goes last, and says until then that what is missing may be made again.
    """
    await write_marker(connection, marker | {"complete": False})
    for name in sorted(streams_of(marker), key=lambda name: name == f"KV_{STATE}"):
        await NatsStream(connection, name).remove()


def streams_of(marker: Document) -> dict[str, Document]:
    """Return what is particular to each JetStream stream of a layout, by name."""
    return _STREAMS | {
        f"{SAMPLES}_{number}": {"subjects": [f"faultwave.samples.{number}.*"], "allow_atomic": True}
        for number in range(marker["partitions"])
    }


def _lost(name: str) -> StorageError:
    return StorageError(f"NATS has lost the stream {name}. Restore it from a backup.")


async def wait_for_jetstream(connection: NatsConnection) -> None:
    """Wait until JetStream answers. Servers that have just started must first elect a leader."""
    if not connection.client._server_info.get("jetstream") and not connection.client._server_info.get(
        "cluster"
    ):
        raise StorageError("The NATS server runs without JetStream. Start it with --jetstream.")
    await with_retries(connection, lambda: call(connection, "STREAM.NAMES"), _START_SECONDS)


async def _config(connection: NatsConnection, name: str) -> Document | None:
    try:
        config: Document = (await call(connection, f"STREAM.INFO.{name}"))["config"]
    except JetStreamError as refusal:
        if refusal.code != NO_STREAM:
            raise
        return None
    return config


async def _provide(connection: NatsConnection, name: str, details: Document, may_create: bool) -> None:
    """Make sure that a JetStream stream exists, with three replicas where the servers allow it."""
    config = await _config(connection, name)
    if not config and not may_create:
        raise _lost(name)
    config = config or await _create(connection, name, details)
    if config["num_replicas"] < 3 and connection.client._server_info.get("cluster"):
        try:
            await call(connection, f"STREAM.UPDATE.{name}", config | {"num_replicas": 3}, seconds=10)
        except JetStreamError:
            logger.warning(
                "%s has %d replicas, so it does not outlast the loss of a NATS server. "
                "Start a node again when three servers run.",
                name,
                config["num_replicas"],
            )


async def _create(connection: NatsConnection, name: str, details: Document) -> Document:
    """Create a JetStream stream with as many replicas as can be had, up to three, and return its
    configuration.
    """
    replicas, deadline = 3, time.monotonic() + _PEER_SECONDS
    while True:
        config = {"name": name, "num_replicas": replicas, **_COMMON, **details}
        try:
            await call(connection, f"STREAM.CREATE.{name}", config, seconds=5)
            return config
        except JetStreamError as refusal:
            if refusal.code == _NAME_IN_USE and (existing := await _config(connection, name)):
                return existing
            if refusal.code not in (_NO_PEERS, _NOT_CLUSTERED) or replicas == 1:
                raise
            if refusal.code == _NOT_CLUSTERED or time.monotonic() > deadline:
                replicas -= 1
            else:
                await asyncio.sleep(0.25)  # the third server may be starting
