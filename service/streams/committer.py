"""Group commit: what all streams have received since the last commit goes to the store in one."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from service.errors import StorageError
from service.storage.interface import Appended, Batch, Store

# Seconds between commits, unless someone is waiting. A commit costs much the same for each stream however
# many frames it holds, so with many streams the interval grows, as far as the promised 250 ms allow.
INTERVAL, INTERVAL_PER_WRITER, LONGEST_INTERVAL = 0.04, 0.0006, 0.14
# With hundreds of streams, the first sample after a commit waits this long for others. So two frames of a
# gateway can share a commit.
LONGEST_GATHERING = 0.12
_LONGEST_HOLD = 0.06  # seconds for which a commit that is due waits for the rest of a frame
RETRY = 0.5  # seconds

logger = logging.getLogger(__name__)


class Writer(Protocol):
    """What the committer needs of whoever writes to a log."""

    def batch(self) -> Batch:
        """All that is not yet stored."""

    def committed(self, batch: Batch, outcome: Appended) -> None:
        """The batch has been stored."""

    async def superseded(self) -> None:
        """The batch was refused, because someone else has written to the log."""


class Committer:
    """Stores the batches of all writers that are due in one call to the store, and retries if that fails."""

    def __init__(self, store: Store) -> None:
        self.failure: str | None = None  # why the last commit failed
        self.shared = store.shared
        self._store = store
        self._due: dict[Writer, None] = {}
        self._unsure: dict[Writer, Batch] = {}  # those of a commit that failed, and yet may have been made
        self._committing = asyncio.Lock()
        self._next_flush: asyncio.Task[None] | None = None  # one that has not yet taken its batches
        self._wanted = asyncio.Event()
        self._urgent = asyncio.Event()
        self._wanted_at = self._began_at = 0.0  # when a writer first became due, and the last commit began
        self._last_count = 0  # of the writers in the last commit
        self._holds = 0
        self._released = asyncio.Event()
        self._follow_ups: asyncio.Queue[Callable[[], Awaitable[bool]]] = asyncio.Queue()

    def schedule(self, writer: Writer, urgent: bool = False) -> None:
        """Include the writer in the next commit, which does not wait for the interval if this is urgent."""
        if not self._due:
            self._wanted_at = time.monotonic()
            self._wanted.set()
        self._due[writer] = None
        if urgent:
            self._urgent.set()

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Put off the regular commit for a moment, so that it takes all the streams of one frame."""
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
            self._released.set()

    def forget(self, writer: Writer) -> None:
        """Leave the writer out of the next commit."""
        self._due.pop(writer, None)

    def follow_up(self, step: Callable[[], Awaitable[bool]]) -> None:
        """Have a step that needs the store run in the background, and again until it returns True."""
        self._follow_ups.put_nowait(step)

    async def run_follow_ups(self) -> None:
        """Run the follow-ups in turn, apart from `run`, so that slow ones hold up no acknowledgement."""
        while True:
            step = await self._follow_ups.get()
            while not await step():  # noqa: ASYNC110
                await asyncio.sleep(RETRY)

    async def run(self) -> None:
        """Commit at intervals, for ever."""
        while True:
            await self._wanted.wait()
            await _wait(self._urgent, self._due_at() - time.monotonic())
            if self._holds and not self._urgent.is_set():
                self._released.clear()
                await _wait(self._released, _LONGEST_HOLD)
            self._began_at, self._last_count = time.monotonic(), len(self._due)
            await self.flush()
            if self.failure:
                await asyncio.sleep(RETRY)

    def _due_at(self) -> float:
        """When the next regular commit is due, on the monotonic clock."""
        for_others = INTERVAL_PER_WRITER * max(0, self._last_count - 1)
        return max(
            self._began_at + min(INTERVAL + for_others, LONGEST_INTERVAL),
            self._wanted_at + min(for_others, LONGEST_GATHERING),
        )

    async def flush(self) -> None:
        """Commit all that is due, now. If that fails, `failure` says why and it stays due."""
        # A commit cannot be called back, so its writers must hear the outcome even if the caller leaves.
        # Callers share a commit that has yet to begin, so that opening many streams takes few.
        self._next_flush = self._next_flush or asyncio.create_task(self._flush())
        await asyncio.shield(self._next_flush)

    async def _flush(self) -> None:
        async with self._committing:
            self._next_flush = None
            writers: list[Writer] = []
            try:
                await self._commit()
                writers, self._due = list(self._due), {}
                self._wanted.clear()
                self._urgent.clear()
                self._unsure = {writer: writer.batch() for writer in writers}
                await self._commit()
            except StorageError as error:
                self.note_failure(writers, str(error))
            else:
                self._note_success()

    async def _commit(self) -> None:
        """Append the batches whose outcome is not known, and tell each writer its outcome."""
        if not self._unsure:
            return
        writers, batches = list(self._unsure), list(self._unsure.values())
        outcomes = list(zip(writers, batches, await self._store.append(batches), strict=True))
        self._unsure = {}
        self._note_success()  # before anyone hears of it
        for writer, batch, outcome in outcomes:
            if outcome:
                writer.committed(batch, outcome)
        for writer, _, outcome in outcomes:
            if not outcome:
                await writer.superseded()

    def _note_success(self) -> None:
        if self.failure:
            logger.warning("The store works again.")
        self.failure = None

    def note_failure(self, writers: Iterable[Writer], cause: str) -> None:
        """Record why the store fails, and keep these writers due."""
        if cause != self.failure:
            logger.error("%s Nothing is acknowledged until it works again.", cause)
        self.failure = cause
        self._wanted.set()
        for writer in writers:
            self.schedule(writer)


async def _wait(event: asyncio.Event, seconds: float) -> None:
    """Wait for an event, but no longer than this."""
    if seconds > 0:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await event.wait()
