"""Reads the stored events for an alarm table, and keeps a snapshot so that a start need not read them all."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

from faultwave import FaultwaveError
from faultwave.text import read_json
from service.alarms.table import FORMAT, AlarmTable, Snapshot
from service.errors import StorageError
from service.storage.interface import Document, Store

SNAPSHOT_EVERY = 1000  # events
_PAGE = 200  # events between two turns of the event loop
_RETRY = 0.5  # seconds

logger = logging.getLogger(__name__)


class EventReader:
    """Holds one alarm table, and fetches the events that it lacks.

    The table's snapshot is stored under `key`.
    """

    def __init__(self, store: Store, key: str) -> None:
        self.table = AlarmTable(Snapshot())
        self._store = store
        self._key = key
        self._unsaved = 0

    async def load(self) -> None:
        """Restore the table from its snapshot.

        If there is no usable one, it begins before the first event.
        """
        if not (content := await self._store.blob(self._key)):
            return
        try:
            document = read_json(content)
            if document["format"] <= FORMAT:
                self.table = AlarmTable(Snapshot.model_validate(document))
                return
        except (ValueError, KeyError, TypeError):
            logger.warning("A snapshot of the alarms is damaged. It is made again from the events.")
        else:
            raise FaultwaveError("The alarms were stored by a newer Faultwave. Upgrade this one.")

    async def save(self) -> None:
        """Store a snapshot of the table."""
        with suppress(StorageError):  # the events hold the same, so only the next start is slower
            await self._store.put_blob(self._key, self.table.snapshot().model_dump_json().encode())
        self._unsaved = 0

    async def page(self) -> list[Document]:
        """Return the next events. The caller must apply them to the table before it asks again."""
        if self._unsaved >= SNAPSHOT_EVERY:
            await self.save()
        events = await self._store.events(self.table.position, _PAGE)
        self._unsaved += len(events)
        return events

    async def wait(self, after: int, seconds: float | None) -> None:
        """Wait until there is an event with an id above `after`, but no longer than `seconds`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._store.wait_for_event(after)


async def repeat(step: Callable[[], Awaitable[None]], task: str) -> None:
    """Run `step` again and again, and wait out failures of the store. `task` names the work in the log."""
    failure = None
    while True:
        try:
            await step()
            failure = None
        except StorageError as error:
            if str(error) != failure:
                logger.error("%s must wait for the store. %s", task, error)
            failure = str(error)
            await asyncio.sleep(_RETRY)
