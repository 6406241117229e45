"""Delivers the changes of alarms to one destination, in order and at least once."""

import asyncio
import hashlib
import logging
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any

import httpx

from service.alarms.reader import EventReader, repeat
from service.alarms.table import AlarmChange, AlarmTable
from service.errors import StorageError
from service.notifiers.interface import Notifier
from service.storage.interface import Store

FIRST_RETRY, LONGEST_RETRY, TIMEOUT = 0.25, 30.0, 10.0  # seconds
REMIND_EVERY = 30.0  # seconds
# These answers refuse the message itself, which must not hold back all later ones for ever.
_REFUSALS, _REFUSAL_LIMIT = (400, 413, 422), 5
_SECTION = "notifiers"

logger = logging.getLogger(__name__)


class Delivery:
    """Posts a notifier's messages to its URL, and retries until they are taken.

    The stored events are its queue. It applies them to an alarm table of its own, at its own pace, and stores
    how far it has come. In a cluster every node does so, and the node that claims an event sends it.
    """

    def __init__(self, store: Store, notifier: Notifier, number: int) -> None:
        self.name = f"{notifier.kind}-{number}"  # any part of a URL but its host may be a secret
        self.position = 0  # the id of the last event that is dealt with
        self.outcomes = dict.fromkeys(("delivered", "failed", "dropped"), 0)
        self.failure: str | None = None
        self._store = store
        self._notifier = notifier
        address = f"{notifier.kind} {notifier.url.copy_with(userinfo=b'')}"
        self._key = hashlib.sha256(address.encode()).hexdigest()[:32]
        self._reader = EventReader(store, f"alarms-{self._key}")
        self._remind_at = 0.0

    async def load(self, current: AlarmTable) -> None:
        """Go on from the stored position.

        A new destination begins at `current`, and is sent no past changes.
        """
        if entry := (await self._store.entries(_SECTION)).get(self._key):
            await self._reader.load()
            self.position = max(entry["position"], self._reader.table.position)
        else:
            self._reader.table, self.position = AlarmTable(current.snapshot()), current.position
            await self._reader.save()
            await self._save_position()

    async def run(self) -> None:
        """Deliver until cancelled."""
        secure = self._notifier.url.scheme == "https"
        trust = ssl.create_default_context() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        async with httpx.AsyncClient(
            verify=trust, trust_env=False, follow_redirects=False, timeout=None
        ) as client:
            await repeat(partial(self._step, client), f"Notifications to {self.name}")

    async def _step(self, client: httpx.AsyncClient) -> None:
        """Deliver one page of events and any reminder that is due. If there was no event, wait for one."""
        table, events = self._reader.table, await self._reader.page()
        for event in events:
            changes = table.apply(event)
            if event["id"] <= self.position:
                continue
            if changes:
                await self._deliver_if_claimed(client, event["id"], changes)
            self.position = event["id"]
        if table.position >= self.position and time.monotonic() >= self._remind_at:
            await self._deliver(client, partial(self._notifier.reminder, table))
            self._remind_at = time.monotonic() + REMIND_EVERY
        if not events:
            await self._reader.wait(table.position, max(self._remind_at - time.monotonic(), FIRST_RETRY))

    async def _deliver_if_claimed(
        self, client: httpx.AsyncClient, event_id: int, changes: list[AlarmChange]
    ) -> None:
        async with self._store.claim(f"notify-{self._key}", event_id) as ours:
            if ours:
                for change in changes:
                    await self._deliver(client, partial(self._notifier.message, change))
                self.position = event_id
                await self._save_position()

    async def _save_position(self) -> None:
        """Store the position, from which a restart goes on."""
        with suppress(StorageError):  # at worst, a restart sends something again
            await self._store.put_entry(_SECTION, self._key, {"position": self.position})

    async def _deliver(self, client: httpx.AsyncClient, compose: Callable[[], Any]) -> None:
        """Post one body until it is taken, or has been refused too often.

        Each attempt composes the body anew, because it may hold the present time.
        """
        delay, refusals = FIRST_RETRY, count(1)
        while body := compose():
            try:
                status = await self._post(client, body)
            except (httpx.HTTPError, OSError) as error:  # their texts may quote the URL
                self._failed(type(error).__name__)
            else:
                if 200 <= status < 300:
                    self._delivered()
                    return
                self._failed(f"HTTP {status}")
                if status in _REFUSALS and next(refusals) == _REFUSAL_LIMIT:
                    self.outcomes["dropped"] += 1
                    self._log(logging.ERROR, f"keeps refusing a notification (HTTP {status}). It is dropped.")
                    return
            await asyncio.sleep(delay)
            delay = min(2 * delay, LONGEST_RETRY)

    async def _post(self, client: httpx.AsyncClient, body: Any) -> int:
        async with asyncio.timeout(TIMEOUT), client.stream("POST", self._notifier.url, json=body) as reply:
            self._notifier.note_answer(reply.headers)
            return reply.status_code

    def _delivered(self) -> None:
        self.outcomes["delivered"] += 1
        if self.failure:
            self._log(logging.INFO, "takes notifications again.")
        self.failure = None

    def _failed(self, cause: str) -> None:
        self.outcomes["failed"] += 1
        if cause != self.failure:
            self._log(logging.ERROR, f"cannot be notified ({cause}). Notifications wait, and are retried.")
        self.failure = cause

    def _log(self, level: int, text: str) -> None:
        host = self._notifier.url.netloc.decode()
        logger.log(level, "%s at %s %s", self.name, host, text, extra={"fields": {"destination": self.name}})
