"""The notifier behind `--alertmanager`."""

import time
from contextlib import suppress
from email.utils import parsedate_to_datetime

import httpx

from service.alarms.alarm import Alarm
from service.alarms.table import AlarmChange, AlarmTable
from service.notifiers.interface import Notifier
from service.storage.interface import Document
from service.timestamps import timestamp

_LONG_AGO = 1.0  # a Unix time that has passed on every clock


class Alertmanager(Notifier):
    """Sends alarms as alerts of Prometheus's Alertmanager, and renews them while they are active.

    Alertmanager judges an alert's times by its own clock. So a firing alert is sent without any, and the end
    of a resolved one is taken from the clock that Alertmanager's answers show.
    """

    kind = "alertmanager"

    def __init__(self, url: str) -> None:
        base = httpx.URL(url)
        path = base.path.rstrip("/").removesuffix("/api/v2/alerts")
        self.url = base.copy_with(path=f"{path}/api/v2/alerts")
        self._clock_offset: float | None = None  # its clock less our monotonic one, rounded down

    def message(self, change: AlarmChange) -> list[Document]:
        alarm = change.alarm
        # An old alarm's alert has the labels of the one that came back, and must not resolve it.
        if not alarm.active and change.what != "cleared":
            return []
        if not alarm.active or alarm.shelved:
            return [self._resolved(alert) for alert in _alerts(alarm)]
        if alarm.escalations > 1 and change.event["id"] == alarm.escalated_id:
            return [*_alerts(alarm), self._resolved(_alert(alarm, alarm.escalations - 1))]
        return _alerts(alarm)

    def reminder(self, table: AlarmTable) -> list[Document]:
        return [alert for alarm in table.active() if not alarm.shelved for alert in _alerts(alarm)]

    def note_answer(self, headers: httpx.Headers) -> None:
        with suppress(KeyError, ValueError, OverflowError):
            self._clock_offset = parsedate_to_datetime(headers["date"]).timestamp() - time.monotonic()

    def _resolved(self, alert: Document) -> Document:
        end = _LONG_AGO if self._clock_offset is None else time.monotonic() + self._clock_offset
        return alert | {"endsAt": timestamp(end)}


def _alerts(alarm: Alarm) -> list[Document]:
    """Return the alarm's alert, and one for its latest escalation.

    Alertmanager tells its receivers only of labels that are new to it, so an escalation needs its own.
    """
    return [_alert(alarm, escalation) for escalation in sorted({0, alarm.escalations})]


def _alert(alarm: Alarm, escalation: int) -> Document:
    sampled = alarm.details.get("sample_time") if escalation else alarm.sample_time
    title = "Escalated" if escalation else alarm.kind.title().replace("_", "")
    return {
        "labels": {
            "alertname": f"Faultwave{title}",
            "stream": alarm.stream,
            "kind": alarm.kind,
            "severity": "critical" if alarm.priority == "high" else "warning",
            **({"name": alarm.name} if alarm.name else {}),
            **({"escalation": str(escalation)} if escalation else {}),
        },
        "annotations": {
            "summary": alarm.summary,
            "priority": alarm.priority,
            **({"advice": alarm.advice} if alarm.advice else {}),
            "alarm": str(alarm.id),
            "acknowledged": str(alarm.acknowledged).lower(),
            "time": alarm.escalated_at if escalation else alarm.time,
            **({"sample_time": sampled} if sampled else {}),
        },
    }
