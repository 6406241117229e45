"""The configuration is the models and the streams. They depend on each other, so edits take turns."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

T = TypeVar("T")


class Configuration(Protocol):
    """Lets one edit of the models and streams run at a time, on their latest state."""

    async def refresh(self) -> None:
        """Take up the edits of other nodes, if there are any."""

    async def edit(self, action: Callable[[], Awaitable[T]]) -> T:
        """Run `action` and return its result. If another node's edit comes between, it is run again."""


class LocalConfiguration:
    """The configuration of a service of one node, where a lock is all that is needed."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    async def refresh(self) -> None:
        """There is no other node."""

    async def edit(self, action: Callable[[], Awaitable[T]]) -> T:
        async with self._lock:
            return await action()
