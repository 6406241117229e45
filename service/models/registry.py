"""The models of a service: their designs under way, their kernels and their stored configuration."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass, replace
from typing import Literal

from faultwave import FaultwaveError, Kernels
from service import limits
from service.changes import Changes
from service.errors import Conflict, NotFound, Refusal, StorageError
from service.models.designer import Designer
from service.models.uploads import Upload
from service.storage import Store
from service.streams.registry import Streams

SECTION = "models"
_ZIP = b"PK\x03\x04"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelEntry:
    """`kernels`, `source` and `pending` are keys of blobs."""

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
    name: str
    entry: ModelEntry = ModelEntry()
    kernels: Kernels | None = None
    design: asyncio.Task[FaultwaveError | None] | None = None
    progress: str = ""

    @property
    def state(self) -> Literal["designing", "ready", "failed"]:
        return "designing" if self.entry.pending else "ready" if self.kernels else "failed"


class Models:
    def __init__(self, store: Store, streams: Streams, changes: Changes) -> None:
        self._store = store
        self._streams = streams
        self._changes = changes
        self._node: str | None = None  # its name, in a cluster
        self._designer = Designer()
        self._models: dict[str, Model] = {}
        self._designs: set[asyncio.Task[FaultwaveError | None]] = set()

    def __iter__(self) -> Iterator[Model]:
        return (self._models[name] for name in sorted(self._models))

    def __contains__(self, name: str) -> bool:
        return name in self._models

    async def load(self) -> None:
        for name, document in (await self._store.entries(SECTION)).items():
            model = self._models[name] = Model(name, ModelEntry(**document))
            if model.entry.kernels:
                model.kernels = await read_kernels(await self._blob(model.entry.kernels))
            if model.entry.pending:
                self._start_design(model, await self._blob(model.entry.pending))

    def get(self, name: str) -> Model:
        if name not in self._models:
            raise NotFound("no_model", f"There is no model {name!r}. Create it with PUT /v1/models/{name}.")
        return self._models[name]

    def kernels(self, name: str) -> Kernels:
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

        return await self._changes.make(read)

    async def source(self, name: str) -> bytes:
        """The model file that is being designed, or else the one that the kernels came from."""

        async def read() -> bytes:
            entry = self.get(name).entry
            if not (key := entry.pending or entry.source):
                raise NotFound("no_source", f"No model file is kept for {name!r}. Upload one.")
            return await self._blob(key)

        return await self._changes.make(read)

    async def report(self, name: str) -> bytes:
        return await self._designer.report(await self.kernel_file(name))

    async def put(self, name: str, content: bytes) -> Model:
        """Take a kernel file, or start the design of a model file. The same file again is left alone."""
        async with self._upload(name, content) as upload:
            kernels = await read_kernels(content) if content.startswith(_ZIP) else None
            if not kernels and not upload.is_among(*self._models.get(name, Model(name)).entry.blobs):
                self._check_designs()
                await self._designer.check(content)
            return await self._changes.make(lambda: self._put(name, upload, kernels))

    async def outcome(self, model: Model) -> None:
        """Wait for the design under way, and raise its failure."""
        if not (design := model.design):
            return
        await asyncio.wait([design])
        if design.cancelled():
            raise stopped(model)
        if error := design.result():
            raise error

    async def delete(self, name: str) -> None:
        async def delete() -> None:
            model = self.get(name)
            if users := self._streams.using(name):
                raise Conflict(
                    "model_in_use",
                    f"The model {name!r} is in use. First delete its streams: {', '.join(users)}.",
                )
            await self._store.delete_entry(SECTION, name)
            stop_design(self._models.pop(name))
            await self._discard(model.entry.blobs)

        await self._changes.make(delete)

    async def stop_designs(self) -> None:
        """They stay pending in the store, and begin again at the next start."""
        for model in self:
            stop_design(model)
        await asyncio.gather(*self._designs, return_exceptions=True)

    async def _put(self, name: str, upload: Upload, kernels: Kernels | None) -> Model:
        if name not in self._models and len(self._models) >= limits.MODELS:
            raise Conflict("too_many_models", f"The limit is {limits.MODELS} models. Delete one first.")
        model = self._models.get(name) or Model(name)
        if upload.is_among(model.entry.kernels, model.entry.source):
            await self._save(model, replace(model.entry, pending=None, error=None))
            stop_design(model)
        elif kernels:
            await self._install(model, kernels, upload, source=None)
            stop_design(model)
        elif not upload.is_among(model.entry.pending):
            self._check_designs()
            async with upload.stored() as key:
                await self._save(model, replace(model.entry, pending=key, error=None, designer=self._node))
            self._start_design(model, upload.content)
        return model

    @asynccontextmanager
    async def _upload(self, name: str, content: bytes) -> AsyncIterator[Upload]:
        """A file that the model does not take after all is removed, unless that is in doubt."""
        upload = await Upload.of(self._store, name, content)
        try:
            yield upload
        except Refusal:
            await self._discard(upload.keys)
            raise
        await self._discard(upload.keys - self._models.get(name, Model(name)).entry.blobs)

    def _check_designs(self) -> None:
        if len(self._designs) >= limits.PENDING_DESIGNS:
            raise Conflict(
                "too_many_designs",
                f"The limit of {limits.PENDING_DESIGNS} pending designs is reached. Wait until one ends.",
            )

    def _start_design(self, model: Model, source: bytes) -> None:
        stop_design(model)
        model.progress = "Waiting for a worker"
        model.design = asyncio.create_task(self._design(model, source))
        self._designs.add(model.design)
        model.design.add_done_callback(self._designs.discard)

    async def _design(self, model: Model, source: bytes) -> FaultwaveError | None:
        try:
            content = await self._designer.design(source, lambda message: setattr(model, "progress", message))
            kernels = await read_kernels(content)
            async with self._upload(model.name, content) as upload:
                await self._changes.make(lambda: self._install(model, kernels, upload, model.entry.pending))
        except FaultwaveError as error:
            logger.warning("The design of %r failed: %s", model.name, error)
            failed = replace(model.entry, pending=None, error=str(error))
            try:
                await self._changes.make(lambda: self._save(model, failed))
            except StorageError:
                model.entry = failed  # still pending in the store, so it is tried again at the next start
            return error
        return None

    async def _install(self, model: Model, kernels: Kernels, upload: Upload, source: str | None) -> None:
        plan = self._streams.plan_change(model.name, kernels)
        async with upload.stored() as key:
            unused = await self._write(model, ModelEntry(kernels=key, source=source))
        model.kernels = kernels
        for name, tuned in plan.items():
            self._streams.get(name).change(tuned)
        await self._streams.spread(map(self._streams.get, plan))
        await self._discard(unused)

    async def _save(self, model: Model, entry: ModelEntry) -> None:
        await self._discard(await self._write(model, entry))

    async def _write(self, model: Model, entry: ModelEntry) -> set[str]:
        """Returns the blobs that the model no longer needs."""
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


def stopped(model: Model) -> Conflict:
    return Conflict(
        "design_stopped",
        f"The design of {model.name!r} was stopped: the model was replaced or deleted, "
        "or the service is shutting down.",
    )


def stop_design(model: Model) -> None:
    if model.design:
        model.design.cancel()
        model.design = None


async def read_kernels(content: bytes) -> Kernels:
    try:
        return await asyncio.to_thread(Kernels.from_bytes, content)
    except FaultwaveError as error:
        raise Refusal("bad_kernels", str(error)) from error
