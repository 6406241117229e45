"""Where a reader has got to, so that a new connection brings no hole and no repeat."""

from collections.abc import AsyncIterator

from faultwave.client.transport import Message, ServiceError, Transport, log, path_of

_PAGE = 1000
_ROW_KEYS = ("values", "exceeds", "quality", "ratios")


class EventCursor:
    def __init__(self, transport: Transport, stream: str | None = None, after: int | None = None) -> None:
        self.after = after
        self._transport = transport
        self._stream = stream

    async def place(self) -> None:
        """Call it before each connection. The first call fixes the start, which no socket tells."""
        if self.after is None:
            self.after = await self._newest()
        elif self.after and not await self._read(self.after - 1, 1):
            raise ServiceError(
                f"The service has no event {self.after} or later, so its data were replaced or the id is "
                "from elsewhere. Begin again from its present events."
            )

    def is_new(self, event: Message) -> bool:
        if event["id"] <= (self.after or 0):
            return False
        self.after = event["id"]
        return True

    async def missed(self) -> AsyncIterator[Message]:
        """Call it once connected: the socket brings all that is later."""
        while events := await self._read(self.after or 0, _PAGE, self._stream):
            for event in events:
                self.after = event["id"]
                yield {"type": "event", **event}

    async def _newest(self) -> int:
        """Events are listed oldest first, so search for the end instead of reading them all."""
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


class EstimateCursor:
    """After a crash, the service estimates again the rows that it had not stored.

    Rows that it had stored, but whose estimates were lost with the connection, are asked for.
    """

    def __init__(self, transport: Transport, stream: str) -> None:
        self.next_seq = 0
        self._transport = transport
        self._stream = stream

    async def missed(self, end: int) -> AsyncIterator[Message]:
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
        seen, count = max(0, self.next_seq - message["seq"]), len(message["values"])
        if seen >= count:
            return None
        self.next_seq = message["seq"] + count
        rows = {key: message[key][seen:] for key in _ROW_KEYS if key in message}
        return {**message, **rows, "seq": message["seq"] + seen}
