"""What producers and listeners have in common."""

import asyncio

from service.errors import Refusal


class Connection:
    """A client's socket, as a stream sees it. The stream leaves messages here and never waits."""

    def __init__(self) -> None:
        self.news = asyncio.Event()  # there is something to send
        self.dismissed = asyncio.Event()
        self.farewell: Refusal | None = None

    async def has_news(self) -> bool:
        """Wait for something to send. False once the client is dismissed and all has been sent."""
        if self.farewell and not self.news.is_set():
            return False
        await self.news.wait()
        self.news.clear()
        return True

    def dismiss(self, reason: Refusal) -> None:
        """Have the socket closed, once the client has been told what is still due and why."""
        self.farewell = reason
        self.dismissed.set()
        self.news.set()
