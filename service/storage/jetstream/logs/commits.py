"""Appends to logs and finds their heads. Each log is a subject in one of the partitions.

A batch is committed once its record is stored. The record carries the batch's events, which are then
published in the event log, and the head is saved to say so. If the writer dies in between, whoever reads the
head next does the rest.
"""

import zlib
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import NamedTuple

from faultwave.text import read_json
from service.storage.interface import Appended, Batch, Document, Head, StoredBlock
from service.storage.jetstream.client.connection import NatsConnection, Request
from service.storage.jetstream.client.pages import StoredMessage
from service.storage.jetstream.client.stream import (
    AFTER_IN_SUBJECT,
    all_of,
    put_all,
    put_atomically,
    with_retries,
)
from service.storage.jetstream.events import EventLog, identity
from service.storage.jetstream.logs.archive import Archive, Span
from service.storage.jetstream.logs.heads import SavedHeads
from service.storage.jetstream.logs.partition import Partition
from service.storage.jetstream.logs.records import Record, record_of, split

# On their way at once. NATS drops what its queue for a stream cannot hold.
_WAVE, _WAVE_BYTES = 1000, 4 << 20
_APPEND_SECONDS = 1.0  # after which the caller hears of a failure, so that the node is no longer ready


class _Write(NamedTuple):
    """A batch that is encoded and ready to be sent to its partition."""

    batch: Batch
    partition: Partition
    record: Record
    messages: list[bytes]

    def requests(self, expected: int) -> list[Request]:
        """Return the messages, on the condition that the log's subject ends at the position `expected`."""
        first, *rest = self.messages
        subject = self.partition.subject(self.batch.log)
        return [
            Request(subject, first, {AFTER_IN_SUBJECT: str(expected)}),
            *(Request(subject, each) for each in rest),
        ]


class CommitLogs:
    """The logs of all streams, spread over the partitions by a hash of their names."""

    def __init__(
        self, connection: NatsConnection, events: EventLog, archive: Archive, partitions: int
    ) -> None:
        self.partitions = [Partition(connection, number, archive) for number in range(partitions)]
        self.saved_heads = SavedHeads(connection)
        self._connection, self._events, self._archive = connection, events, archive
        # Of each log's last append here: its position, its checkpoint, and the position of that checkpoint.
        self._written: dict[str, tuple[int, Document, int]] = {}

    def partition_of(self, log: str) -> Partition:
        return self.partitions[zlib.crc32(log.encode()) % len(self.partitions)]

    async def append(self, batches: Sequence[Batch]) -> list[Appended | None]:
        writes = [self._prepare(batch) for batch in batches]
        return await with_retries(self._connection, lambda: self._append(writes), _APPEND_SECONDS)

    async def _append(self, writes: list[_Write]) -> list[Appended | None]:
        """Send the ordinary writes in bulk, and then finish one by one those that failed or need more."""
        positions: dict[int, int | None] = {}
        for wave in _waves(writes):
            requests = [writes[index].requests(writes[index].batch.expected)[0] for index in wave]
            positions.update(zip(wave, await put_all(self._connection, requests), strict=True))
        outcomes = [
            Appended(position, []) if (position := positions.get(index)) else None
            for index in range(len(writes))
        ]
        rest = [index for index, write in enumerate(writes) if write.batch.events or not outcomes[index]]
        finished = (
            await all_of(self._finish(writes[index], positions.get(index)) for index in rest) if rest else []
        )
        for index, outcome in zip(rest, finished, strict=True):
            outcomes[index] = outcome
        # Only now, so that after a failure the same batches give the same messages.
        for (batch, _, record, _), outcome in zip(writes, outcomes, strict=True):
            if outcome:
                self._written[batch.log] = outcome.position, batch.checkpoint, record.base or outcome.position
        return outcomes

    async def head(self, log: str) -> Head:
        return await with_retries(self._connection, lambda: self._head(log))

    async def samples(self, log: str, start: int) -> AsyncIterator[StoredBlock]:
        """Yield a log's samples from `start` to where it ends now."""
        last, head = await with_retries(self._connection, lambda: self._end(log))
        if start < head.next_seq:
            wanted = Span(start, head.next_seq)
            async for block in self.partition_of(log).samples(log, wanted, head.keep_from, last):
                yield block

    async def drop(self, log: str) -> None:
        """Drop a log. Its records can no longer be read, and leave the disk with the others of their age."""
        self._written.pop(log, None)
        await self.saved_heads.drop(log)

    def _prepare(self, batch: Batch) -> _Write:
        """Encode a batch. An unchanged checkpoint is replaced by the position of the record that has it."""
        position, checkpoint, base = self._written.get(batch.log, (0, {}, 0))
        unchanged = position == batch.expected and checkpoint == batch.checkpoint
        record = record_of(batch, self._connection.name, base if unchanged else 0)
        return _Write(batch, self.partition_of(batch.log), record, split(record, self._connection.largest))

    async def _finish(self, write: _Write, position: int | None) -> Appended | None:
        """Commit a write unless it has a position already, and publish its events."""
        if not (position := position or await self._commit(write)):
            return None
        if not write.batch.events:
            return Appended(position, [])
        head = _head_of(position, write.record, write.batch.checkpoint)
        return Appended(position, await self._publish(write.batch.log, write.record, head))

    async def _commit(self, write: _Write) -> int | None:
        """Store one record and return its position, or None if the log is not where the writer expects.

        This is the slow path, for a log that may be new, dropped or wholly pruned, or hold this record
        already.
        """
        log, expected, stream = write.batch.log, write.batch.expected, write.partition.stream
        for _ in range(3):
            await write.partition.last(log)  # so that a part of this record is not taken for the whole
            if later := await stream.next(write.partition.subject(log), expected + 1):
                return later.position + len(write.messages) - 1 if later.data == write.messages[0] else None
            if not await stream.at(expected):
                saved = await self.saved_heads.read(log)
                if saved.dropped or saved.head.position != expected:
                    return None
                requests = write.requests(0)
            else:
                requests = write.requests(expected)
            if position := await put_atomically(self._connection, requests):
                return position
        raise self._connection.unavailable("keeps refusing a commit")

    async def _publish(self, log: str, record: Record, head: Head) -> list[Document]:
        """Store a record's clips and events, save its head, and return the events that no other commit
        stored.
        """
        recorded = []
        for key, event, clip in record.events():
            if clip:  # first, so that it is there when anyone hears of the event
                await self._archive.add_clip(identity(log, key), clip)
            if event_id := await self._events.record(identity(log, key), event, head.position):
                recorded.append({"id": event_id, **event})
        await self.saved_heads.save(log, head)
        return recorded

    async def _last(self, log: str) -> tuple[StoredMessage | None, Head]:
        """Return a log's last message, unless its saved head is as late or it is dropped, and that head."""
        # In this order, because a head is saved before its records are pruned.
        last = await self.partition_of(log).last(log)
        saved = await self.saved_heads.read(log)
        return None if saved.dropped or not last or saved.head.position >= last.position else last, saved.head

    async def _end(self, log: str) -> tuple[StoredMessage | None, Head]:
        """Return what `_last` does, but with the present head, which may lack its checkpoint."""
        last, saved = await self._last(log)
        return last, _head_of(last.position, await self.partition_of(log).record(last), {}) if last else saved

    async def _head(self, log: str) -> Head:
        last, saved = await self._last(log)
        if not last:
            return saved
        partition = self.partition_of(log)
        record = await partition.record(last)
        if not record.base:
            checkpoint = read_json(record.checkpoint)
        elif record.base <= saved.position:
            checkpoint = saved.checkpoint
        else:
            checkpoint = read_json(
                (await partition.record(await partition.stream.at(record.base))).checkpoint
            )
        head = _head_of(last.position, record, checkpoint)
        if record.outbox:
            await self._publish(log, record, head)
        return head


def _head_of(position: int, record: Record, checkpoint: Document) -> Head:
    return Head(position, record.next_seq, checkpoint, record.keep_from, record.writer, record.note)


def _waves(writes: Sequence[_Write]) -> Iterator[list[int]]:
    """Yield groups of the writes to send at once, by index.

    Only ordinary writes are included: one message, to a log that has begun.
    """
    wave: list[int] = []
    size = 0
    for index, write in enumerate(writes):
        if write.batch.expected and len(write.messages) == 1:
            wave.append(index)
            size += len(write.messages[0])
        if wave and (len(wave) == _WAVE or size > _WAVE_BYTES or index == len(writes) - 1):
            yield wave
            wave, size = [], 0
