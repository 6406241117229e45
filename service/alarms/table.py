"""The alarms as a fold over the events. With no clock and no I/O, every reader of a log gets the same."""

from collections import deque
from typing import Any, NamedTuple

from pydantic import BaseModel

from service.alarms.alarm import Alarm, raised_by
from service.storage import Document

FORMAT = 1
CLEARED_LIMIT = 5000  # past it, the alarm that cleared first is forgotten


class AlarmChange(NamedTuple):
    what: str  # raised, cleared, acknowledged, shelved or unshelved
    alarm: Alarm
    event: Document


class Snapshot(BaseModel):
    format: int = FORMAT
    position: int = 0
    alarms: list[Alarm] = []  # the cleared ones in the order in which they cleared
    shelves: list[Document] = []


class AlarmTable:
    def __init__(self, snapshot: Snapshot) -> None:
        self.position = snapshot.position  # the id of the last event applied
        self.alarms = {alarm.id: alarm for alarm in snapshot.alarms}
        self.shelves = {_condition(event): event for event in snapshot.shelves}  # the `shelved` events
        self._cleared = deque(alarm.id for alarm in snapshot.alarms if not alarm.active)
        self._active: dict[str, list[int]] = {}  # by stream
        for alarm in snapshot.alarms:
            if alarm.active:
                self._active.setdefault(alarm.stream, []).append(alarm.id)

    def snapshot(self) -> Snapshot:
        alarms = [*(self.alarms[id] for id in self._cleared), *self.active()]
        return Snapshot(position=self.position, alarms=alarms, shelves=list(self.shelves.values()))

    def active(self) -> list[Alarm]:
        return [self.alarms[id] for ids in self._active.values() for id in ids]

    def apply(self, event: Document) -> list[AlarmChange]:
        """Take the next event. Returns what others should hear of."""
        self.position = event["id"]
        match event["kind"]:
            case "detected" | "stale" | "blind":
                changes = self._raise(event)
            case "acknowledged":
                changes = self._acknowledge(event)
            case "shelved":
                changes = self._shelve(event)
            case "unshelved":
                changes = self._unshelve(event)
            case "isolated":
                changes = self._raise(event) + self._end(event)
            case _:
                changes = self._end(event)
        return [change for change in changes if not change.alarm.suppressed]

    def _active_in(self, stream: str) -> list[Alarm]:
        return [self.alarms[id] for id in self._active.get(stream, ())]

    def _raise(self, event: Document) -> list[AlarmChange]:
        alarm = raised_by(event)
        if any(other.condition == alarm.condition for other in self._active_in(alarm.stream)):
            return []
        self._active.setdefault(alarm.stream, []).append(alarm.id)
        shelf = self.shelves.get(alarm.condition)
        return [AlarmChange("raised", self._update(alarm, suppressed=bool(shelf), **_on_shelf(shelf)), event)]

    def _end(self, event: Document) -> list[AlarmChange]:
        stream, changes = event["stream"], []
        for alarm in self._active_in(stream):
            if _ends(event, alarm):
                ended = self._update(alarm, active=False, cleared_at=event["time"], ended_by=event["kind"])
                changes.append(AlarmChange("cleared", ended, event))
                self._active[stream].remove(alarm.id)
                self._cleared.append(alarm.id)
        if not self._active.get(stream):
            self._active.pop(stream, None)
        while len(self._cleared) > CLEARED_LIMIT:
            del self.alarms[self._cleared.popleft()]
        if event["kind"] == "deleted":  # a new stream of this name must not begin on the shelf
            for condition in [each for each in self.shelves if each[0] == stream]:
                self._move(self.shelves.pop(condition), None)
        return changes

    def _acknowledge(self, event: Document) -> list[AlarmChange]:
        alarm = self.alarms.get(event["alarm"])
        if alarm is None or alarm.acknowledged:
            return []
        alarm = self._update(alarm, **_signature("acknowledged", event))
        return [AlarmChange("acknowledged", alarm, event)]

    def _shelve(self, event: Document) -> list[AlarmChange]:
        self.shelves[_condition(event)] = event
        return self._move(event, event)

    def _unshelve(self, event: Document) -> list[AlarmChange]:
        shelf = self.shelves.get(_condition(event))
        if shelf is None or shelf["id"] != event["shelf"]:  # it was shelved anew in the meantime
            return []
        del self.shelves[_condition(event)]
        return self._move(event, None)

    def _move(self, event: Document, shelf: Document | None) -> list[AlarmChange]:
        """Put every alarm of the event's condition on the shelf, or take it off."""
        changes, condition = [], _condition(event)
        for old in [alarm for alarm in self.alarms.values() if alarm.condition == condition]:
            alarm = self._update(old, **_on_shelf(shelf))
            if alarm.active and alarm.suppressed and not shelf:
                changes.append(AlarmChange("raised", self._update(alarm, suppressed=False), event))
            elif alarm.active or alarm.id == event["alarm"]:
                changes.append(AlarmChange(event["kind"], alarm, event))
        return changes

    def _update(self, alarm: Alarm, **fields: Any) -> Alarm:
        self.alarms[alarm.id] = alarm.model_copy(update=fields)
        return self.alarms[alarm.id]


def _ends(event: Document, alarm: Alarm) -> bool:
    """`changed` ends nothing: verdicts are carried over, and those that are not get a `cleared`."""
    match event["kind"]:
        case "isolated":
            return alarm.kind == "detected"
        case "cleared":
            return alarm.kind in ("detected", "isolated") and alarm.name == event.get("name")
        case "ready":
            return alarm.kind == "blind"
        case "resumed":
            return alarm.kind == "stale"
    return bool(event["kind"] == "deleted")


def _condition(action: Document) -> tuple[str, str, str | None]:
    return action["stream"], action["alarm_kind"], action["alarm_name"]


def _signature(state: str, action: Document) -> Document:
    fields = {"by": "by", "at": "time", "comment": "comment"}
    return {state: bool(action), **{f"{state}_{field}": action.get(key) for field, key in fields.items()}}


def _on_shelf(shelf: Document | None) -> Document:
    return {**_signature("shelved", shelf or {}), "shelved_until": shelf and shelf["until"]}
