"""Turns the messages of one OPC UA subscription into readings. It has no I/O."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import median_low

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from faultwave_cli.bridge.source import Sink, SourceError, Tag
from faultwave_cli.bridge.sources.opcua.nodes import explained
from kernels_offline.documents.values import describe

_OVERFLOW = 0x480  # a status code's bits for "describes a data value" and "its queue overflowed"
_LAST_SEQUENCE_NUMBER = 2**32 - 1  # 1 follows it
_MOST_SKEW = 30.0  # seconds. A tag whose offset is further from the others' has had an absurd time.


@dataclass
class Item:
    """A tag in the subscription."""

    tag: Tag
    monitored: bool = False
    sampling: float = 0.0  # seconds, as the server granted
    begun: bool = False  # whether its first value has come, which tells of no change
    good: bool = True
    newest: float = -math.inf  # the latest time of a value
    offset: float | None = None  # its last change's time, less the server's time of publishing it


class Notifications:
    """Reports changes to the sink, and vouches for the values that have not changed.

    A notification names its item by the index in `items`. The server publishes every `publishing` seconds.
    """

    def __init__(self, items: Sequence[Item], sink: Sink, publishing: float, source_times: bool) -> None:
        self._items, self._sink = items, sink
        self._publishing, self._source_times = publishing, source_times
        self._expected: int | None = None  # the next sequence number
        self._vouched: float | None = None  # the server's time at the last heartbeat

    def take(self, result: ua.PublishResult, arrival: float) -> None:
        """Take a message or a keep-alive.

        Raises `SourceError` if the subscription can no longer be relied on.
        """
        message = result.NotificationMessage
        contents = message.NotificationData or []
        for content in contents:
            if isinstance(content, ua.StatusChangeNotification):
                raise SourceError(f"The subscription has ended: {explained(content.Status)}.")
        number = message.SequenceNumber
        if contents:
            if self._expected not in (None, number):
                raise SourceError(f"The server's message {self._expected} was lost.")
            self._expected = number % _LAST_SEQUENCE_NUMBER + 1
        elif self._expected is not None and number == self._expected + 1:
            # A keep-alive bears the number of the message to come, though some servers give the last one's.
            raise SourceError(f"The server's message {self._expected} was lost.")
        published = _seconds(message.PublishTime) or arrival
        for content in contents:
            if isinstance(content, ua.DataChangeNotification):
                for change in content.MonitoredItems:
                    self._change(self._items[change.ClientHandle], change.Value, published)
        if not result.MoreNotifications:
            self._vouch(published)

    def _change(self, item: Item, data: ua.DataValue, published: float) -> None:
        status, value = data.StatusCode or ua.StatusCode(), data.Value.Value if data.Value else None
        source_time = _seconds(data.SourceTimestamp) if self._source_times else None
        time = source_time or _seconds(data.ServerTimestamp) or published
        good, first = status.value >> 30 == 0, not item.begun
        item.begun |= status.value & 0xFFFF0000 != StatusCodes.BadWaitingForInitialData
        if not first and good != item.good and time <= item.newest:
            # Only the status has changed, and the value has kept its old time.
            time = max(published + self._offset(item), item.newest + 1e-3)
        elif not first and not 0 <= item.newest - time <= _MOST_SKEW:
            if status.value & _OVERFLOW == _OVERFLOW and time > item.newest:
                cause = "the server's queue overflowed, and changes were lost"
                self._sink.reading(item.tag, None, item.newest + min(1e-3, (time - item.newest) / 2), cause)
            item.offset, item.newest = time - published, time
        item.good, item.newest = good, max(item.newest, time)

        if not good and first:
            self._sink.refused(item.tag, f"its status is {explained(status)}")
        elif not good:
            self._sink.reading(item.tag, None, time, f"its status is {explained(status)}")
        elif not isinstance(value, int | float):
            found = "an array" if isinstance(value, list) else describe(value)
            self._sink.refused(item.tag, f"expected a number, but found {found}")
        elif first:
            self._sink.standing(item.tag, float(value), time)
        else:
            self._sink.reading(item.tag, float(value), time)

    def _vouch(self, published: float) -> None:
        """Once in a heartbeat, say up to what time every change has been reported."""
        if self._vouched is None or published < self._vouched:
            # The first heartbeat is left out, so that changes can show the source's clock before it is
            # needed.
            self._vouched = published
        if published - self._vouched < self._sink.heartbeat - self._publishing / 2:
            return
        self._vouched = published
        for item in self._items:
            if item.begun and item.tag.on_change is not False:
                # A change may still be waiting to be sampled, and then to be published.
                unseen = item.sampling + self._publishing
                self._sink.alive([item.tag], published + self._offset(item) - unseen)

    def _offset(self, item: Item) -> float:
        """How far a tag's times are ahead of the server's clock.

        They may come from a controller behind it.
        """
        usual = median_low([each.offset for each in self._items if each.offset is not None] or [0.0])
        return item.offset if item.offset is not None and abs(item.offset - usual) < _MOST_SKEW else usual


def _seconds(time: datetime | None) -> float | None:
    """Unix seconds. A time that is not set is absent, or the first or last that OPC UA can hold."""
    return time.timestamp() if time is not None and 1601 < time.year < 9999 else None
