"""Models in a cluster: every node has their kernels, and one runs each design."""

import asyncio
import time
from dataclasses import replace
from functools import partial

from service.changes import Changes
from service.cluster.peers import Peers
from service.errors import Conflict, Refusal
from service.models.registry import Model, ModelEntry, Models, read_kernels, stop_design, stopped
from service.storage import Document, Store
from service.streams.registry import Streams

_SILENCE_SECONDS = 3.0  # of a designing node, after which another begins its design again


class ClusterModels(Models):
    def __init__(self, store: Store, streams: Streams, changes: Changes, peers: Peers) -> None:
        super().__init__(store, streams, changes)
        self._node, self._peers = peers.name, peers
        self._heard: dict[ModelEntry, float] = {}  # when each design elsewhere was last known to run
        self._stopping = False
        peers.handlers["progress"] = self._tell_progress

    async def apply(self, name: str, document: Document | None) -> None:
        """Take up another node's change."""
        model = self._models.get(name) or Model(name)
        if document is None:
            stop_design(self._models.pop(name, model))
            return
        entry = ModelEntry(**document)
        if entry.kernels != model.entry.kernels:
            model.kernels = await read_kernels(await self._blob(entry.kernels)) if entry.kernels else None
        if (entry.pending, entry.designer) != (model.entry.pending, model.entry.designer):
            stop_design(model)
            model.progress = "Waiting for another node"
        model.entry, self._models[name] = entry, model

    async def outcome(self, model: Model) -> None:
        pending = model.entry.pending
        while pending and model.entry.pending == pending:
            if self._stopping or self._models.get(model.name) is not model:
                raise stopped(model)
            try:
                await super().outcome(model)
            except Conflict as conflict:
                if conflict.code != "design_stopped":  # else another node may have taken it over
                    raise
            if model.entry.pending == pending:
                await asyncio.sleep(0.1)
                await self._changes.refresh()
        if pending and model.entry.source != pending:
            raise Refusal("design_failed", model.entry.error) if model.entry.error else stopped(model)

    async def stop_designs(self) -> None:
        self._stopping = True
        await super().stop_designs()

    async def survey(self) -> None:
        """Follow the designs on other nodes, and take up those that were cut short."""
        elsewhere = [model for model in self if model.entry.pending and not model.design]
        self._heard = {model.entry: self._heard.get(model.entry, time.monotonic()) for model in elsewhere}
        for model in elsewhere:
            entry = model.entry
            if answer := await self._peers.ask(entry.designer or "", "progress", 1.0, model=model.name):
                model.progress, self._heard[entry] = answer["progress"], time.monotonic()
            elif time.monotonic() - self._heard.get(entry, time.monotonic()) > _SILENCE_SECONDS:
                await self._changes.make(partial(self._take_up, model, entry))

    async def _take_up(self, model: Model, entry: ModelEntry) -> None:
        if entry.pending and self._models.get(model.name) is model and model.entry == entry:
            source = await self._blob(entry.pending)
            await self._save(model, replace(entry, designer=self._node))
            if not self._stopping:
                self._start_design(model, source)

    async def _tell_progress(self, question: Document) -> Document | None:
        model = self.get(question["model"])
        return {"progress": model.progress} if model.design and not model.design.done() else None
