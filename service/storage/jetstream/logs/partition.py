"""One of the JetStream streams over which the logs are spread, and how a log is read from it.

To read one subject, NATS loads and searches all that lies between its messages. Partitions keep that short.
"""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing

from service.storage.blocks import within
from service.storage.interface import StoredBlock
from service.storage.jetstream.client.connection import NatsConnection
from service.storage.jetstream.client.stream import NatsStream, StoredMessage
from service.storage.jetstream.layout import SAMPLES, name_from_word, subject_word
from service.storage.jetstream.logs.archive import Archive, Span
from service.storage.jetstream.logs.records import PackedSamples, Record, join, prefix_of, unpacked

_NEAR = 2048  # samples that are read in vain rather than search further
_RUN_BYTES = 1 << 18
_TORN_SECONDS = 1.0  # after which a record that is not whole will not become so


class Partition:
    """Reads the logs of one partition, and turns to the archive for what has been pruned."""

    def __init__(self, connection: NatsConnection, number: int, archive: Archive) -> None:
        self.stream = NatsStream(connection, f"{SAMPLES}_{number}")
        self._prefix, self._archive = f"faultwave.samples.{number}", archive

    def subject(self, log: str) -> str:
        return f"{self._prefix}.{subject_word(log)}"

    async def logs(self) -> list[str]:
        return [
            name_from_word(each.rpartition(".")[2])
            for each in await self.stream.subjects(f"{self._prefix}.*")
        ]

    async def samples(self, log: str, wanted: Span, archived_from: int = 0) -> AsyncIterator[StoredBlock]:
        """Yield a log's samples within a span, in large blocks.

        Archived ones before `archived_from` are left out.
        """
        run: list[PackedSamples] = []
        size = 0
        async for samples in self._pieces(log, wanted, archived_from):
            if run and (size >= _RUN_BYTES or not samples.continues(run[-1])):
                yield within(unpacked(run), *wanted)
                run, size = [], 0
            run.append(samples)
            size += len(samples.content)
        if run:
            yield within(unpacked(run), *wanted)

    async def last(self, log: str) -> StoredMessage | None:
        """Return the last message of a log's last whole record.

        A server that runs full keeps the first messages of an atomic batch and refuses the rest. Such a
        record was never acknowledged, and is removed here.
        """
        while last := await self.stream.last(self.subject(log)):
            index, count, _ = prefix_of(last.data)
            if index + 1 == count:
                break
            await asyncio.sleep(_TORN_SECONDS)
            if await self.stream.last(last.subject) == last:
                for position in range(last.position - index, last.position + 1):
                    await self.stream.delete(position)
        return last

    async def reached(self, log: str, position: int) -> int | None:
        """Return the seq at which the log's first record from this position on ends, if there is such a
        record.
        """
        found = await self.stream.next(self.subject(log), position)
        return prefix_of(found.data)[2] if found else None

    async def record(self, last: StoredMessage | None) -> Record:
        """Return the record that ends with this message."""
        if last:
            count = prefix_of(last.data)[1]
            earlier = self.stream.read(last.subject, last.position - count + 1, last.position - 1)
            if len(messages := [*[each.data async for each in earlier], last.data]) == count:
                return join(messages)
        raise self.stream.connection.unavailable(
            "no longer has a record"
        )  # pruned just now, so KV has the head

    async def _pieces(self, log: str, wanted: Span, archived_from: int) -> AsyncIterator[PackedSamples]:
        """Yield the samples record by record. The first and the last may reach beyond the span.

        Where records are missing they were pruned, and what was needed of them is in the archive.
        """
        (start, end), previous = wanted, -1
        async with aclosing(self._records(log, start)) as records:
            async for position, record in records:
                if record.previous != previous:
                    first = record.samples[0].seq if record.samples else record.next_seq
                    async for block in self._archive.samples(
                        log, Span(max(start, archived_from), min(first, end))
                    ):
                        yield PackedSamples.of(block)
                for samples in record.samples:
                    if max(start, samples.seq) < min(end, samples.seq + samples.rows):
                        yield samples
                start, previous = max(start, record.next_seq), position
                if start >= end:
                    return
        async for block in self._archive.samples(log, Span(max(start, archived_from), end)):
            yield PackedSamples.of(block)

    async def _records(self, log: str, seq: int) -> AsyncGenerator[tuple[int, Record]]:
        """Yield a log's records with their positions, from a little before the one that holds this seq."""
        if not (last := await self.stream.last(self.subject(log))):
            return
        messages: list[bytes] = []
        async for found in self.stream.read(last.subject, await self.search(last, seq), last.position):
            index, count, _ = prefix_of(found.data)
            messages = [*messages, found.data] if index else [found.data]
            if len(messages) == index + 1 == count:
                yield found.position, join(messages)

    async def search(self, last: StoredMessage, seq: int) -> int:
        """Find by bisection a position shortly before the record that holds this seq."""
        first = await self.stream.next(last.subject, 1) or last
        low, reached, high = first.position, prefix_of(first.data)[2], last.position
        while reached < seq - _NEAR and high - low > 1:
            middle = (low + high) // 2
            found = await self.stream.next(last.subject, middle)
            if found and prefix_of(found.data)[2] <= seq:
                low, reached = found.position, prefix_of(found.data)[2]
            else:
                high = middle
        return low
