"""The notifier behind `--webhook`."""

from service.alarms.table import AlarmChange
from service.notifiers.interface import Notifier
from service.storage.interface import Document


class Webhook(Notifier):
    """Sends every change with its alarm and its event. The `id` lets a receiver ignore a repeat."""

    kind = "webhook"

    def message(self, change: AlarmChange) -> Document:
        return {
            "id": f"{change.event['id']}-{change.alarm.id}",
            "change": change.what,
            "alarm": change.alarm.model_dump(mode="json"),
            "event": change.event,
        }
