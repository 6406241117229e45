"""Where a reader has got to, so that a new connection brings no hole and no repeat."""

from collections.abc import AsyncIterator

from faultwave.client.transport import Message, ServiceError, Transport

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
    """After a crash, the service estimates again the rows that it had not stored."""

    def __init__(self) -> None:
        self.next_seq = 0

    def unseen(self, message: Message) -> Message | None:
        seen, count = max(0, self.next_seq - message["seq"]), len(message["values"])
        if seen >= count:
            return None
        self.next_seq = message["seq"] + count
        rows = {key: message[key][seen:] for key in _ROW_KEYS if key in message}
        return {**message, **rows, "seq": message["seq"] + seen}
