"""The configuration, in JetStream's key-value buckets."""

import json
from typing import TypeAlias

from faultwave.text import read_json
from service.errors import StorageError, WriteConflict
from service.storage.interface import Document
from service.storage.jetstream.client.connection import NatsConnection, Request
from service.storage.jetstream.client.stream import AFTER_IN_STREAM, DELETION, NatsStream
from service.storage.jetstream.layout import CONFIG, STATE, name_from_word, subject_word

ChangedEntries: TypeAlias = dict[tuple[str, str], Document | None]  # by section and name; None if deleted

# These depend on each other. Any other section is only a note of progress, on which the last write wins.
_ORDERED = ("models", "streams")


class Entries:
    """A node's copy of the configuration, and its writes to it.

    A change to a model or a stream is accepted only if this node has seen all earlier ones, so no lock is
    needed.
    """

    def __init__(self, connection: NatsConnection) -> None:
        self.revision = 0  # of the last change that this node knows
        self._config, self._state = (
            NatsStream(connection, f"KV_{CONFIG}"),
            NatsStream(connection, f"KV_{STATE}"),
        )
        self._known: ChangedEntries = {}

    async def outdated(self) -> bool:
        """Tell whether another node has made a change that this one has not read."""
        last = await self._config.last(f"$KV.{CONFIG}.>")
        return last is not None and last.position > self.revision

    async def catch_up(self) -> ChangedEntries:
        """Read and return what other nodes have changed."""
        changes, self.revision = await _read(self._config, f"$KV.{CONFIG}.>", self.revision)
        self._known |= changes
        return changes

    async def section(self, section: str) -> dict[str, Document]:
        """Return a section's entries by name.

        Models and streams are as they were at the last `catch_up`, with this node's changes since.
        """
        known = self._known
        if section not in _ORDERED:
            known, _ = await _read(self._state, f"$KV.{STATE}.entry.{subject_word(section)}.*", 0)
        return {name: value for (part, name), value in known.items() if part == section and value is not None}

    async def write(self, section: str, name: str, value: Document | None) -> None:
        """Store an entry, or delete it if `value` is None.

        Raises WriteConflict if another node's change came first.
        """
        key = f"{subject_word(section)}.{subject_word(name)}"
        content, headers = (b"", DELETION) if value is None else (json.dumps(value).encode(), {})
        if section not in _ORDERED:
            await self._state.put(Request(f"$KV.{STATE}.entry.{key}", content, headers))
            return
        request = Request(f"$KV.{CONFIG}.{key}", content, headers | {AFTER_IN_STREAM: str(self.revision)})
        if not (position := await self._config.put(request)):
            made = await self._config.at(self.revision + 1)
            if not made or (made.subject, made.data) != (request.subject, content):
                # If that revision is gone, it may have been this change, since replaced.
                kind = WriteConflict if made else StorageError
                raise kind("Another node has changed the configuration meanwhile. Try again.")
            position = made.position  # only the answer was lost
        self.revision, self._known[section, name] = position, value


async def _read(bucket: NatsStream, pattern: str, after: int) -> tuple[ChangedEntries, int]:
    """Return the changes after a revision, and the last revision.

    It reads until nothing is new, because a key that is changed meanwhile moves to the end.
    """
    changes: ChangedEntries = {}
    while (last := await bucket.last(pattern)) and last.position > after:
        async for found in bucket.read(pattern, after + 1, last.position):
            section, name = map(name_from_word, found.subject.split(".")[-2:])
            changes[section, name] = None if found.deleted else read_json(found.data)
        after = last.position
    return changes, after
