"""A variant of uvicorn's WebSocket protocol that saves two system calls a frame, and times their wait."""

import asyncio
import time
from collections.abc import Callable

from starlette.types import Scope
from uvicorn._types import ASGIReceiveEvent
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

_EXTENSION = "faultwave.socket_wait"


def socket_wait(scope: Scope) -> Callable[[], float]:
    """A function that gives the seconds, in all, for which a socket has had frames waiting or in hand."""
    extension = scope.get("extensions", {}).get(_EXTENSION)
    return extension["seconds"] if extension else lambda: 0.0


async def has_waiting_message(scope: Scope) -> bool:
    """Whether a socket's next message has reached this machine, so that receiving it takes no time."""
    extension = scope.get("extensions", {}).get(_EXTENSION)
    return extension is not None and await extension["has_message"]()


class SocketProtocol(WebSocketsSansIOProtocol):
    """uvicorn stops reading after every message, and resumes once the application has taken it.

    That is a tenth of the cost of a frame. Here reading stops only when a second message finds the first
    still waiting, which holds a fast producer back just as well.
    """

    _waited = 0.0  # seconds, before `_waiting_since`
    _waiting_since: float | None = None
    _reads = 0

    async def run_asgi(self) -> None:
        self.scope["extensions"][_EXTENSION] = {
            "seconds": self._seconds_waited,
            "has_message": self._has_message,
        }
        await super().run_asgi()

    async def receive(self) -> ASGIReceiveEvent:
        if self.queue.empty():  # a frame waits until the application is done with it, and asks for the next
            self._waited, self._waiting_since = self._seconds_waited(), None
        return await super().receive()

    def data_received(self, data: bytes) -> None:
        self._reads += 1
        super().data_received(data)

    async def _has_message(self) -> bool:
        """Read on while the system has data, as a large message takes several turns of the event loop."""
        reads = -1
        while self.queue.empty() and reads != self._reads:
            reads = self._reads
            await asyncio.sleep(0)
            await asyncio.sleep(0)  # a turn runs its reads after the tasks that were ready
        return not self.queue.empty()

    def _seconds_waited(self) -> float:
        return self._waited + (0.0 if self._waiting_since is None else time.monotonic() - self._waiting_since)

    def shutdown(self) -> None:
        if not self.transport.is_closing():  # uvicorn would fail in closing it a second time
            super().shutdown()

    def send_receive_event_to_app(self) -> None:
        if self._waiting_since is None:
            self._waiting_since = time.monotonic()
        if self.read_paused or not self.queue.empty():
            super().send_receive_event_to_app()
            return
        self.read_paused = True  # so that it sees no need to pause
        try:
            super().send_receive_event_to_app()
        finally:
            self.read_paused = False
