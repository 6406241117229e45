"""Each log is a subject of one JetStream stream, and each commit a record on it.

A record is the commit. It carries its events, which are then published apart, and its head is saved in KV
to say so. If its writer dies in between, whoever reads the head next does the rest.
"""

import json
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import aclosing
from typing import NamedTuple

from service.storage.blocks import runs, within
from service.storage.interface import Appended, Batch, Document, Head, StoredBlock
from service.storage.jetstream.archive import Archive, Span
from service.storage.jetstream.checkpoints import Checkpoints
from service.storage.jetstream.events import Events, identity
from service.storage.jetstream.layout import SAMPLES, name_in, token
from service.storage.jetstream.link import Link, Request
from service.storage.jetstream.records import Record, join, place_of, record_of, split
from service.storage.jetstream.stream import AFTER_IN_SUBJECT, NatsStream, Stored, all_of, persevering

# On their way at once. NATS drops what its queue for a stream cannot hold.
_WAVE, _WAVE_BYTES = 1000, 4 << 20
_NEAR = 2048  # samples that are read in vain rather than search further
_RUN_BYTES = 1 << 18


class _Write(NamedTuple):
    batch: Batch
    record: Record
    messages: list[bytes]

    def requests(self, expected: int) -> list[Request]:
        first, *rest = self.messages
        subject = _subject(self.batch.log)
        return [
            Request(subject, first, {AFTER_IN_SUBJECT: str(expected)}),
            *(Request(subject, each) for each in rest),
        ]


class Logs:
    def __init__(self, link: Link, events: Events, archive: Archive) -> None:
        self.stream = NatsStream(link, SAMPLES)
        self.checkpoints = Checkpoints(link)
        self._link, self._events, self._archive = link, events, archive
        # Of each log's last append here: its position, its checkpoint, and the position of that checkpoint.
        self._written: dict[str, tuple[int, Document, int]] = {}

    async def append(self, batches: Sequence[Batch]) -> list[Appended | None]:
        writes = [self._prepare(batch) for batch in batches]
        positions: dict[int, int | None] = {}
        for wave in _waves(writes):
            requests = [writes[index].requests(writes[index].batch.expected)[0] for index in wave]
            positions.update(zip(wave, await self.stream.put_all(requests), strict=True))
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
        for (batch, record, _), outcome in zip(writes, outcomes, strict=True):
            if outcome:
                self._written[batch.log] = outcome.position, batch.checkpoint, record.base or outcome.position
        return outcomes

    async def head(self, log: str) -> Head:
        return await persevering(self._link, lambda: self._head(log))

    async def drop(self, log: str) -> None:
        """Its records can no longer be read, and leave the disk with the others of their age."""
        self._written.pop(log, None)
        await self.checkpoints.drop(log)

    async def names(self) -> set[str]:
        return {
            name_in(each.rpartition(".")[2]) for each in await self.stream.subjects("faultwave.samples.*")
        }

    async def samples(self, log: str, wanted: Span, archived_from: int = 0) -> AsyncIterator[StoredBlock]:
        run: list[StoredBlock] = []
        size = 0
        async for block in self._blocks(log, wanted, archived_from):
            run.append(block)
            if (size := size + block.samples.nbytes) >= _RUN_BYTES:
                for joined in runs(run):
                    yield joined
                run, size = [], 0
        for joined in runs(run):
            yield joined

    async def reached(self, log: str, position: int) -> int | None:
        """The seq at which the log's first record from this position on ends."""
        found = await self.stream.next(_subject(log), position)
        return place_of(found.data)[2] if found else None

    def _prepare(self, batch: Batch) -> _Write:
        position, checkpoint, base = self._written.get(batch.log, (0, {}, 0))
        unchanged = position == batch.expected and checkpoint == batch.checkpoint
        record = record_of(batch, self._link.name, base if unchanged else 0)
        return _Write(batch, record, split(record, self._link.largest))

    async def _finish(self, write: _Write, position: int | None) -> Appended | None:
        if not (position := position or await self._commit(write)):
            return None
        if not write.batch.events:
            return Appended(position, [])
        head = _head_of(position, write.record, write.batch.checkpoint)
        return Appended(position, await self._publish(write.batch.log, write.record, head))

    async def _commit(self, write: _Write) -> int | None:
        """With care: the log may be new, dropped or wholly pruned, or hold this record already."""
        log, expected = write.batch.log, write.batch.expected
        for _ in range(3):
            if later := await self.stream.next(_subject(log), expected + 1):
                return later.position + len(write.messages) - 1 if later.data == write.messages[0] else None
            if not await self.stream.at(expected):
                saved = await self.checkpoints.read(log)
                if saved.dropped or saved.head.position != expected:
                    return None
                requests = write.requests(0)
            else:
                requests = write.requests(expected)
            if position := await self.stream.put_whole(requests):
                return position
        raise self._link.unavailable("keeps refusing a commit")

    async def _publish(self, log: str, record: Record, head: Head) -> list[Document]:
        """The events that no other commit has recorded."""
        recorded = []
        for key, event, clip in record.events():
            if clip:  # first, so that it is there when anyone hears of the event
                await self._archive.add_clip(identity(log, key), clip)
            if event_id := await self._events.record(identity(log, key), event, head.position):
                recorded.append({"id": event_id, **event})
        await self.checkpoints.save(log, head)
        return recorded

    async def _head(self, log: str) -> Head:
        # In this order, because a head is saved before its records are pruned.
        last = await self.stream.last(_subject(log))
        saved = await self.checkpoints.read(log)
        if saved.dropped or not last or saved.head.position >= last.position:
            return saved.head
        record = await self._record(last)
        if not record.base:
            checkpoint = json.loads(record.checkpoint)
        elif record.base <= saved.head.position:
            checkpoint = saved.head.checkpoint
        else:
            checkpoint = json.loads((await self._record(await self.stream.at(record.base))).checkpoint)
        head = _head_of(last.position, record, checkpoint)
        if record.outbox:
            await self._publish(log, record, head)
        return head

    async def _record(self, last: Stored | None) -> Record:
        """The one that ends with this message."""
        if last:
            count = place_of(last.data)[1]
            earlier = self.stream.read(last.subject, last.position - count + 1, last.position - 1)
            if len(messages := [*[each.data async for each in earlier], last.data]) == count:
                return join(messages)
        raise self._link.unavailable("no longer has a record")  # pruned just now, so KV has the head

    async def _blocks(self, log: str, wanted: Span, archived_from: int) -> AsyncIterator[StoredBlock]:
        """Wherever records are missing they were pruned, and what was needed of them is in the archive."""
        (start, end), previous = wanted, -1
        async with aclosing(self._records(log, start)) as records:
            async for position, record in records:
                if record.previous != previous:
                    first = record.samples[0].seq if record.samples else record.next_seq
                    async for block in self._archive.samples(
                        log, Span(max(start, archived_from), min(first, end))
                    ):
                        yield block
                for samples in record.samples:
                    if Span(samples.seq, samples.seq + samples.rows).meets(Span(start, end)):
                        yield within(samples.block(), start, end)
                start, previous = max(start, record.next_seq), position
                if start >= end:
                    return
        async for block in self._archive.samples(log, Span(max(start, archived_from), end)):
            yield block

    async def _records(self, log: str, seq: int) -> AsyncGenerator[tuple[int, Record]]:
        """From a little before the one that holds this seq."""
        if not (last := await self.stream.last(_subject(log))):
            return
        messages: list[bytes] = []
        async for found in self.stream.read(last.subject, await self._search(last, seq), last.position):
            index, count, _ = place_of(found.data)
            messages = [*messages, found.data] if index else [found.data]
            if len(messages) == index + 1 == count:
                yield found.position, join(messages)

    async def _search(self, last: Stored, seq: int) -> int:
        first = await self.stream.next(last.subject, 1) or last
        low, reached, high = first.position, place_of(first.data)[2], last.position
        while reached < seq - _NEAR and high - low > 1:
            middle = (low + high) // 2
            found = await self.stream.next(last.subject, middle)
            if found and place_of(found.data)[2] <= seq:
                low, reached = found.position, place_of(found.data)[2]
            else:
                high = middle
        return low


def _subject(log: str) -> str:
    return f"faultwave.samples.{token(log)}"


def _head_of(position: int, record: Record, checkpoint: Document) -> Head:
    return Head(position, record.next_seq, checkpoint, record.keep_from, record.writer, record.note)


def _waves(writes: Sequence[_Write]) -> Iterator[list[int]]:
    """The indices of the ordinary writes: one message, to a log that has begun."""
    wave: list[int] = []
    size = 0
    for index, write in enumerate(writes):
        if write.batch.expected and len(write.messages) == 1:
            wave.append(index)
            size += len(write.messages[0])
        if wave and (len(wave) == _WAVE or size > _WAVE_BYTES or index == len(writes) - 1):
            yield wave
            wave, size = [], 0
