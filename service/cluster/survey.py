"""Finding out about the streams that do not run here, and looking after those that run nowhere."""

import asyncio
import logging
import random
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from operator import attrgetter

from service.cluster.absent import Absent
from service.cluster.changes import SharedChanges
from service.cluster.moves import Moves
from service.cluster.peers import Peers
from service.cluster.resident import Resident
from service.errors import StorageError
from service.storage import Document, Store
from service.storage.jetstream.client.stream import all_of
from service.streams.journal import Journal
from service.streams.outline import Outline
from service.streams.status import StreamStatus, status_of

_ANSWER_SECONDS, _SETTLE_SECONDS = 2.0, 0.75
_AUDIT_SECONDS = 60.0  # between two looks at an unheld stream, in case word of its producer was lost
_STATUS_BYTES, _PULSE_BYTES = 8192, 512  # the room for each in an answer

logger = logging.getLogger(__name__)


class Survey:
    def __init__(
        self,
        store: Store,
        journal: Journal,
        peers: Peers,
        changes: SharedChanges,
        moves: Moves,
        streams: dict[str, Outline],
    ) -> None:
        self._store, self._journal, self._peers = store, journal, peers
        self._changes, self._moves, self._streams = changes, moves, streams
        self._connections = peers.link.connections
        peers.handlers["streams"] = self._report

    async def statuses(self, streams: Sequence[Absent]) -> dict[str, StreamStatus]:
        """Those that move or change meanwhile are left out."""
        asked = {each: each.holder for each in streams}
        answers = await self.ask_holders(streams, full=True)
        found = {each.name: each.status(each.resting) for each in streams if each.resting}
        unknown = [each for each in streams if each.name not in answers and not each.resting]
        heads = await all_of(self._store.head(each.log) for each in unknown)
        for stream, head in zip(unknown, heads, strict=True):
            stream.seen(head)
        answers |= await self.ask_holders([each for each in unknown if each.holder != asked[each]], full=True)
        for stream, head in zip(unknown, heads, strict=True):
            if stream.name in answers or self._streams.get(stream.name) is not stream:
                continue
            if stream.is_behind(head):
                await self._moves.visit(stream, head)
            else:
                found[stream.name] = stream.status(head)
        return found | {name: StreamStatus(**answer["status"]) for name, answer in answers.items()}

    async def ask(self, node: str, names: list[str], full: bool = False) -> Document:
        """What it says of those of these streams that it holds."""
        question = {"names": names, "revision": self._changes.revision, "full": full}
        return await self._peers.ask(node, "streams", _ANSWER_SECONDS, **question) or {}

    async def ask_holders(self, streams: Sequence[Absent], full: bool = False) -> dict[str, Document]:
        """The answers for the streams that they hold, once they have taken up the changes known here."""
        answers: dict[str, Document] = {}
        most = max(1, self._peers.link.largest // (_STATUS_BYTES if full else _PULSE_BYTES))

        async def ask(holder: str, some: list[Absent]) -> None:
            found = await self.ask(holder, [each.name for each in some], full)
            for stream in some:
                if (answer := found.get(stream.name)) and answer["log"] == stream.log:
                    stream.heard(holder, answer["next_seq"], answer["silence"])
                    answers[stream.name] = answer

        by_holder = groupby(sorted(streams, key=attrgetter("holder")), attrgetter("holder"))
        groups = [(holder, list(group)) for holder, group in by_holder]
        await all_of(
            ask(holder, group[k : k + most]) for holder, group in groups for k in range(0, len(group), most)
        )
        return answers

    async def run(self, patience: float) -> None:
        while True:
            await asyncio.sleep(min(patience / 4, 0.5))
            try:
                self._tidy()
                await self._changes.refresh()
                await self._round(patience)
            except StorageError:
                self._forget_silence()

    def _absent(self) -> list[Absent]:
        return [each for each in self._streams.values() if isinstance(each, Absent)]

    def _forget_silence(self) -> None:
        """While NATS is away, a log stands still whatever its producer does."""
        for stream in self._absent():
            stream.quiet_since = time.monotonic()
            stream.wake()

    def _tidy(self) -> None:
        residents = [each for each in self._streams.values() if isinstance(each, Resident)]
        if self._connections != self._peers.link.connections:  # streams may have been taken meanwhile
            self._connections = self._peers.link.connections
            self._forget_silence()
            for stream in residents:
                stream.schedule_write()
        for stream in residents:
            if stream.idle and not self._moves.lock(stream.name).locked():
                stream.leave()

    async def _round(self, patience: float) -> None:
        absent = self._absent()
        held = await self.ask_holders(absent)
        due = [each for each in absent if each.name not in held and each.look_at <= time.monotonic()]

        async def look_after(stream: Absent) -> None:
            try:
                await self._look_after(stream, patience)
            except StorageError as error:  # which must not keep the others from being found stale
                stream.quiet_since = time.monotonic()
                stream.look_at = stream.quiet_since + patience
                logger.error("The stream %r runs on no node, and cannot be checked. %s", stream.name, error)

        await all_of(map(look_after, due))

    async def _look_after(self, stream: Absent, patience: float) -> None:
        asked, head = stream.holder, await self._store.head(stream.log)
        if stream.holder != asked or self._streams.get(stream.name) is not stream:
            return
        if self._moves.lock(stream.name).locked():
            return
        stream.seen(head)
        if head.writer not in (asked, self._peers.name):
            return  # that node is asked first
        if stream.is_behind(head):
            await self._moves.visit(stream, head)
        elif head.checkpoint["stale"] or not head.next_seq:
            stream.resting, stream.look_at = head, time.monotonic() + _AUDIT_SECONDS * random.uniform(0.5, 1)
        elif time.monotonic() < (stale_at := stream.stale_at(patience)):
            stream.look_at = min(stale_at, time.monotonic() + _AUDIT_SECONDS)
        else:
            await self._store.append([stream.going_stale(head)])

    async def _report(self, question: Document) -> Document:
        """In time, even if a change is not complete: a late answer would have the streams taken away."""
        with suppress(TimeoutError, StorageError):
            async with asyncio.timeout(_SETTLE_SECONDS):
                await self._changes.reach(question["revision"])
                for name in question["names"] if question["full"] else ():
                    if isinstance(stream := self._streams.get(name), Resident) and stream.changing:
                        await self._journal.settle(stream)
        return {
            stream.name: {
                "log": stream.log,
                "next_seq": stream.next_seq,
                "silence": time.monotonic() - stream.quiet_since,
                "status": status_of(stream).model_dump() if question["full"] else None,
            }
            for stream in map(self._streams.get, question["names"])
            if isinstance(stream, Resident)
        }
