"""Keeps a node's alarms up to date, and records what operators do with them."""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable
from datetime import datetime

from service.alarms.alarm import Alarm
from service.alarms.reader import EventReader, repeat
from service.alarms.table import AlarmChange, AlarmTable
from service.errors import NotFound
from service.storage.interface import Batch, Document, Store
from service.timestamps import timestamp

_ACTIONS_LOG = "operators"  # the log of the store to which actions are appended
_LONGEST_WAIT = 10  # seconds; the wall clock, by which shelves expire, may jump

logger = logging.getLogger(__name__)


class Alarms:
    """A node's alarms, as the routes and the metrics see them.

    An operator's action never changes the table directly. It is stored as an event and read back like any
    other, so it survives a restart and reaches every node.
    """

    def __init__(self, store: Store, on_action: Callable[[str], None]) -> None:
        """`on_action` is called with the name of an alarm's stream, once an action on the alarm is stored."""
        self._store = store
        self._on_action = on_action
        self._reader = EventReader(store, "alarms")
        self._reading = asyncio.Lock()

    @property
    def table(self) -> AlarmTable:
        """The alarms as they were last read. Unlike `current()`, this may be a moment behind the store."""
        return self._reader.table

    async def load(self) -> None:
        """Catch up with the store at the start, without logging old alarms again."""
        await self._reader.load()
        await self.current(quiet=True)

    async def run(self) -> None:
        """Apply new events and end expired shelves, until cancelled."""
        await repeat(self._follow, "The alarm list")

    async def current(self, quiet: bool = False) -> AlarmTable:
        """Apply every stored event and return the table.

        Unless `quiet`, log the alarms that are raised, escalated or cleared.
        """
        async with self._reading:
            while events := await self._reader.page():
                for change in [change for event in events for change in self.table.apply(event)]:
                    if not quiet and change.what in ("raised", "escalated", "cleared"):
                        _log(change)
        return self.table

    async def get(self, id: int) -> Alarm:
        """Return the alarm of this id, or else the one that the event of this id escalated or repeated."""
        if alarm := (await self.current()).alarms.get(id):
            return alarm
        if (event := await self.event(id)) and (alarm := self.table.covering(event)):
            return alarm
        raise NotFound("no_alarm", f"There is no alarm {id}. GET /v1/alarms?state=all lists them.")

    async def event(self, id: int) -> Document | None:
        """Return the stored event of this id."""
        return next((each for each in await self._store.events(max(0, id - 1), 1) if each["id"] == id), None)

    async def acknowledge(self, id: int, by: str | None, comment: str | None) -> Alarm:
        alarm = await self.get(id)
        if not alarm.acknowledged:
            action = _action("acknowledged", alarm, by, comment) | {"escalations": alarm.escalations}
            await self._record(f"acknowledged/{alarm.escalated_id or alarm.id}", action)
        return await self.get(id)

    async def shelve(self, id: int, by: str | None, comment: str | None, seconds: float) -> Alarm:
        action = _action("shelved", await self.get(id), by, comment)
        await self._record(uuid.uuid4().hex, {**action, "until": timestamp(time.time() + seconds)})
        return await self.get(id)

    async def unshelve(self, id: int, by: str | None, comment: str | None) -> Alarm:
        alarm = await self.get(id)
        if shelf := self.table.shelves.get(alarm.condition):
            await self._end_shelf(shelf, {**_action("unshelved", alarm, by, comment), "cause": "operator"})
        return await self.get(id)

    async def _follow(self) -> None:
        """Catch up, end the shelves that have expired, and wait for the next event or expiry.

        An expiry is stored as an event too, so that the table needs no clock.
        """
        wait: float = _LONGEST_WAIT
        table = await self.current()
        seen = table.position  # a request may read further while this writes
        for shelf in list(table.shelves.values()):
            left = datetime.fromisoformat(shelf["until"]).timestamp() - time.time()
            if left > 0:
                wait = min(wait, left)
                continue
            alarm = {key: value for key, value in shelf.items() if key not in ("id", "until")}
            expiry = {"kind": "unshelved", "time": timestamp(time.time()), "cause": "expired"}
            await self._end_shelf(shelf, {**alarm, **expiry, "by": None, "comment": None})
        await self._reader.wait(seen, wait)

    async def _end_shelf(self, shelf: Document, action: Document) -> None:
        await self._record(f"unshelved/{shelf['id']}", {**action, "shelf": shelf["id"]})

    async def _record(self, key: str, action: Document) -> None:
        """Store an action as an event, unless one with this key is stored already."""
        store, outcome = self._store, None
        while outcome is None:  # another action came in between
            head = await store.head(_ACTIONS_LOG)
            batch = Batch(log=_ACTIONS_LOG, expected=head.position, next_seq=0, events={key: action})
            (outcome,) = await store.append([batch])
        if outcome.events:
            keys = ("alarm", "stream", "by", "comment", "until", "cause")
            fields = {key: action[key] for key in keys if action.get(key) is not None}
            logger.info("Alarm %d was %s.", action["alarm"], action["kind"], extra={"fields": fields})
        self._on_action(action["stream"])


def _action(kind: str, alarm: Alarm, by: str | None, comment: str | None) -> Document:
    """Return the event for an operator's action on an alarm."""
    return {
        "stream": alarm.stream,
        "time": timestamp(time.time()),
        "kind": kind,
        "seq": alarm.seq,
        "t": alarm.t,
        "alarm": alarm.id,
        "alarm_kind": alarm.kind,
        "alarm_name": alarm.name,
        "by": by,
        "comment": comment,
    }


def _log(change: AlarmChange) -> None:
    alarm = change.alarm
    level = logging.INFO if change.what == "cleared" else logging.WARNING
    fields = {"alarm": alarm.id, "change": change.what, "stream": alarm.stream, "kind": alarm.kind}
    logger.log(level, "Alarm %d was %s: %s", alarm.id, change.what, alarm.summary, extra={"fields": fields})
