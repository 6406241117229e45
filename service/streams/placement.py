"""Where streams run: the interface, and its implementation for a service of one node."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from faultwave import Kernels
from service.errors import Conflict, Refusal
from service.protocol.readings import Readings, Receipt
from service.storage.interface import Head, Store
from service.streams.committer import Committer
from service.streams.connections.audience import Publication
from service.streams.connections.listener import Listener
from service.streams.known import KnownStream, no_such_stream
from service.streams.recovery import Recovered, afresh, recover
from service.streams.status import StreamStatus, status_of
from service.streams.stream import Stream, complete_changes


class Placement(Protocol):
    """Decides on which node each stream runs, and reaches the stream there.

    `LocalPlacement` runs every stream on this node. The cluster's runs a stream where its producer connects.
    """

    @property
    def running(self) -> Mapping[str, Stream]:
        """The streams that run on this node now, by name."""

    @property
    def taking_over(self) -> bool:
        """Whether producers wait for this node to recover streams that ran elsewhere."""

    def add(self, stream: KnownStream) -> None:
        """Take on a stream that has just been created."""

    async def restore(self, stream: KnownStream) -> None:
        """Take on a stream that was in the store when this node started."""

    def change(self, name: str, kernels: Kernels) -> None:
        """Give a stream other kernels."""

    async def announce_changes(self, names: Sequence[str]) -> None:
        """Have the other nodes that run these streams take up their changes now."""

    async def remove(self, name: str, reason: Refusal) -> None:
        """Let go of a deleted stream, and give its producer on this node the reason."""

    async def announce_deletion(self, name: str, log: str) -> None:
        """Tell another node that runs a deleted stream, before its log is dropped."""

    async def take(self, name: str, producer: str) -> Stream:
        """Have the stream run on this node, for a producer with this ID to attach to at once."""

    async def post_readings(self, name: str, readings: Readings) -> Receipt:
        """Give a stream readings, wherever it runs, and return once they are stored."""

    async def reset_readings(self, name: str) -> None:
        """Have a stream forget its readings' clock, and return once that is stored."""

    async def greet(self, name: str, listener: Listener) -> None:
        """Give a listener that has just been added its hello, and see that the estimates reach it."""

    async def status(self, name: str) -> StreamStatus:
        """The status of one stream, wherever it runs."""

    async def statuses(self) -> list[StreamStatus]:
        """The status of every stream, in the order of their names."""


class LocalPlacement:
    """The placement of a service of one node, on which every stream runs all the time."""

    taking_over = False

    def __init__(self, store: Store, committer: Committer) -> None:
        self.running: dict[str, Stream] = {}
        self._store, self._committer = store, committer

    def add(self, stream: KnownStream) -> None:
        self._run(stream, afresh(Head(), stream.model, stream.kernels))

    async def restore(self, stream: KnownStream) -> None:
        self._run(stream, await recover(self._store, stream.log, stream.model, stream.kernels))

    def change(self, name: str, kernels: Kernels) -> None:
        self.running[name].change(kernels)

    async def announce_changes(self, names: Sequence[str]) -> None:
        """There is no other node to tell."""

    async def remove(self, name: str, reason: Refusal) -> None:
        await self.running.pop(name).close(reason)

    async def announce_deletion(self, name: str, log: str) -> None:
        """There is no other node to tell."""

    async def take(self, name: str, producer: str) -> Stream:
        await self._get(name).wait_for_last_frames()
        await self._committer.flush()  # so that the hello's next_seq is stored too
        return self._get(name)

    async def post_readings(self, name: str, readings: Readings) -> Receipt:
        return await self._get(name).intake.post(readings)

    async def reset_readings(self, name: str) -> None:
        await self._get(name).intake.reset()

    async def greet(self, name: str, listener: Listener) -> None:
        stream = self._get(name)
        listener.begin(stream.known.kernels, stream.next_seq)

    async def status(self, name: str) -> StreamStatus:
        await complete_changes(self.running.values())
        return status_of(self._get(name))

    async def statuses(self) -> list[StreamStatus]:
        await complete_changes(self.running.values())
        return [status_of(self.running[name]) for name in sorted(self.running)]

    def forward(self, publication: Publication) -> None:
        """All listeners are on this node."""

    async def superseded(self, stream: Stream) -> None:
        """No other node can run the stream, so it goes on here from whatever was written."""
        await stream.follow_log(
            Conflict("superseded", "Another writer has taken over this stream. Reconnect.")
        )

    def _run(self, stream: KnownStream, recovered: Recovered) -> None:
        self.running[stream.name] = Stream(stream, recovered, self._store, self._committer, host=self)

    def _get(self, name: str) -> Stream:
        if name not in self.running:
            raise no_such_stream(name)
        return self.running[name]
