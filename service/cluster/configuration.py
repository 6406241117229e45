"""Edits of the models and streams, where other nodes make them too."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from service.errors import StorageError
from service.storage.jetstream.entries import ChangedEntries, Entries

T = TypeVar("T")

_CONTENTION_SECONDS = 30.0


class SharedConfiguration:
    """The `Configuration` of a cluster.

    The store takes an edit only on top of all earlier ones. So before each edit this node reads the entries
    that others have changed, and hands them to `apply`.
    """

    def __init__(self, entries: Entries, apply: Callable[[ChangedEntries], Awaitable[None]]) -> None:
        self._lock = asyncio.Lock()
        self._entries = entries
        self._apply = apply
        self._unapplied: ChangedEntries = {}

    @property
    def revision(self) -> int:
        """The number of the last edit that this node knows of."""
        return self._entries.revision

    async def load(self, *sections: str) -> None:
        """Apply all entries of these sections, as a node must when it starts."""
        for section in sections:
            found = await self._entries.section(section)
            self._unapplied |= {(section, name): value for name, value in found.items()}
        await self.refresh()

    async def reach(self, revision: int) -> None:
        """Catch up if another node has seen a later revision than this one."""
        if revision > self.revision or self._unapplied:
            await self.refresh()

    async def refresh(self) -> None:
        if await self._entries.outdated() or self._unapplied:
            # A request that goes away must not leave an edit half applied.
            await asyncio.shield(self.edit(lambda: asyncio.sleep(0)))

    async def edit(self, action: Callable[[], Awaitable[T]]) -> T:
        deadline = time.monotonic() + _CONTENTION_SECONDS
        while True:
            async with self._lock:
                try:
                    self._unapplied |= await self._entries.catch_up()
                    if self._unapplied:
                        await self._apply(self._unapplied)
                        self._unapplied = {}
                        await asyncio.sleep(0)  # if that has cancelled the caller's design, it ends here
                    return await action()
                except StorageError:
                    if time.monotonic() > deadline or not await self._entries.outdated():
                        raise
            await asyncio.sleep(random.uniform(0, 0.01))
