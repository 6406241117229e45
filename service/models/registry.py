"""The models of a service: their designs under way, their kernels and their stored configuration."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass, replace
from typing import Literal, Protocol

from faultwave import FaultwaveError, Kernels
from service import limits
from service.configuration import Configuration
from service.errors import Conflict, NotFound, Refusal, StorageError
from service.models.designer import Designer
from service.models.uploads import Upload
from service.storage.interface import Document, Store

SECTION = "models"
_ZIP = b"PK\x03\x04"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelEntry:
    """A model's configuration as it is stored. `kernels`, `source` and `pending` are keys of blobs."""

    kernels: str | None = None
    source: str | None = None  # the model file that the kernels came from
    pending: str | None = None  # the model file that is being designed
    error: str | None = None  # why the last design failed
    designer: str | None = None  # in a cluster, the node that has taken on `pending`

    @property
    def blobs(self) -> set[str]:
        return {key for key in (self.kernels, self.source, self.pending) if key}


@dataclass
class Model:
    """A model as this node knows it: its entry, its kernels, and its design if that runs here."""

    name: str
    entry: ModelEntry = ModelEntry()
    kernels: Kernels | None = None
    design: asyncio.Task[FaultwaveError | None] | None = None
    progress: str = ""

    @property
    def state(self) -> Literal["designing", "ready", "failed"]:
        return "designing" if self.entry.pending else "ready" if self.kernels else "failed"

    async def wait_for_design(self) -> None:
        """Wait for the design that runs on this node, if there is one, and raise its failure."""
        if not (design := self.design):
            return
        await asyncio.wait([design])
        if design.cancelled():
            raise design_stopped(self)
        if error := design.result():
            raise error

    def stop_design(self) -> None:
        if self.design:
            self.design.cancel()
            self.design = None


class ModelUsers(Protocol):
    """The streams, as far as the models must know them."""

    def using(self, model: str) -> list[str]:
        """The names of the streams that use a model."""

    def plan_change(self, model: str, kernels: Kernels) -> dict[str, Kernels]:
        """The kernels that each of them would run if the model had these. Refuse if one cannot."""

    async def carry_out(self, plan: dict[str, Kernels]) -> None:
        """Give the streams the kernels of a plan."""


class Models:
    """The models that exist. It stores their files, runs their designs, and gives streams new kernels."""

    def __init__(
        self, store: Store, streams: ModelUsers, configuration: Configuration, node: str | None = None
    ) -> None:
        self._store = store
        self._streams = streams
        self._configuration = configuration
        self._node = node  # this node's name, in a cluster
        self.stopping = False  # set once the service has begun to shut down
        self._designer = Designer()
        self._models: dict[str, Model] = {}
        self._designs: set[asyncio.Task[FaultwaveError | None]] = set()

    def __iter__(self) -> Iterator[Model]:
        return (self._models[name] for name in sorted(self._models))

    def __contains__(self, name: str) -> bool:
        return name in self._models

    async def load(self) -> None:
        """Read the stored models, and begin again the designs that were cut short."""
        for name, document in (await self._store.entries(SECTION)).items():
            model = self._models[name] = Model(name, ModelEntry(**document))
            if model.entry.kernels:
                model.kernels = await _read_kernels(await self._blob(model.entry.kernels))
            if model.entry.pending:
                self._start_design(model, await self._blob(model.entry.pending))

    def get(self, name: str) -> Model:
        if name not in self._models:
            raise NotFound("no_model", f"There is no model {name!r}. Create it with PUT /v1/models/{name}.")
        return self._models[name]

    def is_current(self, model: Model) -> bool:
        """Whether this model has not been deleted since it was looked up."""
        return self._models.get(model.name) is model

    def kernels_by_name(self) -> dict[str, Kernels]:
        """The kernels of every model that has any."""
        return {model.name: model.kernels for model in self if model.kernels}

    def kernels(self, name: str) -> Kernels:
        """The kernels of a model. Raise Conflict if it has none yet."""
        model = self.get(name)
        if model.kernels:
            return model.kernels
        reason = (
            "Wait until it is ready." if model.entry.pending else f"Its design failed: {model.entry.error}"
        )
        raise Conflict("model_not_ready", f"The model {name!r} has no kernels. {reason}")

    async def kernel_file(self, name: str) -> bytes:
        async def read() -> bytes:
            self.kernels(name)
            return await self._blob(str(self.get(name).entry.kernels))

        return await self._configuration.edit(read)

    async def source(self, name: str) -> bytes:
        """The model file that is being designed, or else the one that the kernels came from."""

        async def read() -> bytes:
            entry = self.get(name).entry
            if not (key := entry.pending or entry.source):
                raise NotFound("no_source", f"No model file is kept for {name!r}. Upload one.")
            return await self._blob(key)

        return await self._configuration.edit(read)

    async def report(self, name: str) -> bytes:
        """The report of a model's design, as HTML."""
        return await self._designer.report(await self.kernel_file(name))

    async def put(self, name: str, content: bytes) -> Model:
        """Take a kernel file, or start the design of a model file. The same file again is left alone."""
        async with self._upload(name, content) as upload:
            kernels = await _read_kernels(content) if content.startswith(_ZIP) else None
            if not kernels and not upload.is_among(*self._models.get(name, Model(name)).entry.blobs):
                self._check_designs()
                await self._designer.check(content)
            return await self._configuration.edit(lambda: self._put(name, upload, kernels))

    async def apply(self, name: str, document: Document | None) -> None:
        """Take up another node's edit of a model. `document` is None if the model was deleted."""
        model = self._models.get(name) or Model(name)
        if document is None:
            self._models.pop(name, model).stop_design()
            return
        entry = ModelEntry(**document)
        if entry.kernels != model.entry.kernels:
            model.kernels = await _read_kernels(await self._blob(entry.kernels)) if entry.kernels else None
        if (entry.pending, entry.designer) != (model.entry.pending, model.entry.designer):
            model.stop_design()
            model.progress = "Waiting for another node"
        model.entry, self._models[name] = entry, model

    async def take_over_design(self, model: Model, entry: ModelEntry) -> None:
        """Begin on this node a design that another left unfinished, unless the entry has changed since."""
        if entry.pending and self.is_current(model) and model.entry == entry:
            source = await self._blob(entry.pending)
            await self._save(model, replace(entry, designer=self._node))
            if not self.stopping:
                self._start_design(model, source)

    async def delete(self, name: str) -> None:
        async def delete() -> None:
            model = self.get(name)
            if users := self._streams.using(name):
                raise Conflict(
                    "model_in_use",
                    f"The model {name!r} is in use. First delete its streams: {', '.join(users)}.",
                )
            await self._store.delete_entry(SECTION, name)
            self._models.pop(name).stop_design()
            await self._discard(model.entry.blobs)

        await self._configuration.edit(delete)

    async def stop_designs(self) -> None:
        """Stop this node's designs. They stay pending in the store, and begin again at the next start."""
        self.stopping = True
        for model in self:
            model.stop_design()
        await asyncio.gather(*self._designs, return_exceptions=True)

    async def _put(self, name: str, upload: Upload, kernels: Kernels | None) -> Model:
        if name not in self._models and len(self._models) >= limits.MODELS:
            raise Conflict("too_many_models", f"The limit is {limits.MODELS} models. Delete one first.")
        model = self._models.get(name) or Model(name)
        if upload.is_among(model.entry.kernels, model.entry.source):
            await self._save(model, replace(model.entry, pending=None, error=None))
            model.stop_design()
        elif kernels:
            await self._install(model, kernels, upload, source=None)
            model.stop_design()
        elif not upload.is_among(model.entry.pending):
            self._check_designs()
            async with upload.stored() as key:
                await self._save(model, replace(model.entry, pending=key, error=None, designer=self._node))
            self._start_design(model, upload.content)
        return model

    @asynccontextmanager
    async def _upload(self, name: str, content: bytes) -> AsyncIterator[Upload]:
        """Give the block an upload, and remove its file afterwards if the model has certainly refused it."""
        upload = await Upload.of(self._store, name, content)
        try:
            yield upload
        except Refusal:
            await self._discard(upload.keys)
            raise
        await self._discard(upload.keys - self._models.get(name, Model(name)).entry.blobs)

    def _check_designs(self) -> None:
        """Refuse a further design if too many are pending."""
        if len(self._designs) >= limits.PENDING_DESIGNS:
            raise Conflict(
                "too_many_designs",
                f"The limit of {limits.PENDING_DESIGNS} pending designs is reached. Wait until one ends.",
            )

    def _start_design(self, model: Model, source: bytes) -> None:
        model.stop_design()
        model.progress = "Waiting for a worker"
        model.design = asyncio.create_task(self._design(model, source))
        self._designs.add(model.design)
        model.design.add_done_callback(self._designs.discard)

    async def _design(self, model: Model, source: bytes) -> FaultwaveError | None:
        """Design a model and install its kernels. A failure is stored and returned, not raised."""
        try:
            content = await self._designer.design(source, lambda message: setattr(model, "progress", message))
            kernels = await _read_kernels(content)
            async with self._upload(model.name, content) as upload:
                await self._configuration.edit(
                    lambda: self._install(model, kernels, upload, model.entry.pending)
                )
        except FaultwaveError as error:
            logger.warning("The design of %r failed: %s", model.name, error)
            failed = replace(model.entry, pending=None, error=str(error))
            try:
                await self._configuration.edit(lambda: self._save(model, failed))
            except StorageError:
                model.entry = failed  # still pending in the store, so it is tried again at the next start
            return error
        return None

    async def _install(self, model: Model, kernels: Kernels, upload: Upload, source: str | None) -> None:
        """Store new kernels for a model, and change its streams over to them."""
        plan = self._streams.plan_change(model.name, kernels)
        async with upload.stored() as key:
            unused = await self._write(model, ModelEntry(kernels=key, source=source))
        model.kernels = kernels
        await self._streams.carry_out(plan)
        await self._discard(unused)

    async def _save(self, model: Model, entry: ModelEntry) -> None:
        """Store a model's entry, and remove the files that it no longer needs."""
        await self._discard(await self._write(model, entry))

    async def _write(self, model: Model, entry: ModelEntry) -> set[str]:
        """Store a model's entry, and return the keys of the blobs that it no longer needs."""
        await self._store.put_entry(SECTION, model.name, asdict(entry))
        unused = model.entry.blobs - entry.blobs
        model.entry = entry
        self._models[model.name] = model
        return unused

    async def _discard(self, blobs: set[str]) -> None:
        try:
            for key in blobs:
                await self._store.delete_blob(key)
        except StorageError as error:  # the change itself has been made
            logger.warning("An unused file stays in the store. %s", error)

    async def _blob(self, key: str) -> bytes:
        if (content := await self._store.blob(key)) is None:
            raise StorageError(f"The store has lost the file {key}. Restore it from a backup.")
        return content


def design_stopped(model: Model) -> Conflict:
    return Conflict(
        "design_stopped",
        f"The design of {model.name!r} was stopped: the model was replaced or deleted, "
        "or the service is shutting down.",
    )


async def _read_kernels(content: bytes) -> Kernels:
    try:
        return await asyncio.to_thread(Kernels.from_bytes, content)
    except FaultwaveError as error:
        raise Refusal("bad_kernels", str(error)) from error
