"""The kinds of notifier, and the destinations that a node notifies."""

import asyncio

from service.alarms.table import AlarmTable
from service.notifiers.alertmanager import Alertmanager
from service.notifiers.delivery import Delivery
from service.notifiers.interface import Notifier
from service.notifiers.webhook import Webhook
from service.settings import ReportingSettings
from service.storage.interface import Store

# Each takes its URLs from the field of `ReportingSettings` that is named as its `kind`.
NOTIFIERS: tuple[type[Notifier], ...] = (Webhook, Alertmanager)


class Notifications:
    """Runs one delivery for each destination in the settings, so that none can hold up another."""

    def __init__(self, store: Store, settings: ReportingSettings) -> None:
        self.deliveries = [
            Delivery(store, notifier(url), number)
            for notifier in NOTIFIERS
            for number, url in enumerate(getattr(settings, notifier.kind), 1)
        ]

    async def load(self, current: AlarmTable) -> None:
        """Find where each delivery left off. One to a new destination begins at the `current` alarms."""
        for delivery in self.deliveries:
            await delivery.load(current)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for delivery in self.deliveries:
                group.create_task(delivery.run())
