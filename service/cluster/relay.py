"""Estimates cross to another node only while it says that someone there watches."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from faultwave.monitoring.result import Result, rows_of
from service.cluster.changes import SharedChanges
from service.cluster.peers import EVERYONE, Peers
from service.storage import Document
from service.streams.outline import Outline

_RENEW_SECONDS, _LAPSE_SECONDS = 1.0, 5.0
_BACKLOG_LIMIT = 32 << 20  # bytes of estimates
_QUALITIES = np.array(["good", "bridged", "blind"])


class _Item(NamedTuple):
    nodes: list[str]
    fields: Document
    result: Result


class Relay:
    def __init__(self, peers: Peers, changes: SharedChanges, streams: dict[str, Outline]) -> None:
        self._peers, self._changes, self._streams = peers, changes, streams
        self._watchers: dict[str, dict[str, tuple[int, float]]] = {}  # by log and node: how many, until when
        self._told: set[str] = set()
        self._queue: deque[_Item] = deque()
        self._backlog = 0
        self._due = asyncio.Event()
        peers.handlers |= {"watching": self._hear_of_watchers, "estimates": self._receive}

    def watchers(self, log: str) -> int:
        """On other nodes."""
        return sum(count for count, _ in self._watchers.get(log, {}).values())

    def send(self, stream: Outline, result: Result, previous: int, eventful: bool) -> None:
        """`previous` is the seq after the last estimate before these, which shows a loss on the way."""
        if (nodes := self._watchers.get(stream.log)) and self._backlog < _BACKLOG_LIMIT:
            fields = {
                "stream": stream.name,
                "log": stream.log,
                "revision": self._changes.revision,
                "names": list(stream.kernels.estimate_names),
                "previous": previous,
                "eventful": eventful,
            }
            self._queue.append(_Item(list(nodes), fields, result))
            self._backlog += _size(result)
            self._due.set()

    async def announce(self, streams: Iterable[Outline]) -> None:
        """Say how many watch these streams here."""
        counts = [(stream.log, len(stream.listeners)) for stream in streams]
        most = self._peers.link.largest // 64
        for first in range(0, len(counts), most):
            await self._peers.tell(EVERYONE, "watching", counts=counts[first : first + most])
        self._told |= {log for log, _ in counts}

    async def renew(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_SECONDS)
            watched = [each for each in self._streams.values() if each.listeners or each.log in self._told]
            await self.announce(watched)
            self._told = {each.log for each in self._streams.values() if each.listeners}
            self._forget_lapsed()

    async def run(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            while self._queue:
                nodes, fields, result = self._queue.popleft()
                self._backlog -= _size(result)
                for message in self._messages(fields, result):
                    for node in nodes:
                        await self._peers.tell(node, "estimates", **message)

    def _messages(self, fields: Document, result: Result) -> Iterator[Document]:
        room = self._peers.link.largest - 1024 - sum(4 * len(name) + 3 for name in fields["names"])
        rows = max(1, room // (9 * len(fields["names"]) + 1))
        for first in range(0, len(result.estimates), rows):
            piece = rows_of(result, first, first + rows)
            yield fields | {
                "previous": piece.seq if first else fields["previous"],
                "seq": piece.seq,
                "values": piece.estimates.astype("<f8", copy=False).tobytes(),
                "exceeds": piece.exceeds.tobytes(),
                "quality": (piece.quality[:, None] == _QUALITIES).argmax(axis=1).astype(np.uint8).tobytes(),
            }

    def _forget_lapsed(self) -> None:
        now = time.monotonic()
        for log, nodes in list(self._watchers.items()):
            self._watchers[log] = {node: each for node, each in nodes.items() if each[0] and each[1] > now}
            if not self._watchers[log]:
                del self._watchers[log]

    async def _hear_of_watchers(self, message: Document) -> None:
        for log, count in message["counts"]:
            self._watchers.setdefault(log, {})[message["from"]] = count, time.monotonic() + _LAPSE_SECONDS

    async def _receive(self, message: Document) -> None:
        await self._changes.reach(message["revision"])
        stream = self._streams.get(message["stream"])
        if not stream or (stream.log, list(stream.kernels.estimate_names)) != (
            message["log"],
            message["names"],
        ):
            return
        shape = (-1, len(message["names"]))
        result = Result(
            message["seq"],
            np.frombuffer(message["values"], "<f8").reshape(shape),
            _QUALITIES[np.frombuffer(message["quality"], np.uint8)],
            [],
            stream.kernels,
            np.frombuffer(message["exceeds"], np.bool_).reshape(shape),
        )
        if message["eventful"]:
            stream.tell_listeners_of_events()
        for listener in stream.listeners:
            listener.missed(message["previous"])
            listener.estimated(result)


def _size(result: Result) -> int:
    return 1000 + 2 * result.estimates.nbytes
