"""Keeps what outlasts the retention: alarms' clips, and the old samples that a clip or a restart needs."""

import json
from collections.abc import AsyncIterator, Iterable
from typing import NamedTuple

import msgspec

from faultwave.text import read_json
from service.storage.blocks import within
from service.storage.interface import Clip, StoredBlock
from service.storage.jetstream.client.connection import NatsConnection, Request
from service.storage.jetstream.client.stream import AFTER_IN_SUBJECT, NatsStream
from service.storage.jetstream.layout import KEPT, name_from_word, subject_word
from service.storage.jetstream.logs.records import PackedSamples

_CLIPS, _SAMPLES = "faultwave.kept.clips", "faultwave.kept.samples"


class Span(NamedTuple):
    """The seqs from `start` to before `end`."""

    start: int
    end: int

    def meets(self, other: "Span") -> bool:
        """Tell whether the two spans overlap."""
        return max(self.start, other.start) < min(self.end, other.end)


def uncovered(wanted: Iterable[Span], covered: Iterable[Span]) -> list[Span]:
    """Return the parts of the `wanted` spans that are not `covered`, in order and without overlap."""
    covers, rest, reached = sorted(covered), [], 0
    for start, end in sorted(wanted):
        reached = max(reached, start)
        for cover in covers:
            if cover.meets(Span(reached, end)):
                rest.append(Span(reached, cover.start))
                reached = cover.end
        rest.append(Span(reached, end))
        reached = max(reached, end)
    return [span for span in rest if span.start < span.end]


class Archive:
    """The JetStream stream of clips and old samples.

    Each subject ends with its span, so listing the subjects tells what is there.
    """

    def __init__(self, connection: NatsConnection) -> None:
        self._stream = NatsStream(connection, KEPT)

    async def add_clip(self, identity: str, clip: Clip) -> None:
        await self._add(f"{_CLIPS}.{identity}.{clip.start}.{clip.end}", json.dumps(clip).encode())

    async def clip(self, identity: str) -> Clip | None:
        found = await self._stream.last(f"{_CLIPS}.{identity}.*.*")
        return Clip(*read_json(found.data)) if found else None

    async def clips(self, log: str) -> list[Span]:
        """Return the spans of a log's clips."""
        return await self._spans(f"{_CLIPS}.{subject_word(log)}.>")

    async def prune_clips(self, before: float) -> None:
        await self._stream.purge(f"{_CLIPS}.>", await self._stream.position_at(before))

    async def logs(self) -> set[str]:
        """Return the logs that have samples here."""
        return {
            name_from_word(subject.split(".")[3]) for subject in await self._stream.subjects(f"{_SAMPLES}.>")
        }

    async def spans(self, log: str) -> list[Span]:
        """Return the spans of a log's samples that are here, in order."""
        return await self._spans(f"{_SAMPLES}.{subject_word(log)}.>")

    async def add(self, log: str, block: StoredBlock) -> None:
        """Keep a block of a log's samples, in pieces that each fit in a message."""
        room = self._stream.connection.largest - len(json.dumps(block.channels)) - 64
        rows = max(1, room // (8 * block.samples.shape[1]))
        for seq in range(block.seq, block.end, rows):
            piece = within(block, seq, seq + rows)
            await self._add(
                _subject(log, Span(seq, piece.end)), msgspec.msgpack.encode(PackedSamples.of(piece))
            )

    async def remove(self, log: str, span: Span) -> None:
        await self._stream.purge(_subject(log, span))

    async def samples(self, log: str, wanted: Span) -> AsyncIterator[StoredBlock]:
        """Yield the samples that are here within a span.

        Two nodes may have kept some of the same samples, but each is given once.
        """
        start, end = wanted
        for span in await self.spans(log) if start < end else ():
            if span.meets(Span(start, end)) and (found := await self._stream.last(_subject(log, span))):
                yield within(msgspec.msgpack.decode(found.data, type=PackedSamples).block(), start, end)
                start = span.end

    async def _add(self, subject: str, content: bytes) -> None:
        await self._stream.put(Request(subject, content, {AFTER_IN_SUBJECT: "0"}))

    async def _spans(self, pattern: str) -> list[Span]:
        subjects = await self._stream.subjects(pattern)
        return sorted(Span(*map(int, subject.split(".")[-2:])) for subject in subjects)


def _subject(log: str, span: Span) -> str:
    return f"{_SAMPLES}.{subject_word(log)}.{span.start}.{span.end}"
