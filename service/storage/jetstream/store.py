"""The storage interface, put together from the parts of this package."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, AbstractContextManager
from functools import partial
from typing import Self

from service.errors import StorageError
from service.settings import StorageSettings
from service.storage.interface import Appended, Batch, Clip, Document, Head, Space, StoredBlock, Tile
from service.storage.jetstream import claims as claims
from service.storage.jetstream import layout
from service.storage.jetstream.client.connection import NatsConnection, Request
from service.storage.jetstream.client.stream import StoreFull, put_all, require_room, with_retries
from service.storage.jetstream.entries import Entries
from service.storage.jetstream.event_ids import EventIds
from service.storage.jetstream.events import EventLog
from service.storage.jetstream.files import Files
from service.storage.jetstream.gauge import Gauge
from service.storage.jetstream.guard import Guard
from service.storage.jetstream.logs import pruning
from service.storage.jetstream.logs.archive import Archive, Span
from service.storage.jetstream.logs.commits import CommitLogs
from service.storage.jetstream.logs.tiles import Tiles

logger = logging.getLogger(__name__)


class JetStreamStore:
    """Implements `Store` on JetStream, by handing each call to the part that keeps that kind of data."""

    shared = True

    def __init__(self, connection: NatsConnection, marker: Document, capacity: int | None = None) -> None:
        self.connection = connection
        self.failure: str | None = None  # why the last probe failed
        self.configuration = Entries(connection)
        self.event_log = EventLog(connection, EventIds(marker.get("id_jumps", ())))
        self.archive = Archive(connection)
        self._logs = CommitLogs(connection, self.event_log, self.archive, marker["partitions"])
        self._tiles = Tiles(connection)
        self._files = Files(connection)
        self._guard: Guard | None = None
        self._gauge = Gauge(connection, capacity)

    @classmethod
    async def open(cls, settings: StorageSettings) -> Self:
        """Connect to NATS, create what is missing there, and read the configuration."""
        connection = NatsConnection(settings)
        try:
            await connection.open()
            guard = Guard(connection, settings)
            await guard.check_start()
            marker = await layout.prepare(connection, settings.nats_partitions)
            if marker.get("migrating"):
                raise StorageError(
                    "A migration into NATS is under way or was cut short. Let `faultwave migrate` finish."
                )
            if marker["format"] < layout.FORMAT:  # so that an older release refuses what this one may write
                await layout.write_marker(connection, marker := marker | {"format": layout.FORMAT})
            store = cls(connection, marker, settings.nats_capacity)
            store._guard = guard
            await guard.watch()
            if connection.client._server_info.get("cluster") and not await store._gauge.knows_limit():
                logger.warning(
                    "No limit of NATS is known, and a cluster that runs full cannot be pruned. "
                    "Give --nats-capacity, a tenth below the servers' max_file_store."
                )
            await store.event_log.open()
            await store.configuration.catch_up()
        except BaseException:
            await connection.close()
            raise
        return store

    async def probe(self) -> None:
        """Keep `failure` up to date by writing every second.

        A read would not do, because a leader that has lost its followers goes on answering reads.
        """
        write = partial(put_all, self.connection, [Request(f"$KV.{layout.STATE}.probe", b"")])
        while True:
            began = time.monotonic()
            try:
                if self._guard:
                    await self._guard.check()
                await with_retries(self.connection, write, seconds=1)
            except StorageError as error:
                self.failure, self.connection.unwritable_since = (
                    str(error),
                    self.connection.unwritable_since or began,
                )
            else:
                self.failure, self.connection.unwritable_since = None, 0.0
            await asyncio.sleep(0.25 if self.failure else 1)

    async def append(self, batches: Sequence[Batch]) -> list[Appended | None]:
        return await self._logs.append(batches)

    async def head(self, log: str) -> Head:
        return await self._logs.head(log)

    def samples(self, log: str, start: int = 0) -> AsyncIterator[StoredBlock]:
        return self._logs.samples(log, start)

    def expecting(self, log: str) -> AbstractContextManager[None]:
        """Say that a log's last samples will be read within the block, so that many are read together."""
        partition = self._logs.partition_of(log)
        return partition.read_ahead.expecting(partition.subject(log))

    async def prune(self, before: float) -> None:
        try:
            require_room(self.connection)
            await pruning.prune(self._logs, self.archive, before)
        except StoreFull:
            await pruning.thin(self._logs, self.archive, before)

    async def space(self) -> Space | None:
        return await self._gauge.space()

    async def clip(self, event_id: int) -> Clip | None:
        identity = await self.event_log.identity_of(event_id)
        return await self.archive.clip(identity) if identity else None

    async def clip_samples(self, event_id: int) -> AsyncIterator[StoredBlock]:
        identity = await self.event_log.identity_of(event_id)
        if identity and (clip := await self.archive.clip(identity)):
            log = layout.name_from_word(identity.partition(".")[0])
            async for block in self._logs.partition_of(log).samples(log, Span(clip.start, clip.end)):
                yield block

    async def prune_clips(self, before: float) -> None:
        await self.archive.prune_clips(before)
        await pruning.sweep(self._logs, self.archive)
        await self._files.sweep()

    async def drop(self, log: str) -> None:
        await self._logs.drop(log)
        await self._tiles.drop(log)

    async def put_tiles(self, tiles: Sequence[Tile]) -> None:
        await self._tiles.put(tiles)

    async def tiles(self, log: str, shelf: str, start: int, end: int, most: int | None = None) -> list[Tile]:
        return await self._tiles.read(log, shelf, start, end, most)

    async def prune_tiles(self, shelf: str, before: float) -> None:
        await self._tiles.prune(shelf, before)

    async def events(self, after: int, limit: int, stream: str | None = None) -> list[Document]:
        return await self.event_log.page(after, limit, stream)

    async def last_event_id(self) -> int:
        return await self.event_log.last_id()

    async def wait_for_event(self, after: int) -> None:
        await self.event_log.wait(after)

    def claim(self, task: str, event_id: int) -> AbstractAsyncContextManager[bool]:
        return claims.claim(self.connection, task, self.event_log.ids.position_of(event_id))

    async def entries(self, section: str) -> dict[str, Document]:
        return await self.configuration.section(section)

    async def put_entry(self, section: str, name: str, value: Document) -> None:
        await self.configuration.write(section, name, value)

    async def delete_entry(self, section: str, name: str) -> None:
        await self.configuration.write(section, name, None)

    async def blob(self, key: str) -> bytes | None:
        return await self._files.get(key)

    async def put_blob(self, key: str, content: bytes) -> None:
        await self._files.put(key, content)

    async def delete_blob(self, key: str) -> None:
        await self._files.delete(key)

    async def close(self) -> None:
        await self.connection.close()
