"""The streams of a service, and their stored configuration."""

import asyncio
import time
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass

from faultwave import FaultwaveError, Kernels
from service.errors import Conflict, NotFound, Refusal
from service.journal import Journal
from service.storage import Head, Store
from service.stream import Stream

_SECTION = "streams"


@dataclass(frozen=True)
class StreamEntry:
    log: str  # new with each creation, so that a name used again starts afresh
    model: str
    thresholds: dict[str, float]


class Streams:
    """Callers make one change at a time."""

    def __init__(self, store: Store, journal: Journal) -> None:
        self.entries: dict[str, StreamEntry] = {}
        self._live: dict[str, Stream] = {}
        self._store = store
        self._journal = journal

    def __iter__(self) -> Iterator[Stream]:
        return (self._live[name] for name in sorted(self._live))

    async def load(self, kernels: dict[str, Kernels]) -> None:
        for name, document in (await self._store.entries(_SECTION)).items():
            entry = StreamEntry(**document)
            tuned = _tuned(kernels[entry.model], entry.thresholds)
            self._start(name, entry, tuned, await self._store.head(entry.log))

    def get(self, name: str) -> Stream:
        if name not in self._live:
            raise NotFound(
                "no_stream", f"There is no stream {name!r}. Create it with PUT /v1/streams/{name}."
            )
        return self._live[name]

    def using(self, model: str) -> list[str]:
        return sorted(name for name, entry in self.entries.items() if entry.model == model)

    async def put(self, name: str, model: str, kernels: Kernels, thresholds: dict[str, float]) -> bool:
        """True if the stream is new."""
        old = self.entries.get(name)
        entry = StreamEntry(old.log if old else uuid.uuid4().hex, model, thresholds)
        if entry == old:
            return False
        tuned = _tuned(kernels, thresholds)
        if old:
            _check_same_samples(self._live[name], tuned)
        await self._store.put_entry(_SECTION, name, asdict(entry))
        if old:
            self.entries[name] = entry
            self._live[name].change(tuned)
        else:
            self._start(name, entry, tuned, Head())
        return not old

    def plan_change(self, model: str, kernels: Kernels) -> dict[Stream, Kernels]:
        """What each stream of a model would run if the model had these kernels. Refuses if one cannot."""
        plan = {}
        for name in self.using(model):
            _check_same_samples(self._live[name], kernels)
            try:
                plan[self._live[name]] = _tuned(kernels, self.entries[name].thresholds)
            except Refusal as error:
                message = f"The stream {name!r} sets a threshold that the new kernels lack. Remove it first."
                raise Conflict("stream_conflict", f"{message} ({error})") from error
        return plan

    async def delete(self, name: str) -> None:
        stream = self.get(name)
        await self._store.delete_entry(_SECTION, name)
        del self._live[name], self.entries[name]
        stream.dismiss_all(NotFound("no_stream", f"The stream {name!r} was deleted."))
        await self._journal.flush()
        await self._store.drop(stream.log)

    async def watch_for_silence(self, patience: float) -> None:
        while True:
            await asyncio.sleep(min(patience / 4, 0.5))
            now = time.monotonic()
            for stream in self._live.values():
                stream.check_silence(now, patience)

    def _start(self, name: str, entry: StreamEntry, kernels: Kernels, head: Head) -> None:
        self._live[name] = Stream(name, entry.log, kernels, head, self._journal)
        self.entries[name] = entry


def _tuned(kernels: Kernels, thresholds: dict[str, float]) -> Kernels:
    try:
        return kernels.with_thresholds(thresholds) if thresholds else kernels
    except FaultwaveError as error:
        raise Refusal("bad_stream", f"thresholds: {error}", "thresholds") from error


def _check_same_samples(stream: Stream, kernels: Kernels) -> None:
    """A stream's stored samples, and its producer, must go on meaning the same."""
    old, new = (f"{', '.join(each.channel_names)} every {each.step} s" for each in (stream.kernels, kernels))
    if old != new:
        raise Conflict(
            "stream_conflict",
            f"The stream {stream.name!r} takes {old}, but the new kernels take {new}. "
            "Delete the stream first, or use another name.",
        )
