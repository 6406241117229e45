"""Each log's head in KV: as it was when its events were last published, or its old samples let go."""

import json
from dataclasses import asdict
from typing import NamedTuple

from service.storage.interface import Head
from service.storage.jetstream.client.connection import NatsConnection, Request
from service.storage.jetstream.client.stream import AFTER_IN_SUBJECT, DELETION, NatsStream
from service.storage.jetstream.layout import STATE, subject_word


class SavedHead(NamedTuple):
    head: Head
    dropped: bool = False
    revision: int = 0


class SavedHeads:
    def __init__(self, connection: NatsConnection) -> None:
        self._bucket = NatsStream(connection, f"KV_{STATE}")

    async def read(self, log: str) -> SavedHead:
        if not (found := await self._bucket.last(_key(log))):
            return SavedHead(Head())
        return SavedHead(
            Head() if found.deleted else Head(**json.loads(found.data)), found.deleted, found.position
        )

    async def save(self, log: str, head: Head) -> None:
        """Unless a later one is there."""
        content = json.dumps(asdict(head)).encode()
        while not (saved := await self.read(log)).dropped and saved.head.position < head.position:
            if await self._bucket.put(Request(_key(log), content, {AFTER_IN_SUBJECT: str(saved.revision)})):
                return

    async def drop(self, log: str) -> None:
        await self._bucket.put(Request(_key(log), b"", DELETION))


def _key(log: str) -> str:
    return f"$KV.{STATE}.checkpoint.{subject_word(log)}"
