"""Everything that one service runs, apart from its network."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from service.alarms import Alarms
from service.errors import NotFound, Refusal, StorageError
from service.journal import Journal
from service.models import Models
from service.settings import Settings
from service.storage import Store
from service.streams import Streams

logger = logging.getLogger(__name__)


class Node:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store = store
        self.settings = settings
        self.journal = Journal(store)
        self.streams = Streams(store, self.journal, settings.max_streams)
        # Streams depend on models, so there is one change of either at a time.
        self._changing = asyncio.Lock()
        self.models = Models(store, self.streams, self._changing)
        self.alarms = Alarms(self)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """If one of its tasks fails the node ends, rather than go on without storing or watching."""
        try:
            async with self._changing:
                await self.models.load()
                await self.streams.load({model.name: model.kernels for model in self.models if model.kernels})
            await self.alarms.load()
            work = (
                self.alarms.run(),
                self.journal.run(),
                self.journal.follow_changes(),
                self.streams.watch_for_silence(self.settings.stale_after),
                self._prune(),
            )
            try:
                async with asyncio.TaskGroup() as group:
                    tasks = [group.create_task(each) for each in work]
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
        async with self._changing:
            try:
                kernels = self.models.kernels(model)
            except NotFound as error:
                raise Refusal(error.code, str(error), "model") from None  # the body is wrong, not the address
            return await self.streams.put(name, model, kernels, thresholds)

    async def delete_stream(self, name: str) -> None:
        async with self._changing:
            await self.streams.delete(name)

    async def _prune(self) -> None:
        while True:
            await asyncio.sleep(min(self.settings.retention / 4, self.settings.alarm_retention / 4, 10))
            try:
                await self.store.prune(time.time() - self.settings.retention)
                await self.store.prune_clips(time.time() - self.settings.alarm_retention)
                async with self._changing:
                    await self.streams.finish_deletions()
            except StorageError as error:
                logger.warning("Old samples could not be removed. %s", error)
