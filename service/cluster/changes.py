"""Changes of the configuration, where other nodes make them too."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from service.changes import Changes
from service.errors import StorageError
from service.storage.jetstream.entries import ChangedEntries as Changed
from service.storage.jetstream.entries import Entries

T = TypeVar("T")

_CONTENTION_SECONDS = 30.0


class SharedChanges(Changes):
    def __init__(self, entries: Entries, apply: Callable[[Changed], Awaitable[None]]) -> None:
        super().__init__()
        self._entries = entries
        self._apply = apply
        self._unapplied: Changed = {}

    @property
    def revision(self) -> int:
        return self._entries.revision

    async def load(self, *sections: str) -> None:
        for section in sections:
            found = await self._entries.section(section)
            self._unapplied |= {(section, name): value for name, value in found.items()}
        await self.refresh()

    async def reach(self, revision: int) -> None:
        """Know at least what another node knew."""
        if revision > self.revision or self._unapplied:
            await self.refresh()

    async def refresh(self) -> None:
        if await self._entries.outdated() or self._unapplied:
            # A request that goes away must not leave a change half applied.
            await asyncio.shield(self.make(lambda: asyncio.sleep(0)))

    async def make(self, change: Callable[[], Awaitable[T]]) -> T:
        deadline = time.monotonic() + _CONTENTION_SECONDS
        while True:
            async with self._lock:
                try:
                    self._unapplied |= await self._entries.catch_up()
                    if self._unapplied:
                        await self._apply(self._unapplied)
                        self._unapplied = {}
                        await asyncio.sleep(0)  # if that has cancelled the caller's design, it ends here
                    return await change()
                except StorageError:
                    if time.monotonic() > deadline or not await self._entries.outdated():
                        raise
            await asyncio.sleep(random.uniform(0, 0.01))
