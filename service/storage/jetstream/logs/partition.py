"""One of the JetStream streams over which the logs are spread, and how a log is read from it.

To read one subject, NATS loads and searches all that lies between its messages. Partitions keep that short.
"""

import asyncio
from collections.abc import AsyncIterator

from service.storage.blocks import within
from service.storage.interface import StoredBlock
from service.storage.jetstream.client.connection import NatsConnection
from service.storage.jetstream.client.pages import StoredMessage
from service.storage.jetstream.client.stream import NatsStream
from service.storage.jetstream.layout import SAMPLES, name_from_word, subject_word
from service.storage.jetstream.logs.archive import Archive, Span
from service.storage.jetstream.logs.read_ahead import ReadAhead
from service.storage.jetstream.logs.records import Record, StretchReader, join, prefix_of

_NEAR = 2048  # samples that are read in vain rather than search further
_TORN_SECONDS = 1.0  # after which a record that is not whole will not become so


class Partition:
    """Reads the logs of one partition, and turns to the archive for what has been pruned."""

    def __init__(self, connection: NatsConnection, number: int, archive: Archive) -> None:
        self.stream = NatsStream(connection, f"{SAMPLES}_{number}")
        self._prefix, self._archive = f"faultwave.samples.{number}", archive
        self.read_ahead = ReadAhead(self.stream, f"{self._prefix}.*")

    def subject(self, log: str) -> str:
        return f"{self._prefix}.{subject_word(log)}"

    async def logs(self) -> list[str]:
        return [
            name_from_word(each.rpartition(".")[2])
            for each in await self.stream.subjects(f"{self._prefix}.*")
        ]

    async def samples(
        self, log: str, wanted: Span, archived_from: int = 0, last: StoredMessage | None = None
    ) -> AsyncIterator[StoredBlock]:
        """Yield a log's samples within a span, in large blocks. `last` is its last message, if that is known.

        Where records are missing they were pruned, and what was needed of them is in the archive. Archived
        samples before `archived_from` are left out.
        """
        (start, end), previous, reader = wanted, -1, StretchReader()
        if last := last or await self.stream.last(self.subject(log)):
            position = await self.search(last, start)
            async for page in self.read_ahead.pages(last.subject, position, last.position):
                for stretch in reader.read(page):
                    if stretch.previous != previous:
                        pruned = Span(max(start, archived_from), min(stretch.first_seq, end))
                        async for block in self._archive.samples(log, pruned):
                            yield block
                    for samples in stretch.samples:
                        if max(start, samples.seq) < min(end, samples.seq + samples.rows):
                            yield within(samples.block(), start, end)
                    start, previous = max(start, stretch.next_seq), stretch.position
                    if start >= end:
                        return
        async for block in self._archive.samples(log, Span(max(start, archived_from), end)):
            yield block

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

    async def search(self, last: StoredMessage, seq: int) -> int:
        """Find a position shortly before the record that holds this seq.

        Each try can make NATS load a file of some megabytes. Most logs grow evenly, so the place is first
        guessed from the seqs. Every second try bisects, in case this log did not.
        """
        first = await self.stream.next(last.subject, 1) or last
        low, high = first.position, last.position
        reached, beyond = prefix_of(first.data)[2], prefix_of(last.data)[2]  # where their records end
        guessing = True
        while reached < seq - _NEAR and high - low > 1:
            share = (seq - _NEAR / 4 - reached) / max(1, beyond - reached) if guessing else 0.5
            middle = min(max(low + int(share * (high - low)), low + 1), high - 1)
            found = await self.stream.next(last.subject, middle)
            if found and prefix_of(found.data)[2] <= seq:
                low, reached = found.position, prefix_of(found.data)[2]
            else:
                high, beyond = middle, prefix_of(found.data)[2] if found else beyond
            guessing = not guessing
        return low
