"""The streams of a service, and their stored configuration."""

import asyncio
import time
import uuid
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

from faultwave import FaultwaveError, Kernels
from faultwave.events import event
from service.errors import Conflict, NotFound, Refusal, StorageError
from service.storage import Batch, Head, Store
from service.streams.journal import Journal
from service.streams.listener import Listener
from service.streams.outline import Outline
from service.streams.status import StreamStatus, status_of
from service.streams.stream import Stream, stamped

SECTION = "streams"


@dataclass(frozen=True)
class StreamEntry:
    log: str  # new with each creation, so that a name used again starts afresh
    model: str
    thresholds: dict[str, float]
    deleted: bool = False  # written first, so that a deletion cut short is completed at the next start


class Streams:
    """Callers make one change at a time."""

    def __init__(self, store: Store, journal: Journal, most: int) -> None:
        self._most = most
        self.entries: dict[str, StreamEntry] = {}
        self._live: dict[str, Outline] = {}
        self._deleted: dict[str, StreamEntry] = {}  # those of which the store still has something
        self._store = store
        self._journal = journal

    @property
    def here(self) -> list[Stream]:
        """Those that run on this node."""
        return [stream for stream in self._live.values() if isinstance(stream, Stream)]

    async def load(self, kernels: dict[str, Kernels]) -> None:
        for name, document in (await self._store.entries(SECTION)).items():
            entry = StreamEntry(**document)
            if entry.deleted:
                await self._remove(name, entry)
                continue
            self._start(name, entry, tuned(kernels[entry.model], entry.thresholds))
            await self._running(name).recover(self._store)
        await self._journal.flush()

    async def settle(self) -> None:
        """Wait for the changes under way, unless the store fails."""
        for stream in [stream for stream in self.here if stream.changing]:
            await self._journal.settle(stream)

    async def statuses(self) -> list[StreamStatus]:
        await self.settle()
        return [status_of(self._running(name)) for name in sorted(self._live)]

    async def status(self, name: str) -> StreamStatus:
        await self.settle()
        return status_of(self._running(name))

    async def take(self, name: str, producer: str) -> Stream:
        """The stream, for a producer with this ID to attach to at once."""
        await self._running(name).handover()
        await self._journal.flush()  # so that the hello's next_seq is stored too
        return self._running(name)

    async def greet(self, name: str, listener: Listener) -> None:
        """One that has just been added."""
        stream = self._running(name)
        listener.begin(stream.kernels, stream.next_seq)

    async def spread(self, streams: Iterable[Outline]) -> None:
        """Have the nodes that run these streams take up their change."""

    def get(self, name: str) -> Outline:
        if name not in self._live:
            raise NotFound(
                "no_stream", f"There is no stream {name!r}. Create it with PUT /v1/streams/{name}."
            )
        return self._live[name]

    def using(self, model: str) -> list[str]:
        return sorted(name for name, entry in self.entries.items() if entry.model == model)

    async def put(self, name: str, model: str, kernels: Kernels, thresholds: dict[str, float]) -> bool:
        """True if the stream is new."""
        await self.finish_deletions()
        old = self.entries.get(name)
        entry = StreamEntry(old.log if old else uuid.uuid4().hex, model, thresholds)
        if entry == old:
            return False
        kernels = tuned(kernels, thresholds)
        if old:
            _check_same_step(self._live[name], kernels)
        elif len(self.entries) >= self._most:
            raise Conflict(
                "too_many_streams",
                f"The service has its limit of {self._most} streams. Delete one, or raise --max-streams.",
            )
        await self._store.put_entry(SECTION, name, asdict(entry))
        if old:
            self._change(name, entry, kernels)
            if isinstance(stream := self._live[name], Stream):
                await self._journal.settle(stream)
        else:
            self._start(name, entry, kernels)
        return not old

    def plan_change(self, model: str, kernels: Kernels) -> dict[str, Kernels]:
        """What each stream of a model would run if the model had these kernels. Refuses if one cannot."""
        plan = {}
        for name in self.using(model):
            _check_same_step(self._live[name], kernels)
            try:
                plan[name] = tuned(kernels, self.entries[name].thresholds)
            except Refusal as error:
                message = f"The stream {name!r} sets a threshold that the new kernels lack. Remove it first."
                raise Conflict("stream_conflict", f"{message} ({error})") from error
        return plan

    async def delete(self, name: str) -> None:
        """`finish_deletions` then removes its samples."""
        self.get(name)
        entry = replace(self.entries[name], deleted=True)
        await self._store.put_entry(SECTION, name, asdict(entry))
        self._deleted[name] = entry
        await self._end(name)

    async def finish_deletions(self) -> None:
        for name, entry in list(self._deleted.items()):
            await self._journal.flush()
            if self._journal.failure:
                raise StorageError(self._journal.failure)
            await self._remove(name, entry)
            del self._deleted[name]

    async def _remove(self, name: str, entry: StreamEntry) -> None:
        tried = None  # another node may still write to it, or have dropped it already
        while (head := await self._store.head(entry.log)).position != tried:
            tried = head.position
            deleted = stamped(name, event("deleted", head.next_seq, head.checkpoint.get("step", 0.0)))
            last = Batch(log=entry.log, expected=tried, next_seq=head.next_seq, events={"deleted": deleted})
            if any(await self._store.append([last])):
                break
        await self._store.drop(entry.log)
        await self._store.delete_entry(SECTION, name)

    async def watch_for_silence(self, patience: float) -> None:
        while True:
            await asyncio.sleep(min(patience / 4, 0.5))
            now = time.monotonic()
            for stream in self.here:
                stream.check_silence(now, patience)

    def _start(self, name: str, entry: StreamEntry, kernels: Kernels) -> None:
        self._live[name] = Stream(name, entry.log, kernels, Head(), self._journal, entry.model)
        self.entries[name] = entry

    def _change(self, name: str, entry: StreamEntry, kernels: Kernels) -> None:
        self.entries[name] = entry
        self._live[name].model = entry.model
        self._live[name].change(kernels)

    async def _end(self, name: str) -> None:
        del self.entries[name]
        await self._live.pop(name).close(NotFound("no_stream", f"The stream {name!r} was deleted."))

    def _running(self, name: str) -> Stream:
        stream = self.get(name)
        assert isinstance(stream, Stream)
        return stream


def tuned(kernels: Kernels, thresholds: dict[str, float]) -> Kernels:
    try:
        return kernels.with_thresholds(thresholds) if thresholds else kernels
    except FaultwaveError as error:
        raise Refusal("bad_stream", f"thresholds: {error}", "thresholds") from error


def _check_same_step(stream: Outline, kernels: Kernels) -> None:
    """A seq must go on meaning the same time."""
    if kernels.step != stream.kernels.step:
        raise Conflict(
            "stream_conflict",
            f"The stream {stream.name!r} takes a sample every {stream.kernels.step} s, but the new kernels "
            f"every {kernels.step} s. Delete the stream first, or use another name.",
        )
