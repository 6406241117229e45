"""The ingest protocol apart from its socket: frames in, messages out."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from service.errors import Refusal
from service.protocol import messages
from service.storage import Block, Document
from service.streams.peer import Peer

if TYPE_CHECKING:
    from faultwave.monitoring.result import Result
    from service.streams.stream import Stream

REPLIES = ("acks", "estimates", "events")
BACKLOG_LIMIT = 32 << 20  # characters of replies that a producer may leave unread


def read_replies(text: str) -> frozenset[str]:
    words = [word.strip() for word in text.split(",") if word.strip()]
    for word in words:
        if word not in REPLIES:
            raise Refusal("bad_request", f"reply has {word!r}. Choose from {', '.join(REPLIES)}.")
    return frozenset(words)


class Producer(Peer):
    def __init__(self, stream: Stream, identity: str = "", replies: frozenset[str] = frozenset()) -> None:
        super().__init__()
        self.identity = identity
        self._stream = stream
        self._replies = replies
        self._outbox: deque[str] = deque()
        self._backlog = 0

    @property
    def congested(self) -> bool:
        """It must read the replies that it asked for before more of its frames are taken."""
        return bool(self._replies) and self._backlog > BACKLOG_LIMIT

    def receive(self, frame: str | bytes) -> Iterator[None]:
        """Take one frame, a piece at each step, so that a long one need not hold up other streams."""
        stream = self._stream
        try:
            seq, samples = stream.frames.read(frame, stream.next_seq)
        except Refusal as refusal:
            if self._replies or self._backlog < BACKLOG_LIMIT // 32:  # else it evidently never reads
                self._send(messages.error(refusal))
            yield
            return
        rows = messages.most_rows(stream.kernels)
        if seq + len(samples) <= stream.stored_seq:
            self.acknowledge(stream.stored_seq)  # a producer that resends is waiting for this
        for first in range(0, len(samples), rows):
            if self.farewell:
                return
            stream.push(Block(seq + first, samples[first : first + rows]))
            yield

    def outgoing(self) -> Iterator[str]:
        while self._outbox:
            message = self._outbox.popleft()
            self._backlog -= len(message)
            yield message

    def greet(self, hello: str) -> None:
        self._send(hello)

    def estimated(self, result: Result) -> None:
        if "estimates" in self._replies:
            self._send(messages.estimates(result))

    def announce(self, events: list[Document]) -> None:
        if "events" in self._replies:
            for event in events:
                self._send(messages.event(event))

    def acknowledge(self, next_seq: int) -> None:
        if "acks" in self._replies:
            self._send(messages.ack(next_seq))

    def _send(self, message: str) -> None:
        self._outbox.append(message)
        self._backlog += len(message)
        self.news.set()
