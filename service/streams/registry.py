"""Creates, changes and deletes the streams of a service, and stores their configuration."""

import asyncio
import time
import uuid
from dataclasses import asdict, dataclass, replace

from faultwave import FaultwaveError, Kernels
from faultwave.events import event
from service.errors import Conflict, NotFound, Refusal, StorageError
from service.storage.interface import Batch, Document, Store
from service.streams.checkpoint import dating_in
from service.streams.committer import Committer
from service.streams.known import KnownStream, no_such_stream
from service.streams.placement import Placement
from service.streams.writer import stamp_event

SECTION = "streams"


@dataclass(frozen=True)
class StreamEntry:
    """A stream's configuration as it is stored. `thresholds` holds those that replace the model's."""

    log: str  # new with each creation, so that a name used again starts afresh
    model: str
    thresholds: dict[str, float]
    deleted: bool = False  # written first, so that a deletion cut short is completed at the next start
    wait: float | None = None  # None for the default

    def as_json(self) -> Document:
        return {key: value for key, value in asdict(self).items() if value is not None}


class Streams:
    """The streams that exist. Where each one runs is left to the `placement`.

    Call the methods that alter a stream only within `Configuration.edit`.
    """

    def __init__(self, store: Store, committer: Committer, placement: Placement, most: int) -> None:
        self.entries: dict[str, StreamEntry] = {}
        self.placement = placement
        self._known: dict[str, KnownStream] = {}
        self._deleted: dict[str, StreamEntry] = {}  # those of which the store still has something
        self._store, self._committer = store, committer
        self._most = most

    async def load(self, kernels: dict[str, Kernels]) -> None:
        """Take on the stored streams, given each model's kernels, and complete any deletion cut short."""
        for name, document in (await self._store.entries(SECTION)).items():
            entry = StreamEntry(**document)
            if entry.deleted:
                await self._erase(name, entry)
            else:
                own = _override_thresholds(kernels[entry.model], entry.thresholds)
                await self.placement.restore(self._register(name, entry, own))
        await self._committer.flush()

    async def apply(self, name: str, document: Document | None, kernels: dict[str, Kernels]) -> None:
        """Take up another node's edit of a stream or of its model. `document` is None if it is gone."""
        entry, old = StreamEntry(**document) if document else None, self.entries.get(name)
        if old and (not entry or entry.deleted or entry.log != old.log):
            await self._close(name)
        self._deleted.pop(name, None)
        if entry and entry.deleted:
            self._deleted[name] = entry
        elif entry:
            self._set(name, entry, _override_thresholds(kernels[entry.model], entry.thresholds))

    def get(self, name: str) -> KnownStream:
        if name not in self._known:
            raise no_such_stream(name)
        return self._known[name]

    def using(self, model: str) -> list[str]:
        """The names of the streams that use a model."""
        return sorted(name for name, entry in self.entries.items() if entry.model == model)

    async def put(
        self, name: str, model: str, kernels: Kernels, thresholds: dict[str, float], wait: float | None
    ) -> bool:
        """Create or change a stream, given its model's kernels. Return True if the stream is new."""
        await self.finish_deletions()
        old = self.entries.get(name)
        entry = StreamEntry(old.log if old else uuid.uuid4().hex, model, thresholds, wait=wait)
        if entry == old:
            return False
        kernels = _override_thresholds(kernels, thresholds)
        if old:
            _check_same_step(self._known[name], kernels)
        elif len(self.entries) >= self._most:
            raise Conflict(
                "too_many_streams",
                f"The service has its limit of {self._most} streams. Delete one, or raise --max-streams.",
            )
        await self._store.put_entry(SECTION, name, entry.as_json())
        self._set(name, entry, kernels)
        if old and (stream := self.placement.running.get(name)):
            await stream.complete_change()
        return not old

    def plan_change(self, model: str, kernels: Kernels) -> dict[str, Kernels]:
        """The kernels that each stream of a model would run if the model had these. Refuse if one cannot."""
        plan = {}
        for name in self.using(model):
            _check_same_step(self._known[name], kernels)
            try:
                plan[name] = _override_thresholds(kernels, self.entries[name].thresholds)
            except Refusal as error:
                message = f"The stream {name!r} sets a threshold that the new kernels lack. Remove it first."
                raise Conflict("stream_conflict", f"{message} ({error})") from error
        return plan

    async def carry_out(self, plan: dict[str, Kernels]) -> None:
        """Give the streams the kernels that `plan_change` chose, wherever they run."""
        for name, kernels in plan.items():
            self.placement.change(name, kernels)
        await self.placement.announce_changes(list(plan))

    async def delete(self, name: str) -> None:
        """Mark a stream as deleted and close its sockets. `finish_deletions` then removes its samples."""
        self.get(name)
        entry = replace(self.entries[name], deleted=True)
        await self._store.put_entry(SECTION, name, entry.as_json())
        self._deleted[name] = entry
        await self._close(name)

    async def finish_deletions(self) -> None:
        """Remove from the store what is left of deleted streams."""
        for name, entry in list(self._deleted.items()):
            await self._committer.flush()
            if self._committer.failure:
                raise StorageError(self._committer.failure)
            await self._erase(name, entry)
            del self._deleted[name]

    async def _erase(self, name: str, entry: StreamEntry) -> None:
        """Record the event `deleted`, and then drop the stream's log and its entry."""
        await self.placement.announce_deletion(name, entry.log)
        tried = None  # another node may still write to it, or have dropped it already
        while (head := await self._store.head(entry.log)).position != tried:
            tried = head.position
            step = head.checkpoint.get("step", 0.0)
            deleted = stamp_event(
                name, event("deleted", head.next_seq, step), step, dating_in(head.checkpoint)
            )
            last = Batch(log=entry.log, expected=tried, next_seq=head.next_seq, events={"deleted": deleted})
            if any(await self._store.append([last])):
                break
        await self._store.drop(entry.log)
        await self._store.delete_entry(SECTION, name)

    async def watch_feeding(self, patience: float) -> None:
        """For ever, check how this node's streams are fed. One is stale after `patience` silent seconds."""
        interval = min(patience / 4, 0.5)
        while True:
            due = time.monotonic() + interval
            await asyncio.sleep(interval)
            now = time.monotonic()
            for stream in self.placement.running.values():
                stream.check_feeding(now, patience, loop_delay=max(0.0, now - due))

    def _register(self, name: str, entry: StreamEntry, kernels: Kernels) -> KnownStream:
        self.entries[name] = entry
        self._known[name] = KnownStream(name, entry.log, entry.model, kernels, entry.wait)
        return self._known[name]

    def _set(self, name: str, entry: StreamEntry, kernels: Kernels) -> None:
        """Create or change a stream on this node, once its entry is stored."""
        if name in self.entries:
            self.entries[name] = entry
            self._known[name].model, self._known[name].chosen_wait = entry.model, entry.wait
            self.placement.change(name, kernels)
        else:
            self.placement.add(self._register(name, entry, kernels))

    async def _close(self, name: str) -> None:
        """Forget a deleted stream on this node, and close its sockets."""
        del self.entries[name]
        reason = NotFound("no_stream", f"The stream {name!r} was deleted.")
        for listener in self._known.pop(name).listeners:
            listener.dismiss(reason)
        await self.placement.remove(name, reason)


def _override_thresholds(kernels: Kernels, thresholds: dict[str, float]) -> Kernels:
    try:
        return kernels.with_thresholds(thresholds) if thresholds else kernels
    except FaultwaveError as error:
        raise Refusal("bad_stream", f"thresholds: {error}", "thresholds") from error


def _check_same_step(stream: KnownStream, kernels: Kernels) -> None:
    """Refuse kernels of another step, since a seq must go on meaning the same time."""
    if kernels.step != stream.kernels.step:
        raise Conflict(
            "stream_conflict",
            f"The stream {stream.name!r} takes a sample every {stream.kernels.step} s, but the new kernels "
            f"every {kernels.step} s. Delete the stream first, or use another name.",
        )
