"""What producers and listeners have in common."""

import asyncio

from service.errors import Refusal


class Peer:
    """One end of a socket, as a stream sees it. A stream tells it things and never waits for it."""

    def __init__(self) -> None:
        self.news = asyncio.Event()  # there is something to send
        self.dismissed = asyncio.Event()
        self.farewell: Refusal | None = None

    async def has_news(self) -> bool:
        """Wait for something to send. False once the peer is dismissed and all has been sent."""
        if self.farewell and not self.news.is_set():
            return False
        await self.news.wait()
        self.news.clear()
        return True

    def dismiss(self, reason: Refusal) -> None:
        """Have the socket closed, once the peer has been told what is still due and why."""
        self.farewell = reason
        self.dismissed.set()
        self.news.set()
