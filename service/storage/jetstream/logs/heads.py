"""A copy of each log's head in a key-value bucket, which outlasts the log's records."""

import json
from dataclasses import asdict
from typing import NamedTuple

from faultwave.text import read_json
from service.storage.interface import Head
from service.storage.jetstream.client.connection import NatsConnection, Request
from service.storage.jetstream.client.stream import AFTER_IN_SUBJECT, DELETION, NatsStream
from service.storage.jetstream.layout import STATE, subject_word


class SavedHead(NamedTuple):
    """A log's saved head, whether the log was dropped, and the revision of its key."""

    head: Head
    dropped: bool = False
    revision: int = 0


class SavedHeads:
    """Reads and writes the saved heads.

    One is saved after a log's events are published, and before its old records are pruned.
    """

    def __init__(self, connection: NatsConnection) -> None:
        self._bucket = NatsStream(connection, f"KV_{STATE}")

    async def read(self, log: str) -> SavedHead:
        if not (found := await self._bucket.last(_key(log))):
            return SavedHead(Head())
        return SavedHead(
            Head() if found.deleted else Head(**read_json(found.data)), found.deleted, found.position
        )

    async def save(self, log: str, head: Head) -> None:
        """Save a head, unless a later one is there or the log was dropped."""
        content = json.dumps(asdict(head)).encode()
        while not (saved := await self.read(log)).dropped and saved.head.position < head.position:
            if await self._bucket.put(Request(_key(log), content, {AFTER_IN_SUBJECT: str(saved.revision)})):
                return

    async def drop(self, log: str) -> None:
        """Mark a log as dropped, so that its remaining records count for nothing."""
        await self._bucket.put(Request(_key(log), b"", DELETION))


def _key(log: str) -> str:
    return f"$KV.{STATE}.checkpoint.{subject_word(log)}"
