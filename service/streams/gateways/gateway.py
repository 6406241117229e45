"""A client that sends many streams on one socket, and the replies that wait for it."""

import asyncio
import json
from collections.abc import Iterator

from faultwave import Kernels
from service.errors import Refusal
from service.protocol import messages
from service.protocol.readings import Receipt
from service.storage.interface import Document
from service.streams.connections.producer import Producer


class Gateway(Producer):
    """Queues the replies of all its streams. One acknowledgement stands for all of them."""

    def __init__(self, identity: str, replies: frozenset[str], names: list[str]) -> None:
        super().__init__(identity, replies)
        self.names = names
        self.progress = asyncio.Event()  # set when something that made the socket wait may have ended
        self._stored: list[int | None] = [None] * len(names)
        self._ack_due = False

    def greet_all(self, hello: str) -> None:
        """Give the first hello, ahead of whatever its streams have said while others were being opened."""
        self._outbox.appendleft(hello)
        self._backlog += len(hello)
        self.news.set()

    def note_stored(self, index: int, next_seq: int, tell: bool = True) -> None:
        """Take note of how far a stream is stored, for the next acknowledgement."""
        self._stored[index] = next_seq
        if tell and not self._ack_due and "acks" in self.replies:
            self._ack_due = True
            self.news.set()

    def outgoing(self) -> Iterator[str]:
        """Yield the replies that are waiting, and then the acknowledgement, which must not overtake them."""
        yield from super().outgoing()
        if self._ack_due:
            self._ack_due = False
            yield messages.ack(self._stored)


class GatewayProducer(Producer):
    """A gateway as one of its streams sees it, from the opening of that stream until its dismissal."""

    def __init__(self, gateway: Gateway, index: int) -> None:
        super().__init__(gateway.identity, gateway.replies)
        self._gateway, self._index = gateway, index
        self.socket_wait = gateway.socket_wait
        self._label = f',"stream":{json.dumps(gateway.names[index])}}}'

    def greet(self, kernels: Kernels, next_seq: int) -> None:
        """The gateway has one hello for all streams, so this one speaks only when it is opened again."""

    def greet_again(self, kernels: Kernels, next_seq: int) -> None:
        super().greet(kernels, next_seq)

    def answer(self, kind: str) -> None:
        """Send a message that has only its type and the stream's name."""
        self._send(json.dumps({"type": kind}))

    def refuse_frame(self, refusal: Refusal) -> None:
        if self._gateway.reads_errors:
            self._send(messages.error(refusal))

    def announce(self, events: list[Document]) -> None:
        self._gateway.announce(events)  # which name their stream already

    def acknowledge(self, next_seq: int) -> None:
        self._gateway.note_stored(self._index, next_seq)

    def dismiss(self, reason: Refusal) -> None:
        """Close this stream alone, and leave the socket open."""
        super().dismiss(reason)
        if self._gateway.reads_errors:
            self._send(messages.error(reason, closed=True, status=reason.status))

    def acknowledge_readings(self, receipt: Receipt) -> None:
        if not self.farewell:  # the gateway would take it for that of a frame that it sends again
            super().acknowledge_readings(receipt)

    def _send(self, message: str) -> None:
        self._gateway._send(message[:-1] + self._label)
