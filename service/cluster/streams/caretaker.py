"""Looks after the streams that no node runs, and releases those that this node need not run."""

import asyncio
import logging
import random
import time

from service.cluster.configuration import SharedConfiguration
from service.cluster.streams.directory import Directory
from service.cluster.streams.inquirer import Inquirer
from service.cluster.streams.ownership import Ownership
from service.cluster.streams.remote import RemoteStream
from service.errors import StorageError
from service.storage.interface import Store
from service.storage.jetstream.client.connection import NatsConnection
from service.storage.jetstream.client.stream import all_of

_RECHECK_SECONDS = 60.0  # between two checks of a stream with no owner, in case word of its producer was lost

logger = logging.getLogger(__name__)


class Caretaker:
    """A stream without an owner must still go stale, and record its changes.

    Every node's caretaker sees to both. If two do so at once, the log takes only the first one's write.
    """

    def __init__(
        self,
        directory: Directory,
        store: Store,
        connection: NatsConnection,
        configuration: SharedConfiguration,
        ownership: Ownership,
        inquirer: Inquirer,
    ) -> None:
        self._directory, self._store, self._connection = directory, store, connection
        self._configuration, self._ownership, self._inquirer = configuration, ownership, inquirer
        self._times_connected = connection.connections

    async def run(self, patience: float) -> None:
        """Go round for ever. A stream is stale after `patience` seconds of silence."""
        while True:
            await asyncio.sleep(min(patience / 4, 0.5))
            try:
                self._notice_reconnection()
                self._release_idle()
                await self._configuration.refresh()
                await self._check_ownerless(patience)
            except StorageError:
                self._forget_silence()

    def _forget_silence(self) -> None:
        """Count silence from now, since a log stands still while NATS is away, whatever its producer does."""
        for stream in self._directory.remote.values():
            stream.known.quiet_since = time.monotonic()
            stream.forget_head()

    def _notice_reconnection(self) -> None:
        """While this node was cut off, others may have taken its streams. A write to each will show it."""
        if self._times_connected != self._connection.connections:
            self._times_connected = self._connection.connections
            self._forget_silence()
            for stream in self._directory.running.values():
                stream.schedule_write()

    def _release_idle(self) -> None:
        for name, stream in list(self._directory.running.items()):
            if stream.idle and not self._ownership.is_moving(name):
                self._ownership.release(stream)

    async def _check_ownerless(self, patience: float) -> None:
        remote = list(self._directory.remote.values())
        owned = await self._inquirer.ask_owners(remote)
        due = [each for each in remote if each.known.name not in owned and each.check_at <= time.monotonic()]

        async def check(stream: RemoteStream) -> None:
            try:
                await self._check(stream, patience)
            except StorageError as error:  # which must not keep the others from being found stale
                known = stream.known
                if self._directory.is_remote(stream):
                    known.quiet_since = time.monotonic()
                    stream.check_at = known.quiet_since + patience
                logger.error("The stream %r runs on no node, and cannot be checked. %s", known.name, error)

        await all_of(map(check, due))

    async def _check(self, stream: RemoteStream, patience: float) -> None:
        """Read the head of a stream for which no node answers, and record what is due."""
        if self._ownership.is_moving(stream.known.name):
            return
        asked, head = stream.owner, await self._store.head(stream.known.log)
        if stream.owner != asked or not self._directory.is_remote(stream):
            return
        if self._ownership.is_moving(stream.known.name):
            return
        stream.update_from_head(head)
        if head.writer not in (asked, self._connection.name):
            return  # that node is asked first
        if stream.is_behind(head):
            await self._ownership.record_change(stream, head)
        elif head.checkpoint["stale"]:
            stream.cached_head = head
            stream.check_at = time.monotonic() + _RECHECK_SECONDS * random.uniform(0.5, 1)
        elif time.monotonic() < (stale_at := stream.known.stale_at(patience)):
            stream.check_at = min(stale_at, time.monotonic() + _RECHECK_SECONDS)
        else:
            await self._store.append([stream.stale_batch(head)])
