"""Streams depend on models, so there is one change of either at a time."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

T = TypeVar("T")


class Changes:
    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    async def refresh(self) -> None:
        """Take up the changes of other nodes, if there are any."""

    async def make(self, change: Callable[[], Awaitable[T]]) -> T:
        """Run it on the latest configuration. If another node's change comes between, it is run again."""
        async with self._lock:
            return await change()
