"""The rules by which events raise, end, acknowledge and shelve alarms.

They use no clock and no I/O, so everyone who applies the same events arrives at the same alarms.
"""

from collections import deque
from typing import Any, NamedTuple

from pydantic import BaseModel

from service.alarms.alarm import Alarm, Condition, kind_raised_by, raised_by
from service.protocol.alarm_kinds import ALARM_KINDS
from service.storage.interface import Document

FORMAT = 3  # 1 had no escalations, and listed repeats; 2 had no `sample_time`
CLEARED_LIMIT = 5000  # past it, the oldest alarm that awaits nothing is forgotten


class AlarmChange(NamedTuple):
    """What happened to an alarm, the alarm as it is afterwards, and the event that caused it."""

    what: str  # raised, escalated, cleared, acknowledged, shelved or unshelved
    alarm: Alarm
    event: Document


class Snapshot(BaseModel):
    """An alarm table as it is stored. `position` is the id of the last event that it includes."""

    format: int = FORMAT
    position: int = 0
    alarms: list[Alarm] = []  # the cleared ones in the order in which they cleared
    shelves: list[Document] = []


class AlarmTable:
    """The active and the recently cleared alarms, as they stand after some event.

    A shelf sets one condition aside for a time, and so covers every alarm of that condition. It is kept as
    the `shelved` event that began it.

    A cleared alarm is kept until it is acknowledged. Meanwhile it counts the repeats of its condition, so
    there is at most one such alarm for each condition, however often a stream flaps.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self.position = snapshot.position  # the id of the last event applied
        self.alarms = {alarm.id: alarm for alarm in snapshot.alarms}
        self.shelves = {_condition(event): event for event in snapshot.shelves}  # the `shelved` events
        self._cleared: deque[int] = deque()  # those that may be forgotten, oldest first
        self._waiting: dict[Condition, int] = {}  # those that have cleared, and await an acknowledgement
        self._active: dict[str, list[int]] = {}  # by stream
        for alarm in snapshot.alarms:
            if alarm.active:
                self._active.setdefault(alarm.stream, []).append(alarm.id)
            else:
                self._file(alarm)

    def snapshot(self) -> Snapshot:
        alarms = [*(self.alarms[id] for id in (*self._cleared, *self._waiting.values())), *self.active()]
        return Snapshot(position=self.position, alarms=alarms, shelves=list(self.shelves.values()))

    def covering(self, event: Document) -> Alarm | None:
        """Return the alarm that a past event escalated, or that counts it as a repeat."""
        condition = event["stream"], kind_raised_by(event), event.get("name")
        found = [
            alarm
            for alarm in self.alarms.values()
            if alarm.id <= event["id"] <= alarm.latest_id and alarm.condition == condition
        ]
        return max(found, key=lambda alarm: alarm.id, default=None)

    def active(self) -> list[Alarm]:
        return [self.alarms[id] for ids in self._active.values() for id in ids]

    def apply(self, event: Document) -> list[AlarmChange]:
        """Apply the next event, and return the changes that should be logged and notified."""
        self.position = event["id"]
        match event["kind"]:
            case "acknowledged":
                changes = self._acknowledge(event)
            case "shelved":
                changes = self._shelve(event)
            case "unshelved":
                changes = self._unshelve(event)
            case _ if kind_raised_by(event):
                changes = self._raise(event) + self._end(event)
            case _:
                changes = self._end(event)
        return [change for change in changes if not change.alarm.suppressed]

    def _active_in(self, stream: str) -> list[Alarm]:
        return [self.alarms[id] for id in self._active.get(stream, ())]

    def _raise(self, event: Document) -> list[AlarmChange]:
        alarm = raised_by(event)
        if event["kind"] == "escalated" and (ended := self.shelves.pop(alarm.condition, None)):
            self._set_shelf(ended, None)
        for active in self._active_in(alarm.stream):
            if active.condition == alarm.condition:
                return self._escalate(active, alarm, event)
        self._active.setdefault(alarm.stream, []).append(alarm.id)
        shelf = self.shelves.get(alarm.condition)
        return [
            AlarmChange("raised", self._update(alarm, suppressed=bool(shelf), **_shelf_fields(shelf)), event)
        ]

    def _escalate(self, active: Alarm, news: Alarm, event: Document) -> list[AlarmChange]:
        """Have an active alarm acknowledged anew, if a fault has grown, or there is another fault or
        failure.
        """
        if event["kind"] not in ("escalated", "detected") and event.get("cause") != "frozen":
            return []
        alarm = self._update(
            active,
            summary=news.summary,
            details=news.details,
            escalations=active.escalations + 1,
            escalated_at=news.time,
            escalated_id=news.id,
            **_action_fields("acknowledged", {}),
        )
        return [AlarmChange("escalated" if event["kind"] == "escalated" else "raised", alarm, event)]

    def _file(self, alarm: Alarm) -> Alarm:
        """Put a cleared alarm among those that wait, or else in the history. Return it as it then is."""
        if alarm.awaits_acknowledgement:
            first = self._waiting.setdefault(alarm.condition, alarm.id)
            if first == alarm.id:
                return alarm
            self.alarms[first] = self.alarms[first].counting(alarm)
            alarm = self._update(alarm, repeat_of=first)
        self._cleared.append(alarm.id)
        if len(self._cleared) > CLEARED_LIMIT:
            del self.alarms[self._cleared.popleft()]
        return alarm

    def _end(self, event: Document) -> list[AlarmChange]:
        """Clear the active alarms that this event ends."""
        stream, changes = event["stream"], []
        for alarm in self._active_in(stream):
            if _ends(event, alarm):
                ended = self._update(alarm, active=False, cleared_at=event["time"], ended_by=event["kind"])
                changes.append(AlarmChange("cleared", self._file(ended), event))
                self._active[stream].remove(alarm.id)
        if not self._active.get(stream):
            self._active.pop(stream, None)
        if event["kind"] == "deleted":  # a new stream of this name must not begin on the shelf
            for condition in [each for each in self.shelves if each[0] == stream]:
                self._set_shelf(self.shelves.pop(condition), None)
        return changes

    def _acknowledge(self, event: Document) -> list[AlarmChange]:
        alarm = self.alarms.get(event["alarm"])
        if alarm is None or alarm.acknowledged:
            return []
        if event.get("escalations", alarm.escalations) < alarm.escalations:
            return []  # it escalated while the action was being stored, so the operator has not seen that
        first = alarm.repeat_of or alarm.id
        for each in [each for each in self.alarms.values() if first in (each.id, each.repeat_of)]:
            self._update(each, **_action_fields("acknowledged", event))
        changes = [AlarmChange("acknowledged", self.alarms[id], event) for id in sorted({first, alarm.id})]
        if self._waiting.get(alarm.condition) == first:
            self._file(self.alarms[self._waiting.pop(alarm.condition)])
        return changes

    def _shelve(self, event: Document) -> list[AlarmChange]:
        self.shelves[_condition(event)] = event
        return self._set_shelf(event, event)

    def _unshelve(self, event: Document) -> list[AlarmChange]:
        shelf = self.shelves.get(_condition(event))
        if shelf is None or shelf["id"] != event["shelf"]:  # it was shelved anew in the meantime
            return []
        del self.shelves[_condition(event)]
        return self._set_shelf(event, None)

    def _set_shelf(self, event: Document, shelf: Document | None) -> list[AlarmChange]:
        """Put every alarm of the event's condition on the shelf, or take it off if `shelf` is None."""
        changes, condition = [], _condition(event)
        for old in [alarm for alarm in self.alarms.values() if alarm.condition == condition]:
            alarm = self._update(old, **_shelf_fields(shelf))
            if alarm.active and alarm.suppressed and not shelf:
                changes.append(AlarmChange("raised", self._update(alarm, suppressed=False), event))
            elif alarm.active or alarm.id == event["alarm"]:
                changes.append(AlarmChange(event["kind"], alarm, event))
        return changes

    def _update(self, alarm: Alarm, **fields: Any) -> Alarm:
        self.alarms[alarm.id] = alarm.model_copy(update=fields)
        return self.alarms[alarm.id]


def _ends(event: Document, alarm: Alarm) -> bool:
    """Tell whether an event ends an active alarm of its stream.

    A `changed` event ends none, because a changed stream keeps its verdicts or sends `cleared` for them.
    """
    if event["kind"] == "cleared" and alarm.name != event.get("name"):
        return False
    return event["kind"] in ("deleted", *ALARM_KINDS[alarm.kind].ended_by)


def _condition(action: Document) -> Condition:
    """Return the condition of the alarm that an operator's action is about."""
    return action["stream"], action["alarm_kind"], action["alarm_name"]


def _action_fields(state: str, action: Document) -> Document:
    """Return an alarm's fields for who acknowledged or shelved it, when and why.

    An empty action resets them.
    """
    fields = {"by": "by", "at": "time", "comment": "comment"}
    return {state: bool(action), **{f"{state}_{field}": action.get(key) for field, key in fields.items()}}


def _shelf_fields(shelf: Document | None) -> Document:
    """Return the fields of an alarm that is on this shelf, or on none."""
    return {**_action_fields("shelved", shelf or {}), "shelved_until": shelf and shelf["until"]}
