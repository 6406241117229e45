"""Keeps a node from taking an empty or another NATS for the store that it has used.

NATS cannot tell of what it has lost, so a store has an id, and that is remembered elsewhere: in the settings,
in the node's data folder, and by the nodes that are running.
"""

import base64
import hashlib
import json
import logging
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, urlsplit

from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from service.errors import StorageError
from service.settings import StorageSettings
from service.storage.jetstream import layout
from service.storage.jetstream.client.connection import NatsConnection, Request, Unavailable, status_of
from service.storage.jetstream.client.stream import NO_MESSAGE, NO_STREAM, with_retries

_WHICH_STORE = "faultwave.store"
_CHECK_SECONDS = 0.3  # short, because a change of server waits for it

logger = logging.getLogger(__name__)


class Guard:
    """Refuses a start on the wrong store, and bars the connection for as long as the store is gone."""

    def __init__(self, connection: NatsConnection, settings: StorageSettings) -> None:
        self._connection, self._settings = connection, settings
        self._id: str | None = None

    async def check_start(self) -> None:
        """Raise unless NATS holds the store that is remembered, if any is. It comes before any write."""
        await layout.wait_for_jetstream(self._connection)
        remembered = {
            "--nats-store names": self._settings.nats_store,
            "a running node uses": await store_in_use(self._connection),
            **{f"{path} names": _read(path) for path in self._notes()},
        }
        found = await store_id(self._connection)
        for witness, expected in remembered.items():
            if expected and expected not in (found, self._settings.nats_lost_store):
                raise StorageError(
                    f"{_gone(expected, found)}, which {witness}. Check --nats and NATS's store_dir, or "
                    f"restore a backup. To start afresh without it, give --nats-lost-store {expected}."
                )

    async def watch(self) -> None:
        """Remember the store that NATS holds now, and from now on let no other be used."""
        self._id = await store_id(self._connection)
        self._connection.vet = self._vet
        await self._connection.subscribe(_WHICH_STORE, self._answer)
        logger.info("The store in NATS has the id %s.", self._id)
        try:
            for path in self._notes():
                if _read(path) != self._id:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_text(f"{self._id}\n", encoding="ascii")
        except OSError as error:
            if not self._settings.nats_store:
                logger.warning(
                    "The store's id cannot be noted in %s (%s), so a later start might not notice its loss. "
                    "Give --nats-store %s.",
                    self._settings.data,
                    error.strerror,
                    self._id,
                )

    async def check(self) -> None:
        """See again whether the store is there."""
        await self._vet(self._connection.unvetted_client)

    async def _vet(self, client: Client) -> None:
        try:
            found = await _ask_id(self._connection, client, _CHECK_SECONDS)
        except Unavailable:
            return  # as in an election, which says nothing about the store
        barred = None
        if found != self._id:
            barred = (
                f"{_gone(self._id, found)}, which this node uses. Bring it back, or start every node again "
                f"with --nats-lost-store {self._id}."
            )
            if barred != self._connection.barred:
                logger.error("%s", barred)
        self._connection.barred = barred

    async def _answer(self, question: Msg) -> None:
        with suppress(errors.Error, OSError):
            await question.respond(str(self._id).encode())

    def _notes(self) -> list[Path]:
        """Return a file for each listed server, so that one folder may serve for several NATS."""
        addresses = [urlsplit(url) for url in self._settings.nats_servers]
        folder = self._settings.data.expanduser() / "nats-stores"
        return [folder / quote(f"{each.hostname}_{each.port or 4222}", safe="") for each in addresses]


async def store_in_use(connection: NatsConnection) -> str | None:
    """Return the id of the store that a running node uses, or None if no node answers."""
    with suppress(Unavailable):
        (answer,) = await connection.ask([Request(_WHICH_STORE, b"")], seconds=1)
        return None if status_of(answer) else answer.data.decode()
    return None


async def store_id(connection: NatsConnection) -> str | None:
    """Return the id of the store that NATS holds, or None if it holds none."""
    return await with_retries(connection, lambda: _ask_id(connection, connection.client, 2.0))


async def _ask_id(connection: NatsConnection, client: Client, seconds: float) -> str | None:
    query = json.dumps({"last_by_subj": layout.MARKER}).encode()
    async with connection.time_limit(2 * seconds):
        reply = await client.request(f"$JS.API.STREAM.MSG.GET.KV_{layout.STATE}", query, seconds)
    answer = json.loads(reply.data)
    if error := answer.get("error"):
        if error.get("err_code") in (NO_STREAM, NO_MESSAGE):
            return None
        raise connection.unavailable(f"is not ready ({error['description']})")
    # A store that was made without an id is known by when its marker was written, which a backup keeps.
    message = answer["message"]
    marker = json.loads(base64.b64decode(message["data"]))
    return str(marker.get("id") or hashlib.sha256(message["time"].encode()).hexdigest()[:12])


def _gone(expected: str | None, found: str | None) -> str:
    if found:
        return f"NATS holds the store {found} in place of {expected}"
    return f"NATS has lost the store {expected}"


def _read(path: Path) -> str | None:
    try:
        return path.read_text(encoding="ascii", errors="replace").strip()
    except OSError:
        return None
