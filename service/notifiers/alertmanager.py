"""The notifier behind `--alertmanager`."""

import time

import httpx

from service.alarms.alarm import Alarm
from service.alarms.table import AlarmChange, AlarmTable
from service.notifiers.interface import Notifier
from service.protocol.alarm_kinds import ALARM_KINDS
from service.storage.interface import Document
from service.timestamps import timestamp

_LIFETIME = 300  # seconds after the last reminder, at which Alertmanager drops an alert


class Alertmanager(Notifier):
    """Sends alarms as alerts of Prometheus's Alertmanager, and renews them while they are active."""

    kind = "alertmanager"

    def __init__(self, url: str) -> None:
        base = httpx.URL(url)
        path = base.path.rstrip("/").removesuffix("/api/v2/alerts")
        self.url = base.copy_with(path=f"{path}/api/v2/alerts")

    def message(self, change: AlarmChange) -> list[Document]:
        # An old alarm's alert has the labels of the one that came back, and must not resolve it.
        return [_alert(change.alarm)] if change.alarm.active or change.what == "cleared" else []

    def reminder(self, table: AlarmTable) -> list[Document]:
        return [_alert(alarm) for alarm in table.active() if not alarm.shelved]


def _alert(alarm: Alarm) -> Document:
    end = alarm.cleared_at or alarm.shelved_at or timestamp(time.time() + _LIFETIME)
    return {
        "labels": {
            "alertname": f"Faultwave{alarm.kind.title().replace('_', '')}",
            "stream": alarm.stream,
            "kind": alarm.kind,
            "severity": ALARM_KINDS[alarm.kind].severity,
            **({"name": alarm.name} if alarm.name else {}),
        },
        "annotations": {
            "summary": alarm.summary,
            "alarm": str(alarm.id),
            "acknowledged": str(alarm.acknowledged).lower(),
        },
        "startsAt": alarm.time,
        "endsAt": max(end, alarm.time),  # the clock may have been set back
    }
