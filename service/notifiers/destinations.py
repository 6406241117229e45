"""What each kind of destination is sent."""

import time
from typing import Any, Protocol

import httpx

from service.alarms.alarm import Alarm, timestamp
from service.alarms.book import Book, Change
from service.storage import Document

REMIND_EVERY = 30.0  # seconds
_LIFETIME = 300  # seconds after the last reminder, at which Alertmanager drops an alert


class Destination(Protocol):
    kind: str
    url: httpx.URL

    def message(self, change: Change) -> Any:
        """The JSON body for one change."""

    def reminder(self, book: Book) -> Any:
        """The JSON body to send at intervals; empty if there is nothing to say."""


class Webhook:
    kind = "webhook"

    def __init__(self, url: str) -> None:
        self.url = httpx.URL(url)

    def message(self, change: Change) -> Document:
        return {
            "id": f"{change.event['id']}-{change.alarm.id}",
            "change": change.what,
            "alarm": change.alarm.model_dump(mode="json"),
            "event": change.event,
        }

    def reminder(self, book: Book) -> None:
        return None


class Alertmanager:
    kind = "alertmanager"

    def __init__(self, url: str) -> None:
        base = httpx.URL(url)
        path = base.path.rstrip("/").removesuffix("/api/v2/alerts")
        self.url = base.copy_with(path=f"{path}/api/v2/alerts")

    def message(self, change: Change) -> list[Document]:
        # An old alarm's alert has the labels of the one that came back, and must not resolve it.
        return [_alert(change.alarm)] if change.alarm.active or change.what == "cleared" else []

    def reminder(self, book: Book) -> list[Document]:
        return [_alert(alarm) for alarm in book.active() if not alarm.shelved]


def _alert(alarm: Alarm) -> Document:
    end = alarm.cleared_at or alarm.shelved_at or timestamp(time.time() + _LIFETIME)
    return {
        "labels": {
            "alertname": f"Faultwave{alarm.kind.title()}",
            "stream": alarm.stream,
            "kind": alarm.kind,
            "severity": "critical" if alarm.kind == "isolated" else "warning",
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
