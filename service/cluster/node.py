"""Everything that one node of a cluster runs, apart from its network."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from dataclasses import asdict
from typing import Any, Self

from service.alarms.reader import repeat
from service.cluster.changes import SharedChanges
from service.cluster.models import ClusterModels
from service.cluster.peers import Peers
from service.cluster.streams import ClusterStreams
from service.models import registry as models
from service.node import Node
from service.settings import Settings
from service.storage import Document
from service.storage.jetstream.entries import ChangedEntries as Changed
from service.storage.jetstream.store import JetStreamStore
from service.streams import registry as streams


class ClusterNode(Node):
    _LONGEST_BETWEEN_PRUNINGS = 300.0  # each reads the head of every log

    store: JetStreamStore
    changes: SharedChanges
    streams: ClusterStreams
    models: ClusterModels

    @classmethod
    async def open(cls, settings: Settings) -> Self:
        return cls(await JetStreamStore.open(settings), settings)

    @property
    def failure(self) -> str | None:
        return super().failure or self.store.failure

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            async with super().running():
                yield
        finally:
            await self._peers.close()

    def _parts(self) -> tuple[SharedChanges, ClusterStreams, ClusterModels]:
        self._peers = peers = Peers(self.store.connection)
        peers.handlers["present"] = _say_present
        changes = SharedChanges(self.store.configuration, self._apply)
        streams = ClusterStreams(self.store, self.journal, self.settings.max_streams, peers, changes)
        return changes, streams, ClusterModels(self.store, streams, changes, peers)

    async def _load(self) -> None:
        await self.changes.load(models.SECTION, streams.SECTION)
        await self._peers.open()

    def _work(self) -> list[Coroutine[Any, Any, None]]:
        return [
            *super()._work(),
            self.store.probe(),
            self.streams.survey.run(self.settings.stale_after),
            self.streams.relay.run(),
            self.streams.relay.renew(),
            repeat(self.streams.announce_events, "The listeners' events"),
            repeat(self._follow_designs, "Designs of other nodes"),
        ]

    async def _follow_designs(self) -> None:
        await asyncio.sleep(0.5)
        await self.models.survey()

    async def _apply(self, changed: Changed) -> None:
        before = {model.name: model.kernels for model in self.models}
        try:
            for (section, name), document in changed.items():
                if section == models.SECTION:
                    await self.models.apply(name, document)
        finally:  # a model that has its new kernels is not taken for changed at the next attempt
            for model in self.models:
                if model.kernels is not before.get(model.name):
                    for name in self.streams.using(model.name):
                        changed.setdefault((streams.SECTION, name), asdict(self.streams.entries[name]))
        kernels = {model.name: model.kernels for model in self.models if model.kernels}
        for (section, name), document in changed.items():
            if section == streams.SECTION:
                await self.streams.apply(name, document, kernels)


async def _say_present(_: Document) -> Document:
    return {"present": True}
