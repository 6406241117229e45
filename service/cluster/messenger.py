"""Messages between nodes. None is stored and any may be lost, so safety never rests on one."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeAlias

import msgspec
from nats.aio.msg import Msg

from faultwave import FaultwaveError
from service.storage.interface import Document
from service.storage.jetstream.client.connection import NatsConnection, Request, Unavailable, status_of

Handler: TypeAlias = Callable[[Document], Awaitable[Document | None]]

EVERYONE = "all"

logger = logging.getLogger(__name__)


class Messenger:
    """Sends messages to other nodes, and passes each that comes in to the handler for its kind."""

    def __init__(self, connection: NatsConnection) -> None:
        self.connection = connection
        self.name = connection.name
        # By a message's kind. A kind that a later release adds is passed over.
        self.handlers: dict[str, Handler] = {}
        self._answering: set[asyncio.Task[None]] = set()

    async def open(self) -> None:
        for name in (EVERYONE, self.name):
            await self.connection.subscribe(_subject(name), self._receive)

    async def close(self) -> None:
        self.handlers = {}
        for task in self._answering:
            task.cancel()
        await asyncio.gather(*self._answering, return_exceptions=True)

    async def tell(self, node: str, kind: str, **fields: object) -> None:
        """Send a message to one node or to EVERYONE, and expect no answer."""
        await self.connection.tell(_subject(node), self._encoded(kind, fields))

    async def ask(self, node: str, kind: str, seconds: float, **fields: object) -> Document | None:
        """The node's answer, or None if it is gone or silent. Raise StorageError if this node is cut off."""
        if node in ("", self.name):
            return None
        try:
            (answer,) = await self.connection.ask(
                [Request(_subject(node), self._encoded(kind, fields))], seconds
            )
        except Unavailable:
            _ = self.connection.client
            return None
        return None if status_of(answer) else msgspec.msgpack.decode(answer.data, type=Document | None)

    def _encoded(self, kind: str, fields: Document) -> bytes:
        return msgspec.msgpack.encode({"kind": kind, "from": self.name, **fields})

    async def _receive(self, message: Msg) -> None:
        """Handle plain messages in order, and each question in a task, so that none delays another."""
        if not message.reply:
            await self._handle(message)
            return
        self._answering.add(task := asyncio.create_task(self._answer(message)))
        task.add_done_callback(self._answering.discard)

    async def _answer(self, message: Msg) -> None:
        await self.connection.tell(message.reply, msgspec.msgpack.encode(await self._handle(message)))

    async def _handle(self, message: Msg) -> Document | None:
        try:
            fields = msgspec.msgpack.decode(message.data, type=Document)
            handler = self.handlers.get(fields["kind"])
            return await handler(fields) if handler else None
        except FaultwaveError:
            return None
        except Exception:
            logger.exception("A message from another node could not be handled.")
            return None


def _subject(node: str) -> str:
    return f"faultwave.nodes.{node}"
