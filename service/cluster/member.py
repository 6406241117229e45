"""Puts together the parts with which a node is a member of a cluster."""

from collections.abc import Coroutine
from dataclasses import asdict
from typing import Any

from service.alarms.reader import repeat
from service.cluster.configuration import SharedConfiguration
from service.cluster.designs import DesignTracker
from service.cluster.messenger import Messenger
from service.cluster.streams.placement import ClusterPlacement
from service.models import registry as models
from service.settings import Settings
from service.storage.interface import Document
from service.storage.jetstream.entries import ChangedEntries
from service.storage.jetstream.store import JetStreamStore
from service.streams import registry as streams
from service.streams.committer import Committer


class ClusterMember:
    """The `Deployment` of a node that shares a JetStream store with other nodes."""

    longest_between_prunings = 300.0  # seconds; each pruning reads the head of every log

    def __init__(self, store: JetStreamStore, settings: Settings) -> None:
        self.store = store
        self.committer = Committer(store)
        self.configuration = SharedConfiguration(store.configuration, self._apply)
        self._stale_after = settings.stale_after
        self._messenger = Messenger(store.connection)
        self._messenger.handlers["present"] = _on_present
        self._placement = ClusterPlacement(store, self.committer, self._messenger, self.configuration)
        self.streams = streams.Streams(store, self.committer, self._placement, settings.max_streams)
        self.models = models.Models(store, self.streams, self.configuration, node=self._messenger.name)
        self._designs = DesignTracker(self.models, self.configuration, self._messenger)

    @property
    def failure(self) -> str | None:
        return self.committer.failure or self.store.failure

    async def start(self) -> None:
        await self.configuration.load(models.SECTION, streams.SECTION)
        await self._messenger.open()

    def tasks(self) -> list[Coroutine[Any, Any, None]]:
        return [
            self.store.probe(),
            *self._placement.tasks(self._stale_after),
            repeat(self._designs.poll, "Designs of other nodes"),
        ]

    async def wait_for_design(self, model: models.Model) -> None:
        await self._designs.wait_for_design(model)

    async def stop(self) -> None:
        await self._messenger.close()

    async def _apply(self, changed: ChangedEntries) -> None:
        """Take up the entries that other nodes have edited: the models first, since streams need them."""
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
        kernels = self.models.kernels_by_name()
        for (section, name), document in changed.items():
            if section == streams.SECTION:
                await self.streams.apply(name, document, kernels)


async def _on_present(_: Document) -> Document:
    """A migration asks whether any node is running."""
    return {"present": True}
