"""The client that sends a stream its samples, and the replies that wait for it."""

from collections import deque
from collections.abc import Callable, Iterator

from faultwave import Kernels
from faultwave.monitoring.result import Result
from service.errors import Refusal
from service.protocol import messages
from service.protocol.readings import Receipt
from service.storage.interface import Document
from service.streams.connections.connection import Connection

REPLIES = ("acks", "estimates", "events")
BACKLOG_LIMIT = 32 << 20  # characters of replies that a producer may leave unread


def read_replies(text: str) -> frozenset[str]:
    """The kinds of reply that a comma-separated list asks for."""
    words = [word.strip() for word in text.split(",") if word.strip()]
    for word in words:
        if word not in REPLIES:
            raise Refusal("bad_request", f"reply has {word!r}. Choose from {', '.join(REPLIES)}.")
    return frozenset(words)


class Producer(Connection):
    """Queues the replies that a producer asked for. Its `identity` lets it replace its own connection."""

    def __init__(
        self, identity: str = "", replies: frozenset[str] = frozenset(), seq_offset: int = 0
    ) -> None:
        super().__init__()
        self.identity = identity
        self.seq_offset = seq_offset  # added to the seq of its frames, and taken off what is acknowledged
        self.sends_rows = False  # whether it has sent any on this connection
        # Gives the seconds for which its frames have waited, in all.
        self.socket_wait: Callable[[], float] = lambda: 0.0
        self.slowness: tuple[float, ...] = ()  # of each channel in its rows; the stream sets the default
        self.replies = replies
        self._outbox: deque[str] = deque()
        self._backlog = 0

    @property
    def congested(self) -> bool:
        """Whether it must read the replies that it asked for before more of its frames are taken."""
        return bool(self.replies) and self._backlog > BACKLOG_LIMIT

    @property
    def reads_errors(self) -> bool:
        """False once it is evident that the producer never reads."""
        return bool(self.replies) or self._backlog < BACKLOG_LIMIT // 32

    def refuse_frame(self, refusal: Refusal) -> None:
        """Say why a frame was not taken, unless the producer evidently never reads."""
        if self.reads_errors:
            self._send(messages.error(refusal))

    def outgoing(self) -> Iterator[str]:
        """Yield the replies that are waiting, oldest first."""
        while self._outbox:
            message = self._outbox.popleft()
            self._backlog -= len(message)
            yield message

    def greet(self, kernels: Kernels, next_seq: int) -> None:
        self._send(messages.hello(kernels, max(0, next_seq - self.seq_offset)))

    def estimated(self, result: Result) -> None:
        if "estimates" in self.replies:
            self._send(messages.estimates(result))

    def announce(self, events: list[Document]) -> None:
        if "events" in self.replies:
            for event in events:
                self._send(messages.event(event))

    def acknowledge(self, next_seq: int) -> None:
        if "acks" in self.replies:
            self._send(messages.ack(max(0, next_seq - self.seq_offset)))

    def acknowledge_readings(self, receipt: Receipt) -> None:
        if "acks" in self.replies:
            self._send(messages.receipt(receipt))

    def _send(self, message: str) -> None:
        self._outbox.append(message)
        self._backlog += len(message)
        self.news.set()
