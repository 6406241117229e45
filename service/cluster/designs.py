"""Designs in a cluster. Every node has every model's kernels, but only one node runs each design."""

import asyncio
import time
from functools import partial

from service.cluster.messenger import Messenger
from service.configuration import Configuration
from service.errors import Conflict, Refusal
from service.models.registry import Model, ModelEntry, Models, design_stopped
from service.storage.interface import Document

_SILENCE_SECONDS = 3.0  # of a designing node, after which another begins its design again


class DesignTracker:
    """Follows the designs that run on other nodes, and takes over those whose node has gone."""

    def __init__(self, models: Models, configuration: Configuration, messenger: Messenger) -> None:
        self._models, self._configuration, self._messenger = models, configuration, messenger
        self._heard: dict[ModelEntry, float] = {}  # when each design elsewhere was last known to run
        messenger.handlers["progress"] = self._on_progress

    async def wait_for_design(self, model: Model) -> None:
        """Wait for the model's design, on whichever node it runs, and raise its failure."""
        pending = model.entry.pending
        while pending and model.entry.pending == pending:
            if self._models.stopping or not self._models.is_current(model):
                raise design_stopped(model)
            try:
                await model.wait_for_design()
            except Conflict as conflict:
                if conflict.code != "design_stopped":  # else another node may have taken it over
                    raise
            if model.entry.pending == pending:
                await asyncio.sleep(0.1)
                await self._configuration.refresh()
        if pending and model.entry.source != pending:
            raise Refusal("design_failed", model.entry.error) if model.entry.error else design_stopped(model)

    async def poll(self) -> None:
        """After a pause, ask once for the progress of each design that runs elsewhere."""
        await asyncio.sleep(0.5)
        elsewhere = [model for model in self._models if model.entry.pending and not model.design]
        self._heard = {model.entry: self._heard.get(model.entry, time.monotonic()) for model in elsewhere}
        for model in elsewhere:
            entry = model.entry
            if answer := await self._messenger.ask(entry.designer or "", "progress", 1.0, model=model.name):
                model.progress, self._heard[entry] = answer["progress"], time.monotonic()
            elif time.monotonic() - self._heard.get(entry, time.monotonic()) > _SILENCE_SECONDS:
                await self._configuration.edit(partial(self._models.take_over_design, model, entry))

    async def _on_progress(self, question: Document) -> Document | None:
        """Another node asks how far a design on this node has come."""
        model = self._models.get(question["model"])
        return {"progress": model.progress} if model.design and not model.design.done() else None
