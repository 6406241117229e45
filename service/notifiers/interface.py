"""What a notifier must provide: the address to post to, and the JSON to post."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import httpx

from service.alarms.table import AlarmChange, AlarmTable


class Notifier(ABC):
    """Puts alarms into the form that one kind of system expects. It does no I/O.

    An instance serves one destination, which is one URL from the settings. `Delivery` posts what it returns.
    """

    kind: ClassVar[str]  # the setting that lists its URLs, and its name in logs and metrics

    def __init__(self, url: str) -> None:
        self.url = httpx.URL(url)

    @abstractmethod
    def message(self, change: AlarmChange) -> Any:
        """Return the JSON body for one change of an alarm. An empty one is not sent."""

    def reminder(self, table: AlarmTable) -> Any:
        """Return a JSON body to send at intervals, for a system that forgets. An empty one is not sent."""
        return None

    def note_answer(self, headers: httpx.Headers) -> None:  # noqa: B027 (most have no use for them)
        """Learn from the headers of the destination's latest answer."""
