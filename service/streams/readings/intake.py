"""Takes bodies of readings into a running stream, one after another, from any number of sources."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from typing import Protocol

from faultwave.readings.aligner import Rows
from service.errors import Overloaded, StorageError
from service.limits import ROWS_FROM_BODY
from service.protocol import messages
from service.protocol.readings import Readings, Receipt
from service.streams.committer import RETRY, Committer
from service.streams.connections.audience import Audience
from service.streams.known import KnownStream
from service.streams.readings.feed import Feed

_MOST_ROWS = 2048  # monitored between two turns of the event loop


class Target(Protocol):
    """What the intake needs of its stream."""

    known: KnownStream
    audience: Audience
    feed: Feed
    stopped: bool

    @property
    def busy(self) -> bool: ...

    @property
    def next_seq(self) -> int: ...

    def begin_readings(self) -> None: ...

    def end_readings(self) -> None: ...

    def push_aligned(self, rows: Rows) -> None: ...

    def stored_soon(self) -> asyncio.Future[bool]: ...


class Intake:
    """Gives a stream readings, and tells when they are stored.

    The feed and the monitor move on together between two turns of the event loop, so every checkpoint has
    each reading either waiting or in its rows.
    """

    def __init__(self, stream: Target, committer: Committer) -> None:
        self._stream, self._committer = stream, committer
        self._turn = asyncio.Lock()

    @property
    def working(self) -> bool:
        return self._turn.locked()

    async def post(self, readings: Readings) -> Receipt:
        """Take a body, and return once it will survive a crash."""
        receipt, stored = await self.take(readings)
        await self._until_stored(stored)
        return receipt

    async def take(self, readings: Readings) -> tuple[Receipt, asyncio.Future[bool]]:
        """Take a body. The future tells later whether it was stored, or was forgotten with its stream."""
        stream = self._stream
        async with self._turn:
            await self._until_free()
            if len(readings.times) and not stream.feed.started:
                stream.begin_readings()
            receipt, count = stream.feed.add(readings, stream.known.wait), 0
            added = stream.stored_soon()
            most = min(_MOST_ROWS, messages.most_rows(stream.known.kernels))
            while taken := stream.feed.take(most, stream.known.wait):
                for rows in taken:
                    stream.push_aligned(rows)
                before, count = count, count + sum(len(rows.samples) for rows in taken)
                if count >= ROWS_FROM_BODY:
                    receipt.skipped_rows += stream.feed.skip_due()
                if count // most > before // most:
                    await asyncio.sleep(0)
                    await self._until_free()
                    if added.done() and not added.result():
                        raise _forgotten()
            stream.feed.settle(receipt)
            receipt.next_seq = stream.next_seq
            return receipt, stream.stored_soon()

    async def reset(self) -> None:
        """Have the stream forget its clock and its waiting readings, and return once that is stored."""
        async with self._turn:
            await self._until_free()
            self._stream.end_readings()
            stored = self._stream.stored_soon()
        await self._until_stored(stored)

    async def _until_free(self) -> None:
        stream = self._stream
        while not stream.stopped and (stream.busy or self._committer.failure):
            stream.audience.progress.clear()
            await self._briefly(stream.audience.progress.wait())
        if stream.stopped:
            raise _forgotten()

    async def _until_stored(self, stored: asyncio.Future[bool]) -> None:
        while not stored.done():
            await self._briefly(asyncio.shield(stored))
        if not stored.result():
            raise _forgotten()

    async def _briefly(self, awaited: Awaitable[object]) -> None:
        """Wait for a moment. A source keeps what is not acknowledged, so it is told of a failing store."""
        with suppress(TimeoutError):
            async with asyncio.timeout(RETRY):
                await awaited
            return
        if self._committer.failure:
            raise StorageError(self._committer.failure)


def _forgotten() -> Overloaded:
    return Overloaded("superseded", "The stream has moved or was deleted meanwhile. Send the readings again.")
