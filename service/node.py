"""Everything that one service runs, apart from its network."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, Protocol

from service.alarms.registry import Alarms
from service.configuration import Configuration, LocalConfiguration
from service.errors import NotFound, Refusal, StorageError
from service.history.estimates import HistoryMonitors
from service.history.keeper import EnvelopeKeeper
from service.models.recordings import Recordings
from service.models.registry import Model, Models
from service.notifiers.registry import Notifications
from service.settings import Settings
from service.storage.interface import Store
from service.storage.room import RoomKeeper
from service.storage.sqlite import SqliteStore
from service.streams.committer import Committer
from service.streams.placement import LocalPlacement
from service.streams.registry import Streams
from service.streams.stream import complete_changes

_LAST_ENVELOPES_SECONDS = 1.0

logger = logging.getLogger(__name__)


class Deployment(Protocol):
    """The parts of a node that depend on whether it stands alone or is a member of a cluster."""

    committer: Committer
    streams: Streams
    models: Models
    longest_between_prunings: float  # seconds

    @property
    def store(self) -> Store: ...

    @property
    def configuration(self) -> Configuration: ...

    @property
    def failure(self) -> str | None:
        """Why nothing can be stored now, or None if all is well."""

    async def start(self) -> None:
        """Load the stored models and streams."""

    def tasks(self) -> list[Coroutine[Any, Any, None]]:
        """The work of its own that must go on for as long as the node runs."""

    async def wait_for_design(self, model: Model) -> None:
        """Wait for the model's design, wherever it runs, and raise its failure."""

    async def stop(self) -> None:
        """Stop answering other nodes. It is called last, once all has been stored."""


class Standalone:
    """The deployment of a node that has its store to itself."""

    longest_between_prunings = 10.0

    def __init__(self, store: SqliteStore, settings: Settings) -> None:
        self.store = store
        self.committer = Committer(store)
        self.configuration = LocalConfiguration()
        placement = LocalPlacement(store, self.committer)
        self.streams = Streams(store, self.committer, placement, settings.max_streams)
        self.models = Models(store, self.streams, self.configuration)

    @property
    def failure(self) -> str | None:
        return self.committer.failure or self.store.damage

    async def start(self) -> None:
        async def load() -> None:
            await self.models.load()
            await self.streams.load(self.models.kernels_by_name())

        await self.configuration.edit(load)

    def tasks(self) -> list[Coroutine[Any, Any, None]]:
        return []

    async def wait_for_design(self, model: Model) -> None:
        await model.wait_for_design()

    async def stop(self) -> None:
        """There is no other node."""


class Node:
    """One running service: its models, streams and alarms, and the background work that they need."""

    def __init__(self, deployment: Deployment, settings: Settings) -> None:
        self.deployment = deployment
        self.settings = settings
        self.store = deployment.store
        self.committer = deployment.committer
        self.configuration = deployment.configuration
        self.models = deployment.models
        self.recordings = Recordings()
        self.streams = deployment.streams
        self.placement = deployment.streams.placement
        self.history_monitors = HistoryMonitors(self.store)
        self.envelopes = EnvelopeKeeper(self.store, self.committer, lambda: self.placement.running)
        self.alarms = Alarms(self.store, self._announce_events)
        self.notifications = Notifications(self.store, settings)
        self.room = RoomKeeper(
            self.store, settings.retention, settings.alarm_retention, lambda: bool(self.failure)
        )

    @property
    def failure(self) -> str | None:
        """Why nothing can be stored now, or None if all is well."""
        return self.deployment.failure

    def _tasks(self) -> list[Coroutine[Any, Any, None]]:
        return [
            self.alarms.run(),
            self.notifications.run(),
            self.committer.run(),
            self.committer.run_follow_ups(),
            self.streams.watch_feeding(self.settings.stale_after),
            self._prune(),
            self.envelopes.run(
                self.settings.retention, self.settings.history_retention, lambda: self.placement.taking_over
            ),
            self.room.run(),
            *self.deployment.tasks(),
        ]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Run the node for the length of the block.

        If one of its tasks fails the node ends, rather than go on without storing or watching.
        """
        try:
            await self.deployment.start()
            await self.alarms.load()
            await self.notifications.load(self.alarms.table)
            try:
                async with asyncio.TaskGroup() as group:
                    tasks = [group.create_task(each) for each in self._tasks()]
                    yield
                    for task in tasks:
                        task.cancel()
            except ExceptionGroup as failures:
                raise failures.exceptions[0] from None
        finally:
            await self._shut_down()

    async def _shut_down(self) -> None:
        try:
            await self.models.stop_designs()
            await complete_changes(self.placement.running.values())
            await self.committer.flush()
            with suppress(StorageError, TimeoutError):  # the next start works out what is missing
                async with asyncio.timeout(_LAST_ENVELOPES_SECONDS):
                    await self.envelopes.save(list(self.placement.running.values()))
        finally:
            await self.deployment.stop()

    async def put_stream(
        self, name: str, model: str, thresholds: dict[str, float], wait: float | None
    ) -> bool:
        """Create or change a stream. Return True if it is new."""

        async def put() -> bool:
            try:
                kernels = self.models.kernels(model)
            except NotFound as error:
                raise Refusal(error.code, str(error), "model") from None  # the body is wrong, not the address
            return await self.streams.put(name, model, kernels, thresholds, wait)

        return await self.configuration.edit(put)

    async def delete_stream(self, name: str) -> None:
        await self.configuration.edit(lambda: self.streams.delete(name))
        await self.configuration.edit(self.streams.finish_deletions)

    def _announce_events(self, stream: str) -> None:
        """Wake the listeners of a stream, if it still exists, for an event that it did not store itself."""
        if stream in self.streams.entries:
            self.streams.get(stream).tell_listeners_of_events()

    async def _prune(self) -> None:
        """For ever, remove the samples and clips that are past their retention."""
        longest = self.deployment.longest_between_prunings
        while True:
            shortest = min(self.settings.retention, self.settings.alarm_retention)
            await asyncio.sleep(min(shortest / 4, longest) * random.uniform(0.5, 1))
            with suppress(StorageError):  # pruning must go on, since it is how a full store recovers
                await self.envelopes.catch_up()
            try:
                await self.store.prune(time.time() - self.settings.retention)
                await self.store.prune_clips(time.time() - self.settings.alarm_retention)
                await self.configuration.edit(self.streams.finish_deletions)
            except StorageError as error:
                logger.warning("Old samples could not be removed. %s", error)
