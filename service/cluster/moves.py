"""Moving a stream to this node, and giving one up.

A node gets a stream by writing to its log, which makes every other node's next write fail. It asks the last
writer first only so that a live producer is not displaced, and what that node holds is stored.
"""

import asyncio
import time
from weakref import WeakValueDictionary

from service.cluster.absent import Absent
from service.cluster.changes import SharedChanges
from service.cluster.peers import EVERYONE, Peers
from service.cluster.relay import Relay
from service.cluster.resident import Resident
from service.errors import Conflict, StorageError
from service.storage import Document, Head, Store
from service.streams.journal import RETRY, Journal
from service.streams.outline import Outline
from service.streams.recovery import recover

_PROBE_SECONDS = 0.5  # after which the last writer counts as frozen, if its log has stood still too
_YIELD_SECONDS = 5.0
_COMMIT_SECONDS = 8.0
_AT_ONCE = 4  # windows being refilled, so that the first producers need not wait for the last


class Moves:
    def __init__(
        self,
        store: Store,
        journal: Journal,
        peers: Peers,
        changes: SharedChanges,
        relay: Relay,
        streams: dict[str, Outline],
    ) -> None:
        self._store, self._journal, self._peers = store, journal, peers
        self._changes, self._relay, self._streams = changes, relay, streams
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._refilling = asyncio.Semaphore(_AT_ONCE)
        peers.handlers |= {
            "holds": self._say_whether_held,
            "yield": self._yield,
            "taken": self._hear_of_taking,
        }

    def lock(self, name: str) -> asyncio.Lock:
        """Held while a stream moves."""
        return self._locks.setdefault(name, asyncio.Lock())

    async def take(self, stream: Outline, producer: str) -> Resident | None:
        """None if something came between."""
        if isinstance(stream, Resident):
            await stream.handover()
        async with self.lock(stream.name):
            if self._streams.get(stream.name) is not stream:
                return None
            if isinstance(stream, Resident):
                return await self._confirm(stream)
            assert isinstance(stream, Absent)
            position = await self._ask_for(stream, producer)
            if position is None or not (resident := await self._claim(stream, position)):
                return None
            await self._peers.tell(
                EVERYONE, "taken", stream=stream.name, log=stream.log, position=resident.position
            )
            await self._relay.announce([resident] if resident.listeners else [])
            return resident if self._is_here(resident) else None

    async def visit(self, stream: Absent, head: Head) -> None:
        """Run a stream that no node holds just long enough to record its change."""
        async with self.lock(stream.name):
            if resident := await self._claim(stream, head.position):
                resident.leave()

    async def _ask_for(self, stream: Absent, producer: str) -> int | None:
        """The position at which the log is free."""
        head = await self._store.head(stream.log)
        stream.seen(head)
        which = {"stream": stream.name, "log": stream.log}
        if not await self._peers.ask(head.writer, "holds", _PROBE_SECONDS, **which):
            return head.position
        if not (
            answer := await self._peers.ask(head.writer, "yield", _YIELD_SECONDS, producer=producer, **which)
        ):
            return None
        if "refusal" in answer:
            raise Conflict(*answer["refusal"])
        stream.heard(head.writer, answer["next_seq"], answer["silence"])
        return int(answer["position"])

    async def _claim(self, stream: Absent, position: int) -> Resident | None:
        model, kernels = stream.model, stream.kernels
        async with self._refilling:
            recovered = await recover(self._store, stream.log, model, kernels)
        # After the head was read: else this node could undo a change that it had not yet heard of.
        await self._changes.refresh()
        unchanged = (
            self._streams.get(stream.name) is stream and stream.kernels is kernels and stream.model == model
        )
        if not unchanged or recovered.head.position != position:
            return None
        resident = Resident(stream, recovered, self._journal, self._relay, self._replace)
        self._streams[stream.name] = resident
        return await self._confirm(resident)

    async def _confirm(self, stream: Resident) -> Resident | None:
        """Write to the log, even if there is nothing to say."""
        deadline = time.monotonic() + _COMMIT_SECONDS
        stream.schedule_write()
        while not await self._journal.settle(stream):
            if self._peers.link.down or time.monotonic() > deadline:
                raise StorageError(self._journal.failure)
            await asyncio.sleep(RETRY)
        return stream if self._is_here(stream) else None

    def _is_here(self, stream: Resident) -> bool:
        return self._streams.get(stream.name) is stream

    def _replace(self, stream: Resident) -> None:
        if self._is_here(stream):
            self._streams[stream.name] = absent = Absent(
                stream.name, stream.log, stream.kernels, stream.model
            )
            absent.listeners = stream.listeners
            absent.heard("", stream.stored_seq, time.monotonic() - stream.quiet_since)

    def _named(self, message: Document) -> Outline | None:
        stream = self._streams.get(message["stream"])
        return stream if stream and stream.log == message["log"] else None

    async def _say_whether_held(self, question: Document) -> Document | None:
        return {"held": True} if isinstance(self._named(question), Resident) else None

    async def _yield(self, request: Document) -> Document | None:
        if not isinstance(stream := self._named(request), Resident):
            return None
        await stream.handover()
        async with self.lock(stream.name):
            try:
                stream.make_room(request["producer"])
            except Conflict as conflict:
                return {"refusal": [conflict.code, str(conflict)]}
            if not self._is_here(stream) or not await self._journal.settle(stream) or stream.gone:
                return None
            stream.leave()
        silence = time.monotonic() - stream.quiet_since
        return {"position": stream.position, "next_seq": stream.stored_seq, "silence": silence}

    async def _hear_of_taking(self, message: Document) -> None:
        stream = self._named(message)
        if isinstance(stream, Resident) and stream.position < message["position"]:
            stream.leave(Conflict("superseded", "A producer on another node took over."))
        if isinstance(stream := self._named(message), Absent):
            stream.holder = message["from"]
            stream.wake()
        if stream and stream.listeners:  # that node may be new, and not yet know
            await self._relay.announce([stream])
