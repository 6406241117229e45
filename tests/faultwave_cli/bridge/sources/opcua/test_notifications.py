"""Messages that node-opcua cannot be made to send."""

from datetime import UTC, datetime
from unittest.mock import Mock

import pytest
from asyncua import ua

from faultwave_cli.bridge.source import SourceError, Tag
from faultwave_cli.bridge.sources.opcua.notifications import Item, Notifications

TAG = Tag("line", "H_in", "H_in", "i=1")
NOW = 1.7e9


def date(seconds):
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def message(number, source=None, server=None, keep_alive=False):
    value = ua.DataValue(ua.Variant(4.0), SourceTimestamp=date(source), ServerTimestamp=date(server))
    contents = [] if keep_alive else [ua.DataChangeNotification([ua.MonitoredItemNotification(0, value)])]
    return ua.PublishResult(NotificationMessage=ua.NotificationMessage(number, date(NOW), contents))


def subscribed(source_times=True):
    sink = Mock(heartbeat=1.0)
    notifications = Notifications([Item(TAG)], sink, 0.25, source_times)
    notifications.take(message(1, source=1e9), NOW)
    return notifications, sink


@pytest.mark.parametrize(
    ("source_times", "source", "server", "expected"),
    [
        (True, NOW - 2, NOW - 1, NOW - 2),
        (False, NOW - 2, NOW - 1, NOW - 1),
        (True, None, NOW - 1, NOW - 1),
        (True, -11_644_473_600, NOW - 1, NOW - 1),  # the year 1601, which stands for no time
        (True, None, None, NOW),
    ],
)
def test_the_time_is_the_best_that_the_server_gives(source_times, source, server, expected):
    notifications, sink = subscribed(source_times)
    notifications.take(message(2, source, server), NOW + 5)
    sink.reading.assert_called_once_with(TAG, 4.0, expected)


@pytest.mark.parametrize("keep_alive", [False, True])
def test_a_lost_message_ends_the_subscription(keep_alive):
    notifications, _ = subscribed()
    notifications.take(message(2, keep_alive=True), NOW)
    with pytest.raises(SourceError, match="message 2 was lost"):
        notifications.take(message(3, keep_alive=keep_alive), NOW)
