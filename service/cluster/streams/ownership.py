"""Moves a stream to this node, and gives one up to another.

A node becomes a stream's owner by writing to its log, which makes every other node's next write fail. It asks
the last writer first only so that a live producer is not displaced, and so that what that node has is stored.
"""

import asyncio
import time
from weakref import WeakValueDictionary

from service.cluster.configuration import SharedConfiguration
from service.cluster.messenger import EVERYONE, Messenger
from service.cluster.streams.directory import Directory
from service.cluster.streams.forwarder import Forwarder
from service.cluster.streams.remote import RemoteStream
from service.errors import Conflict, Overloaded, Refusal, StorageError
from service.storage.interface import Document, Head
from service.storage.jetstream.store import JetStreamStore
from service.streams.committer import RETRY, Committer
from service.streams.connections.audience import Publication
from service.streams.recovery import recover
from service.streams.stream import Stream

_PROBE_SECONDS = 0.5  # after which the last writer counts as frozen, if its log has stood still too
_YIELD_SECONDS = 5.0
_COMMIT_SECONDS = 8.0
_AT_ONCE = 8  # streams being recovered, so that the first producers need not wait for the last


class Ownership:
    """Starts and stops the streams of this node, and is their `Host` while they run."""

    def __init__(
        self,
        directory: Directory,
        store: JetStreamStore,
        committer: Committer,
        messenger: Messenger,
        configuration: SharedConfiguration,
        forwarder: Forwarder,
    ) -> None:
        self._directory, self._store, self._committer = directory, store, committer
        self._messenger, self._configuration, self._forwarder = messenger, configuration, forwarder
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self.takeovers = 0  # for which producers wait
        self._recovering = asyncio.Semaphore(_AT_ONCE)
        messenger.handlers |= {"holds": self._on_holds, "yield": self._on_yield, "taken": self._on_taken}

    def is_moving(self, name: str) -> bool:
        return self._lock(name).locked()

    async def take(self, name: str, producer: str) -> Stream | None:
        """Try once to have a stream run here for a producer with this ID. None if something came between."""
        if stream := self._directory.running.get(name):
            await stream.wait_for_last_frames()
            async with self._lock(name):
                return await self._confirm(stream) if self._directory.is_running(stream) else None
        known, remote = self._directory.get(name), self._directory.remote[name]
        async with self._lock(name):
            if not self._directory.is_remote(remote):
                return None
            self.takeovers += 1
            try:
                position = await self._ask_owner_to_yield(remote, producer)
                if position is None or not (stream := await self._claim(remote, position)):
                    return None
            finally:
                self.takeovers -= 1
            await self._messenger.tell(
                EVERYONE, "taken", stream=name, log=known.log, position=stream.position
            )
            await self._forwarder.announce_listeners([known] if known.listeners else [])
            return stream if self._directory.is_running(stream) else None

    async def record_change(self, remote: RemoteStream, head: Head) -> None:
        """Run a stream that has no owner just long enough to record its change."""
        async with self._lock(remote.known.name):
            if stream := await self._claim(remote, head.position):
                self.release(stream)

    def release(self, stream: Stream, reason: Refusal | None = None) -> None:
        """Stop running a stream. Unless there is another reason, its producer is asked to come again."""
        stream.stop(reason or Overloaded("superseded", "Another node has written to this stream. Reconnect."))
        if self._directory.is_running(stream):
            remote = RemoteStream(stream.known)
            remote.update_from_owner("", stream.stored_seq, stream.known.silence)
            self._directory.set_remote(remote)

    def forward(self, publication: Publication) -> None:
        self._forwarder.send(publication)

    async def superseded(self, stream: Stream) -> None:
        self.release(stream)

    def _lock(self, name: str) -> asyncio.Lock:
        """The lock that is held while a stream moves."""
        return self._locks.setdefault(name, asyncio.Lock())

    async def _ask_owner_to_yield(self, remote: RemoteStream, producer: str) -> int | None:
        """The position at which the log is free, or None if the owner is alive but has not let go."""
        head = await self._store.head(remote.known.log)
        remote.update_from_head(head)
        ask, which = self._messenger.ask, {"stream": remote.known.name, "log": remote.known.log}
        if not await ask(head.writer, "holds", _PROBE_SECONDS, **which):
            return head.position
        if not (answer := await ask(head.writer, "yield", _YIELD_SECONDS, producer=producer, **which)):
            return None
        if "refusal" in answer:
            raise Conflict(*answer["refusal"])
        remote.update_from_owner(head.writer, answer["next_seq"], answer["silence"])
        return int(answer["position"])

    async def _claim(self, remote: RemoteStream, position: int) -> Stream | None:
        """Recover a stream and write to its log. None if it has changed, or its log is past `position`."""
        known = remote.known
        model, kernels = known.model, known.kernels
        with self._store.expecting(known.log):
            async with self._recovering:
                recovered = await recover(self._store, known.log, model, kernels)
        # After the head was read: else this node could undo a change that it had not yet heard of.
        await self._configuration.refresh()
        unchanged = self._directory.is_remote(remote) and known.kernels is kernels and known.model == model
        if not unchanged or recovered.head.position != position:
            return None
        stream = Stream(known, recovered, self._store, self._committer, host=self)
        self._directory.set_running(stream)
        return await self._confirm(stream)

    async def _confirm(self, stream: Stream) -> Stream | None:
        """Write to the log, even if there is nothing to store. None if another node has written first."""
        deadline = time.monotonic() + _COMMIT_SECONDS
        stream.schedule_write()
        while not await stream.complete_change():
            if self._messenger.connection.down or time.monotonic() > deadline:
                raise StorageError(self._committer.failure)
            await asyncio.sleep(RETRY)
        return stream if self._directory.is_running(stream) else None

    async def _on_holds(self, question: Document) -> Document | None:
        """Another node asks whether this one runs a stream."""
        return {"held": True} if self._directory.running_stream(question) else None

    async def _on_yield(self, request: Document) -> Document | None:
        """Another node asks for a stream. Store what is due and let go, unless another producer has it."""
        if not (stream := self._directory.running_stream(request)):
            return None
        await stream.wait_for_last_frames()
        async with self._lock(stream.known.name):
            try:
                stream.make_room(request["producer"])
            except Conflict as conflict:
                return {"refusal": [conflict.code, str(conflict)]}
            if not self._directory.is_running(stream) or not await stream.complete_change() or stream.stopped:
                return None
            self.release(stream)
        return {"position": stream.position, "next_seq": stream.stored_seq, "silence": stream.known.silence}

    async def _on_taken(self, message: Document) -> None:
        """Another node says that it has become a stream's owner."""
        known = self._directory.find(message["stream"])
        if not known or known.log != message["log"]:
            return
        if (stream := self._directory.running_stream(message)) and stream.position < message["position"]:
            self.release(stream, Conflict("superseded", "A producer on another node took over."))
        if remote := self._directory.remote.get(known.name):
            remote.owner = message["from"]
            remote.forget_head()
        if known.listeners:  # that node may be new, and not yet know of them
            await self._forwarder.announce_listeners([known])
