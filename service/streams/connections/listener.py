"""The clients that watch a stream. They read events from the store, so only estimates can be dropped."""

from collections import deque
from collections.abc import AsyncIterator, Iterator

from faultwave import Kernels
from faultwave.monitoring.result import Result, rows_of
from service.protocol import messages
from service.storage.interface import Store
from service.streams.connections.connection import Connection

BACKLOG_LIMIT = 8 << 20  # bytes of estimates that may wait for one listener
_RESULT_BYTES = 600  # roughly what a result's Python objects take
_EVENT_PAGE = 200


class EventCursor:
    """Reads the stored events after a given id, of one stream or of all, as socket messages."""

    def __init__(self, store: Store, after: int, stream: str | None = None) -> None:
        self._store = store
        self._after = after
        self._stream = stream

    async def catch_up(self) -> AsyncIterator[str]:
        """Yield the events that have been stored since the last call."""
        while events := await self._store.events(self._after, _EVENT_PAGE, self._stream):
            for event in events:
                self._after = event["id"]
                yield messages.event(event)

    async def follow(self) -> AsyncIterator[str]:
        """Yield events as they are stored, for ever."""
        while True:
            await self._store.wait_for_event(self._after)
            async for message in self.catch_up():
                yield message


class Listener(Connection):
    """A client that watches every `every`-th estimate of a stream, and all of its events.

    If it reads too slowly, estimates are dropped and it is told how many.
    """

    def __init__(self, events: EventCursor, every: int) -> None:
        super().__init__()
        self._events = events
        self._events_due = True
        self._every = every
        self._queue: deque[Result | str | int] = deque()  # estimates, a hello, or a count of dropped rows
        self._backlog = 0
        self._first_seq: int | None = None
        self.next_seq = 0  # of the estimates that it is due

    def begin(self, kernels: Kernels, next_seq: int) -> None:
        """Give the first hello. Estimates from another node may have overtaken it."""
        if self._first_seq is None:
            self._first_seq = self.next_seq = next_seq
        self._queue.appendleft(messages.hello(kernels, self._first_seq))
        self.news.set()

    def greet(self, hello: str) -> None:
        """Queue a further hello, which says that the stream has changed."""
        self._add(hello)

    def announce(self) -> None:
        """Take note that the store has new events to read."""
        self._events_due = True
        self.news.set()

    def missed(self, end: int) -> None:
        """Count as dropped the estimates before `end` that have not come. They were lost between nodes."""
        if self._first_seq is not None and end > self.next_seq:
            self._drop(len(range(self.next_seq + -self.next_seq % self._every, end, self._every)))
            self.next_seq = end

    def estimated(self, result: Result) -> None:
        """Queue new estimates, or count them as dropped if too many are waiting."""
        if self._first_seq is None:
            self._first_seq = result.seq
        if result.seq < self.next_seq:  # a node that takes over estimates again what was not stored
            result = rows_of(result, self.next_seq - result.seq, len(result.estimates))
        self.next_seq = max(self.next_seq, result.seq + len(result.estimates))
        if self._backlog >= BACKLOG_LIMIT:
            self._drop(len(self._wanted(result)))
        elif self._wanted(result):
            self._backlog += bytes_held(result)
            self._add(result)

    async def outgoing(self) -> AsyncIterator[str]:
        """Yield all that is due. An event never comes later than the estimates of its sample."""
        while self._queue or self._events_due:
            if self._events_due and not (self._queue and isinstance(self._queue[0], str)):
                self._events_due = False
                async for message in self._events.catch_up():
                    yield message
            else:
                for message in self._messages(self._queue.popleft()):
                    yield message

    def _messages(self, item: Result | str | int) -> Iterator[str]:
        if isinstance(item, str):
            yield item
        elif isinstance(item, int):
            yield messages.dropped(item)
        else:
            self._backlog -= bytes_held(item)
            if self._every == 1:
                yield messages.estimates(item)
            else:  # the rows of one message are always consecutive
                yield from (messages.estimates(rows_of(item, row, row + 1)) for row in self._wanted(item))

    def _wanted(self, result: Result) -> range:
        """The rows of a result that this listener asked for."""
        return range(-result.seq % self._every, len(result.estimates), self._every)

    def _drop(self, count: int) -> None:
        if self._queue and isinstance(last := self._queue[-1], int):
            self._queue[-1] = last + count
        elif count:
            self._add(count)

    def _add(self, item: Result | str | int) -> None:
        self._queue.append(item)
        self.news.set()


def bytes_held(result: Result) -> int:
    """Roughly the memory that a result takes while it waits to be sent."""
    size = _RESULT_BYTES + 2 * result.estimates.nbytes  # doubled for `exceeds` and `quality`
    if result.thresholds_move:
        size += _RESULT_BYTES + result.thresholds.nbytes + result.ratios.nbytes + result.totals.nbytes
    return size
