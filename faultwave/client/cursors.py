"""Tracks how far a reader has come, so that nothing is missed or repeated after a reconnection."""

import asyncio
import math
import time
from collections.abc import AsyncIterator

from faultwave.client.shared_socket import SharedSocket
from faultwave.client.transport import Message, ServiceError, Transport, log, path_of

_PAGE = 1000
_ROW_KEYS = ("values", "exceeds", "quality", "ratios", "thresholds", "totals")


class EventCursor:
    """Remembers the id of the last event that was passed on, and fetches those missed between connections."""

    def __init__(
        self, transport: Transport | SharedSocket, stream: str | None = None, after: int | None = None
    ) -> None:
        self.after = after
        self._transport = transport
        self._stream = stream

    async def anchor(self) -> None:
        """Fix the start at the newest event, or check that the service still has the last one seen.

        Call it before each connection, because a socket does not tell at which event it starts.
        """
        if self.after is None:
            self.after = await self._newest()
        elif self.after and not await self._read(self.after - 1, 1):
            raise ServiceError(
                f"The service has no event {self.after} or later, so its data were replaced or the id is "
                "from elsewhere. Begin again from its present events."
            )

    def is_new(self, event: Message) -> bool:
        """Tell whether an event is yet to be passed on, and if so move past it."""
        if event["id"] <= (self.after or 0):
            return False
        self.after = event["id"]
        return True

    async def missed(self) -> AsyncIterator[Message]:
        """Yield the stored events after the cursor.

        Call it once connected, so that the socket brings all later ones.
        """
        while events := await self._read(self.after or 0, _PAGE, self._stream):
            for event in events:
                self.after = event["id"]
                yield {"type": "event", **event}

    async def _newest(self) -> int:
        """Find the newest event's id.

        Events are listed oldest first, so it searches for the end of the list.
        """
        low, high = 0, 0
        while events := await self._read(high, 1):
            low = events[0]["id"]
            high = 8 * low
        while low < high:
            middle = (low + high) // 2
            if events := await self._read(middle, 1):
                low = events[0]["id"]
            else:
                high = middle
        return low

    async def _read(self, after: int, limit: int, stream: str | None = None) -> list[Message]:
        query = {"after": after, "limit": limit} | ({"stream": stream} if stream else {})
        events: list[Message] = (await self._transport.request("GET", "events", params=query))["events"]
        return events


class SharedEvents:
    """Fetches the missed events of all streams of a shared socket at once, and not in a request for each."""

    def __init__(self, socket: SharedSocket) -> None:
        self.socket = socket
        self._cursors: dict[str, EventCursor] = {}
        self._fetching = asyncio.Lock()
        self._fetched_at = -math.inf  # when the latest fetch began
        self._missed: dict[str, list[Message]] = {}
        self._end = 0  # the last id that it saw

    def cursor(self, stream: str) -> EventCursor:
        self._cursors[stream] = _SharedEventCursor(self, stream)
        return self._cursors[stream]

    async def missed(self, stream: str) -> tuple[list[Message], int]:
        """The stream's events after its cursor, up to an id that was the newest after its lane had opened."""
        opened_at = self.socket.opened_at(stream)
        async with self._fetching:
            if self._fetched_at <= opened_at or stream not in self._missed:
                await self._fetch()
            return self._missed[stream], self._end

    async def _fetch(self) -> None:
        began = time.monotonic()
        cursors = {stream: self._cursors[stream].after for stream in self.socket.streams}
        seen = {stream: after for stream, after in cursors.items() if after is not None}
        missed: dict[str, list[Message]] = {stream: [] for stream in seen}
        await EventCursor(self.socket, after=max(seen.values())).anchor()
        reader = EventCursor(self.socket, after=min(seen.values()))
        async for event in reader.missed():
            if event["id"] > seen.get(event["stream"], math.inf):
                missed[event["stream"]].append(event)
        self._fetched_at, self._missed, self._end = began, missed, reader.after or 0


class _SharedEventCursor(EventCursor):
    """The cursor of one stream of a shared socket."""

    def __init__(self, shared: SharedEvents, stream: str) -> None:
        super().__init__(shared.socket, stream)
        self._shared, self._name = shared, stream

    async def anchor(self) -> None:
        if self.after is None:  # later, the shared fetch checks for all
            await super().anchor()

    async def missed(self) -> AsyncIterator[Message]:
        events, end = await self._shared.missed(self._name)
        for event in events:
            if self.is_new(event):
                yield event
        self.after = max(self.after or 0, end)


class EstimateCursor:
    """Remembers the seq up to which estimates were passed on.

    After a crash, the service estimates again the rows that it had not stored, and the cursor leaves out the
    repeats. It also fetches the estimates of stored rows that were lost with the connection.
    """

    def __init__(self, transport: Transport | SharedSocket, stream: str) -> None:
        self.next_seq = 0
        self._transport = transport
        self._stream = stream

    async def missed(self, end: int) -> AsyncIterator[Message]:
        """Fetch and yield the estimates from the cursor to before the seq `end`."""
        path = f"{path_of('streams', self._stream)}/estimates"
        while self.next_seq < end:
            try:
                page = await self._transport.request("GET", path, params={"start": self.next_seq, "end": end})
            except ServiceError as error:
                if error.status != 403:
                    raise
                log.warning("Estimates of %r were missed: the token may not read them.", self._stream)
                return
            if not page["estimates"]:
                return
            for message in page["estimates"]:
                if unseen := self.unseen(message):
                    yield unseen

    def unseen(self, message: Message) -> Message | None:
        """Return the message without the rows that were passed on before, or None if no row is left."""
        seen, count = max(0, self.next_seq - message["seq"]), len(message["values"])
        if seen >= count:
            return None
        self.next_seq = message["seq"] + count
        rows = {key: message[key][seen:] for key in _ROW_KEYS if key in message}
        return {**message, **rows, "seq": message["seq"] + seen}
