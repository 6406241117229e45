"""Asks other nodes about the streams that they run, and answers the same question for this node."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from operator import attrgetter

from service.cluster.configuration import SharedConfiguration
from service.cluster.messenger import Messenger
from service.cluster.streams.directory import Directory
from service.cluster.streams.remote import RemoteStream
from service.errors import StorageError
from service.storage.interface import Document
from service.storage.jetstream.client.stream import all_of
from service.streams.status import status_of

_ANSWER_SECONDS, _CHANGE_SECONDS = 2.0, 0.75
_FULL_BYTES, _BRIEF_BYTES = 8192, 512  # the room for each stream in an answer


class Inquirer:
    """Both ends of the message `streams`.

    An answer gives each stream's log, next seq and silence, and its status too if the question says `full`.
    A node takes up the asker's configuration before it answers, so asking also spreads a change.
    """

    def __init__(
        self, directory: Directory, messenger: Messenger, configuration: SharedConfiguration
    ) -> None:
        self._directory, self._messenger, self._configuration = directory, messenger, configuration
        messenger.handlers["streams"] = self._on_streams

    async def ask(self, node: str, names: list[str], full: bool = False) -> Document:
        """The node's answers, by name, for those of these streams that it runs."""
        question = {"names": names, "revision": self._configuration.revision, "full": full}
        return await self._messenger.ask(node, "streams", _ANSWER_SECONDS, **question) or {}

    async def ask_owners(self, streams: Sequence[RemoteStream], full: bool = False) -> dict[str, Document]:
        """Ask each stream's last known owner. A stream that it no longer runs gets no answer."""
        answers: dict[str, Document] = {}
        most = max(1, self._messenger.connection.largest // (_FULL_BYTES if full else _BRIEF_BYTES))

        async def ask(owner: str, some: list[RemoteStream]) -> None:
            found = await self.ask(owner, [each.known.name for each in some], full)
            for stream in some:
                if (answer := found.get(stream.known.name)) and answer["log"] == stream.known.log:
                    if self._directory.is_remote(stream):  # else this node knows better by now
                        stream.update_from_owner(owner, answer["next_seq"], answer["silence"])
                    answers[stream.known.name] = answer

        by_owner = groupby(sorted(streams, key=attrgetter("owner")), attrgetter("owner"))
        groups = [(owner, list(group)) for owner, group in by_owner]
        await all_of(
            ask(owner, group[k : k + most]) for owner, group in groups for k in range(0, len(group), most)
        )
        return answers

    async def _on_streams(self, question: Document) -> Document:
        """Answer in time, even in mid-change, since a late answer would have the streams taken away."""
        running = self._directory.running
        with suppress(TimeoutError, StorageError):
            async with asyncio.timeout(_CHANGE_SECONDS):
                await self._configuration.reach(question["revision"])
                for name in question["names"] if question["full"] else ():
                    if (stream := running.get(name)) and stream.activity.changing:
                        await stream.complete_change()
        return {
            name: {
                "log": stream.known.log,
                "next_seq": stream.next_seq,
                "silence": stream.known.silence,
                "status": status_of(stream).model_dump() if question["full"] else None,
            }
            for name in question["names"]
            if (stream := running.get(name))
        }
