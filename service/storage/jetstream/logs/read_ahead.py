"""Reads a partition once for all its logs that a node is about to take over.

To read one log, NATS copies every message that lies between those of that log. If most logs of a partition
are read one by one, that is many times the work of sending the whole partition.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from service.storage.jetstream.client.pages import StoredMessage
from service.storage.jetstream.client.stream import NatsStream

_FEWEST_LOGS = 8
_SPARE = 16  # messages
_MOST_BYTES = 32 << 20  # that one reading goes through


class _Held(NamedTuple):
    """All of a log's messages from the position `start` up to and including `last`."""

    start: int
    last: int
    messages: list[StoredMessage]


class ReadAhead:
    """Gives the pages of one partition's logs, from memory as far as they were read with another log's.

    A stored message never changes, so what is held is never out of date.
    """

    def __init__(self, stream: NatsStream, pattern: str) -> None:
        """`pattern` matches the subjects of all the logs."""
        self._stream, self._pattern = stream, pattern
        self._expected: Counter[str] = Counter()
        self._held: dict[str, _Held] = {}
        self._reading = asyncio.Lock()

    @contextmanager
    def expecting(self, subject: str) -> Iterator[None]:
        """Say that the end of a log will be read within the block. Nothing of it is held for longer."""
        self._expected[subject] += 1
        try:
            yield
        finally:
            self._expected -= Counter([subject])
            if subject not in self._expected:
                self._held.pop(subject, None)

    async def pages(self, subject: str, start: int, last: int) -> AsyncIterator[list[StoredMessage]]:
        """Yield a log's messages from the position `start` up to and including `last`, in pages."""
        if subject in self._expected:
            async with self._reading:
                if subject not in self._held and await self._pays():
                    await self._read_all(start, last)
        if (held := self._held.get(subject)) and held.start <= last and start <= held.last:
            # NATS cannot be told where to stop, so it is asked for about as many as there will be.
            lacking = max(0, held.start - start) * len(held.messages) // (held.last + 1 - held.start)
            async for page in self._stream.pages(subject, start, held.start - 1, lacking + _SPARE):
                yield page
            yield [each for each in held.messages if start <= each.position <= last]
            start = held.last + 1
        async for page in self._stream.pages(subject, start, last):
            yield page

    async def _pays(self) -> bool:
        """Tell whether most of the logs wait to be read. The messages of the others would come in vain."""
        waiting = len(self._expected) - len(self._held)
        return waiting >= _FEWEST_LOGS and 2 * waiting > (await self._stream.state())["num_subjects"]

    async def _read_all(self, start: int, last: int) -> None:
        """Hold the expected logs' messages between these positions, where those of one of them lie."""
        found: dict[str, list[StoredMessage]] = {}
        size, reached = 0, start - 1
        async for page in self._stream.pages(self._pattern, start, last):
            for message in page:
                found.setdefault(message.subject, []).append(message)
                size, reached = size + len(message.data), message.position
            if size > _MOST_BYTES:
                break
        if found:
            for subject in self._expected.keys() - self._held.keys():
                self._held[subject] = _Held(start, reached, found.get(subject, []))
