"""Copies an installation, from SQLite or from another NATS, into an empty NATS. The source stays as it is."""

import hashlib
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace

from faultwave import FaultwaveError
from faultwave.text import read_json
from service.cluster.messenger import EVERYONE, Messenger
from service.models import registry as models
from service.settings import StorageSettings
from service.storage.interface import Batch, Block, Document, Store
from service.storage.jetstream import layout
from service.storage.jetstream.client.connection import NatsConnection
from service.storage.jetstream.client.snapshots import copy_stream, wait_for_replicas
from service.storage.jetstream.client.stream import all_of
from service.storage.jetstream.events import identity
from service.storage.jetstream.guard import store_id, store_in_use
from service.storage.jetstream.store import JetStreamStore
from service.storage.sqlite import SqliteStore
from service.streams import registry as streams

_PAGE = 500
_LONGEST_GAP = 1000  # of unused event ids that are left out one by one


@dataclass
class Copied:
    """How much a migration has copied."""

    models: int = 0
    streams: int = 0
    samples: int = 0
    events: int = 0


class _Source(SqliteStore):
    """The SQLite store, with ways to list what the storage interface gives only by name."""

    async def column(self, query: str) -> list[str]:
        return [row[0] for row in await self._select(query)]

    async def id_jumps(self) -> list[tuple[int, int]]:
        """Return the jumps that restores made in the event ids, as `EventIds` takes them.

        The last may lead to an id that no event has yet.
        """
        ids = "SELECT id FROM events UNION SELECT seq + 1 FROM sqlite_sequence WHERE name = 'events'"
        pairs = f"SELECT lag(id, 1, 0) OVER (ORDER BY id) AS previous, id FROM ({ids})"
        jumped = "id - previous > iif(id IN (SELECT id FROM events), ?, 1)"
        jumps, skipped = [], 0
        for previous, first in await self._select(f"SELECT * FROM ({pairs}) WHERE {jumped}", _LONGEST_GAP):
            skipped += first - previous - 1
            jumps.append((first - skipped, first))
        return jumps

    async def keyed_events(self) -> AsyncIterator[tuple[int, str, str, Document]]:
        after, query = 0, "SELECT id, log, key, body FROM events WHERE id > ? ORDER BY id LIMIT ?"
        while rows := await self._select(query, after, _PAGE):
            for after, log, key, body in rows:
                yield after, log, key, read_json(body)

    async def copy_tiles(self, target: Store, log: str) -> None:
        for (shelf,) in await self._select("SELECT DISTINCT shelf FROM tiles WHERE log = ?", log):
            await target.put_tiles(await self.tiles(log, shelf, 0, 2**63 - 1))

    async def copy_clipped(self, target: JetStreamStore) -> None:
        for log in await self.column("SELECT DISTINCT log FROM clipped"):
            async for block in self._blocks(["clipped"], log, 0, 2**62):
                await target.archive.add(log, block)


async def migrate(settings: StorageSettings, progress: Callable[[str], None]) -> Copied:
    """Copy the installation in `settings.data` into NATS. A migration that was cut short may be repeated."""
    folder = settings.data.expanduser()
    if not (folder / "faultwave.db").is_file():
        raise FaultwaveError(f"{folder} has no faultwave.db. Give --data the folder that the service used.")
    async with AsyncExitStack() as stack:
        source = _Source(folder)
        stack.push_async_callback(source.close)
        connection = await _connect(stack, settings)
        unused = await store_id(connection)  # nodes that have run on it may remember its id
        marker = await _begin(connection, settings.nats_partitions, unused)
        marker |= {"id_jumps": await source.id_jumps()}
        copied = await _copy(source, JetStreamStore(connection, marker), progress)
        await layout.write_marker(connection, marker)
        return copied


async def migrate_nats(old: StorageSettings, new: StorageSettings, progress: Callable[[str], None]) -> Copied:
    """Copy the store in one NATS into another, where it keeps its id."""
    async with AsyncExitStack() as stack:
        source, target = await _connect(stack, old), await _connect(stack, new)
        if not (source_id := await store_id(source)):
            raise FaultwaveError("The NATS of --from-nats holds no store. Give the one that the nodes used.")
        if source_id == await store_id(target):
            raise FaultwaveError("The NATS of --nats already holds this store. Give one that is empty.")
        marker = await layout.prepare(source, new.nats_partitions)
        if marker.get("migrating"):
            raise FaultwaveError("A migration into the NATS of --from-nats was cut short. Finish that first.")
        copied = await _count(JetStreamStore(source, marker))
        await _begin(target, marker["partitions"])
        # The bucket with the marker comes last, so that no node starts on a part of the store.
        names = sorted(layout.streams_of(marker), key=lambda name: name == f"KV_{layout.STATE}")
        for name in names:
            progress(f"Copying {name}")
            await copy_stream(source, target, name)
        progress("Adding replicas")
        await layout.prepare(target)
        await all_of(wait_for_replicas(target, name) for name in names)
        return copied


async def _count(store: JetStreamStore) -> Copied:
    await store.configuration.catch_up()
    copied, after = Copied(len(await store.entries(models.SECTION))), 0
    for entry in (await store.entries(streams.SECTION)).values():
        copied.streams += not entry["deleted"]
        async for block in store.samples(entry["log"]):
            copied.samples += len(block.samples)
    while events := await store.events(after, _PAGE):
        copied.events, after = copied.events + len(events), events[-1]["id"]
    return copied


async def _connect(stack: AsyncExitStack, settings: StorageSettings) -> NatsConnection:
    """Connect to a NATS on which no node runs."""
    connection = NatsConnection(settings)
    stack.push_async_callback(connection.close)
    await connection.open()
    await layout.wait_for_jetstream(connection)
    if await store_in_use(connection) or await Messenger(connection).ask(EVERYONE, "present", 2.0):
        raise FaultwaveError("Nodes are running on this NATS. Stop them, migrate, and start them again.")
    return connection


async def _begin(connection: NatsConnection, partitions: int | None, keep_id: str | None = None) -> Document:
    """Make the layout afresh, marked as the target of a migration. Return the marker to write at the end."""
    await _erase_unused(connection)
    marker = await layout.prepare(connection, partitions)
    marker["id"] = keep_id or marker["id"]
    # Until the end, this keeps nodes from starting, and lets a second attempt begin afresh.
    await layout.write_marker(connection, marker | {"migrating": True})
    return marker


async def _erase_unused(connection: NatsConnection) -> None:
    """Erase the layout in NATS, so that it can be made afresh. Refuse if it holds data."""
    marker = await layout.prepare(connection)
    if not marker.get("migrating"):
        target = JetStreamStore(connection, marker)
        if any((await target.configuration.catch_up()).values()) or await target.last_event_id():
            raise FaultwaveError(
                "This NATS already holds models, streams or events. Migrate into one that does not."
            )
    await layout.erase(connection, marker)


async def _copy(source: _Source, target: JetStreamStore, progress: Callable[[str], None]) -> Copied:
    copied = Copied(len(await source.entries(models.SECTION)))
    progress("Copying the models")
    for key in await source.column("SELECT key FROM blobs"):
        await target.put_blob(key, await source.blob(key) or b"")
    progress("Copying the events, and the samples around alarms")
    copied.events = await _copy_events(source, target)
    await source.copy_clipped(target)
    for name, entry in (await source.entries(streams.SECTION)).items():
        progress(f"Copying the stream {name}")
        copied.samples += await _copy_log(source, target, entry["log"])
        await source.copy_tiles(target, entry["log"])
        copied.streams += not entry["deleted"]
        if await _digest(source, entry["log"]) != await _digest(target, entry["log"]):
            raise FaultwaveError(f"The samples of {name!r} read back differently from NATS. Migrate again.")
    for section in await source.column("SELECT DISTINCT section FROM entries"):
        for name, value in (await source.entries(section)).items():
            await target.put_entry(section, name, value)
    return copied


async def _copy_events(source: _Source, target: JetStreamStore) -> int:
    """Copy the events with their ids, by which alarms and listeners know them. Return their number."""
    count = last = 0
    ids = target.event_log.ids
    async for event_id, log, key, event in source.keyed_events():
        for unused in range(ids.position_of(last) + 1, ids.position_of(event_id)):
            await target.event_log.leave_out(ids.id_at(unused))
        if clip := await source.clip(event_id):
            await target.archive.add_clip(identity(log, key), clip)
        if await target.event_log.record(identity(log, key), event, commit=0) != event_id:
            raise FaultwaveError(
                f"Event {event_id} got another id. Stop what else writes to NATS, and retry."
            )
        count, last = count + 1, event_id
    return count


async def _copy_log(source: Store, target: Store, log: str) -> int:
    """Copy a log's samples and its checkpoint. Return the number of samples."""
    head = await source.head(log)
    count = position = 0
    last = Batch(
        log=log, expected=0, next_seq=head.next_seq, keep_from=head.keep_from, checkpoint=head.checkpoint
    )

    async def append(batch: Batch) -> int:
        (outcome,) = await target.append([replace(batch, expected=position)])
        if not outcome:
            raise FaultwaveError("Something else has written to NATS. Stop it, and migrate again.")
        return outcome.position

    async for block in source.samples(log):
        blocks = [Block(block.seq, block.samples)]
        position = await append(replace(last, next_seq=block.end, blocks=blocks, channels=block.channels))
        count += len(block.samples)
    if head.position:
        await append(last)
    return count


async def _digest(store: Store, log: str) -> bytes:
    digest = hashlib.sha256()
    async for block in store.samples(log):
        digest.update(block.samples.tobytes())
    return digest.digest()
