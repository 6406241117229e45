"""Everything that one service runs, apart from its network."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from service.alarms.registry import Alarms
from service.changes import Changes
from service.errors import NotFound, Refusal, StorageError
from service.models.registry import Models
from service.notifiers.registry import Notifications
from service.settings import Settings
from service.storage import Store
from service.streams.journal import Journal
from service.streams.registry import Streams

logger = logging.getLogger(__name__)


class Node:
    _LONGEST_BETWEEN_PRUNINGS = 10.0  # seconds

    def __init__(self, store: Store, settings: Settings) -> None:
        self.store = store
        self.settings = settings
        self.journal = Journal(store)
        self.changes, self.streams, self.models = self._parts()
        self.alarms = Alarms(store, self._announce_events)
        self.notifications = Notifications(store, settings)

    @property
    def failure(self) -> str | None:
        """Why nothing can be stored now."""
        return self.journal.failure

    def _parts(self) -> tuple[Changes, Streams, Models]:
        changes, streams = Changes(), Streams(self.store, self.journal, self.settings.max_streams)
        return changes, streams, Models(self.store, streams, changes)

    async def _load(self) -> None:
        async def load() -> None:
            await self.models.load()
            await self.streams.load({model.name: model.kernels for model in self.models if model.kernels})

        await self.changes.make(load)

    def _work(self) -> list[Coroutine[Any, Any, None]]:
        return [
            self.alarms.run(),
            self.notifications.run(),
            self.journal.run(),
            self.journal.follow_changes(),
            self.streams.watch_for_silence(self.settings.stale_after),
            self._prune(),
        ]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """If one of its tasks fails the node ends, rather than go on without storing or watching."""
        try:
            await self._load()
            await self.alarms.load()
            await self.notifications.load(self.alarms.table)
            try:
                async with asyncio.TaskGroup() as group:
                    tasks = [group.create_task(each) for each in self._work()]
                    yield
                    for task in tasks:
                        task.cancel()
            except ExceptionGroup as failures:
                raise failures.exceptions[0] from None
        finally:
            await self.models.stop_designs()
            await self.streams.settle()
            await self.journal.flush()

    async def put_stream(self, name: str, model: str, thresholds: dict[str, float]) -> bool:
        """True if the stream is new."""

        async def put() -> bool:
            try:
                kernels = self.models.kernels(model)
            except NotFound as error:
                raise Refusal(error.code, str(error), "model") from None  # the body is wrong, not the address
            return await self.streams.put(name, model, kernels, thresholds)

        return await self.changes.make(put)

    async def delete_stream(self, name: str) -> None:
        await self.changes.make(lambda: self.streams.delete(name))
        await self.changes.make(self.streams.finish_deletions)

    def _announce_events(self, stream: str) -> None:
        """Wake the listeners of a stream, if it still exists, for an event that it did not store itself."""
        if stream in self.streams.entries:
            self.streams.get(stream).tell_listeners_of_events()

    async def _prune(self) -> None:
        while True:
            shortest = min(self.settings.retention, self.settings.alarm_retention)
            await asyncio.sleep(min(shortest / 4, self._LONGEST_BETWEEN_PRUNINGS) * random.uniform(0.5, 1))
            try:
                await self.store.prune(time.time() - self.settings.retention)
                await self.store.prune_clips(time.time() - self.settings.alarm_retention)
                await self.changes.make(self.streams.finish_deletions)
            except StorageError as error:
                logger.warning("Old samples could not be removed. %s", error)
