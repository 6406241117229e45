"""Carries estimates from the node that runs a stream to the listeners on other nodes."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from faultwave.arrays import Floats
from faultwave.estimators.protocol import Details
from faultwave.monitoring.result import Result, rows_of
from service.cluster.configuration import SharedConfiguration
from service.cluster.messenger import EVERYONE, Messenger
from service.cluster.streams.directory import Directory
from service.storage.interface import Document
from service.streams.connections.audience import Publication
from service.streams.connections.listener import bytes_held
from service.streams.known import KnownStream

_RENEW_SECONDS, _LAPSE_SECONDS = 1.0, 5.0
_BACKLOG_LIMIT = 32 << 20  # bytes of estimates
_QUALITIES = np.array(["good", "bridged", "blind"])


class _Outgoing(NamedTuple):
    """Estimates that wait to be sent to these nodes, with the other fields of their message."""

    nodes: list[str]
    fields: Document
    result: Result


class Forwarder:
    """Sends and receives estimates. They go to a node only while it keeps saying that it has listeners."""

    def __init__(
        self, directory: Directory, messenger: Messenger, configuration: SharedConfiguration
    ) -> None:
        self._directory, self._messenger, self._configuration = directory, messenger, configuration
        self._listeners: dict[str, dict[str, tuple[int, float]]] = {}  # by log and node: how many, until when
        self._told: set[str] = set()
        self._queue: deque[_Outgoing] = deque()
        self._backlog = 0
        self._due = asyncio.Event()
        messenger.handlers |= {"watching": self._on_watching, "estimates": self._on_estimates}

    def remote_listeners(self, log: str) -> int:
        """The number of a stream's listeners on other nodes."""
        return sum(count for count, _ in self._listeners.get(log, {}).values())

    def send(self, publication: Publication) -> None:
        """Queue the estimates of a stream that runs here for the nodes that have listeners to it."""
        stream, result, previous, eventful = publication
        for listener in stream.listeners:  # they may have lost some while another node ran the stream
            listener.missed(previous)
        if (nodes := self._listeners.get(stream.log)) and self._backlog < _BACKLOG_LIMIT:
            fields = {
                "stream": stream.name,
                "log": stream.log,
                "revision": self._configuration.revision,
                "names": list(stream.kernels.estimate_names),
                "previous": previous,
                "eventful": eventful,
            }
            self._queue.append(_Outgoing(list(nodes), fields, result))
            self._backlog += bytes_held(result)
            self._due.set()

    async def announce_listeners(self, streams: Iterable[KnownStream]) -> None:
        """Tell all nodes how many listeners these streams have here."""
        counts = [(stream.log, len(stream.listeners)) for stream in streams]
        most = self._messenger.connection.largest // 64
        for first in range(0, len(counts), most):
            await self._messenger.tell(EVERYONE, "watching", counts=counts[first : first + most])
        self._told |= {log for log, _ in counts}

    async def renew(self) -> None:
        """For ever, announce this node's listeners again, and forget those that others no longer announce."""
        while True:
            await asyncio.sleep(_RENEW_SECONDS)
            watched = [each for each in self._directory.all() if each.listeners or each.log in self._told]
            await self.announce_listeners(watched)
            self._told = {each.log for each in self._directory.all() if each.listeners}
            self._forget_lapsed()

    async def run(self) -> None:
        """Send the queued estimates, for ever."""
        while True:
            await self._due.wait()
            self._due.clear()
            while self._queue:
                nodes, fields, result = self._queue.popleft()
                self._backlog -= bytes_held(result)
                for message in self._messages(fields, result):
                    for node in nodes:
                        await self._messenger.tell(node, "estimates", **message)

    def _messages(self, fields: Document, result: Result) -> Iterator[Document]:
        """Cut estimates into messages that NATS will take."""
        room = self._messenger.connection.largest - 1024 - sum(4 * len(name) + 3 for name in fields["names"])
        details = sum(table[:1].nbytes for table in _details(result).values())
        rows = max(1, room // (9 * len(fields["names"]) + 1 + details))
        for first in range(0, len(result.estimates), rows):
            piece = rows_of(result, first, first + rows)
            yield fields | {
                "previous": piece.seq if first else fields["previous"],
                "seq": piece.seq,
                "values": piece.estimates.astype("<f8", copy=False).tobytes(),
                "exceeds": piece.exceeds.tobytes(),
                "quality": (piece.quality[:, None] == _QUALITIES).argmax(axis=1).astype(np.uint8).tobytes(),
                **{key: table.astype("<f8", copy=False).tobytes() for key, table in _details(piece).items()},
            }

    def _forget_lapsed(self) -> None:
        now = time.monotonic()
        for log, nodes in list(self._listeners.items()):
            self._listeners[log] = {node: each for node, each in nodes.items() if each[0] and each[1] > now}
            if not self._listeners[log]:
                del self._listeners[log]

    async def _on_watching(self, message: Document) -> None:
        """Another node says how many listeners it has."""
        for log, count in message["counts"]:
            self._listeners.setdefault(log, {})[message["from"]] = count, time.monotonic() + _LAPSE_SECONDS

    async def _on_estimates(self, message: Document) -> None:
        """Another node sends estimates for the listeners here."""
        await self._configuration.reach(message["revision"])
        stream = self._directory.find(message["stream"])
        if not stream or (stream.log, list(stream.kernels.estimate_names)) != (
            message["log"],
            message["names"],
        ):
            return
        if stream.kernels.thresholds_move != ("thresholds" in message):
            return  # they come from kernels that have been replaced since
        shape = (len(message["quality"]), len(message["names"]))
        result = Result(
            message["seq"],
            np.frombuffer(message["values"], "<f8").reshape(shape),
            _QUALITIES[np.frombuffer(message["quality"], np.uint8)],
            [],
            stream.kernels,
            np.frombuffer(message["exceeds"], np.bool_).reshape(shape),
            _read_details(message) if stream.kernels.thresholds_move else None,
        )
        if message["eventful"]:
            stream.tell_listeners_of_events()
        for listener in stream.listeners:
            listener.missed(message["previous"])
            listener.estimated(result)


def _details(result: Result) -> dict[str, Floats]:
    """What another node cannot work out from the estimates and the kernels."""
    if not result.thresholds_move:
        return {}
    return {"thresholds": result.thresholds, "ratios": result.ratios, "totals": result.totals}


def _read_details(message: Document) -> Details:
    rows = len(message["quality"])
    thresholds, ratios, totals = (
        np.frombuffer(message[key], "<f8").reshape(rows, -1) for key in ("thresholds", "ratios", "totals")
    )
    return Details(thresholds, ratios.reshape(rows, -1, 3), totals)
