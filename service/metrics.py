"""Prometheus metrics. They are read from the node at each scrape, so they cost the streams nothing."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from service.errors import StorageError
from service.node import Node
from service.protocol.alarm_kinds import ALARM_KINDS
from service.storage.room import RoomKeeper
from service.streams.readings.feed import TagStatus
from service.streams.status import StreamStatus, status_of

_TIMEOUT = 4.0  # seconds, for other nodes and the store
_STREAM_GAUGES: dict[str, tuple[str, Callable[[StreamStatus], float | None]]] = {
    "unstored_samples": ("Samples not yet durable.", lambda stream: stream.next_seq - stream.stored_seq),
    "lag_seconds": ("Time since the last sample.", lambda stream: stream.lag),
    "delay_seconds": ("Time for which samples wait for the service.", lambda stream: stream.delay or 0),
    "overloaded": ("1 while they wait too long.", lambda stream: "overloaded" in (stream.troubles or ())),
    "stale": ("1 while the producer is silent.", lambda stream: stream.stale),
    "connected": ("1 while there is a producer.", lambda stream: stream.connected),
    "disagreeing": ("1 while the meters disagree.", lambda stream: stream.disagreeing),
    "listeners": ("Sockets that watch the stream.", lambda stream: stream.listeners),
}
_TAG_GAUGES: dict[str, tuple[str, Callable[[TagStatus], float | None]]] = {
    "value": ("The newest reading; absent if its quality is bad.", lambda tag: tag.value),
    "time_seconds": ("Its Unix time.", lambda tag: datetime.fromisoformat(tag.time).timestamp()),
    "age_seconds": ("The time since then.", lambda tag: tag.age),
    "rate_hertz": ("Readings in a second of their own time.", lambda tag: tag.rate),
}


async def exposition(node: Node) -> bytes:
    """Return all metrics in Prometheus's text format.

    If the store or other nodes do not answer in time, only this node's streams are listed.
    """
    try:
        async with asyncio.timeout(_TIMEOUT):
            streams = await node.placement.statuses()
    except (StorageError, TimeoutError):
        streams = [status_of(stream) for stream in node.placement.running.values()]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_NodeCollector(node, streams))
    return generate_latest(registry)


class _NodeCollector(Collector):
    """Hands the state of a node at one scrape to the Prometheus library."""

    def __init__(self, node: Node, streams: list[StreamStatus]) -> None:
        self._node, self._streams = node, streams

    def collect(self) -> Iterator[Metric]:
        node, streams = self._node, self._streams
        yield _family("streams", "The number of streams.", "", [(len(node.streams.entries),)])
        yield _family("store_failing", "1 while commits fail.", "", [(bool(node.failure),)])
        yield from _room(node.room)
        yield from _streams(streams)
        yield from _readings(streams)
        yield from _estimates(streams)
        yield from _alarms(node)
        yield from _notifications(node)


def _family(name: str, meaning: str, labels: str, rows: Iterable[tuple[object, ...]]) -> Metric:
    """Build one metric, whose `labels` are names with spaces between them.

    Each row has the labels' values and then the number. A row whose number is None is left out.
    """
    name = f"faultwave_{name}"
    family = Metric(name.removesuffix("_total"), meaning, "counter" if name.endswith("_total") else "gauge")
    for *values, number in rows:
        if isinstance(number, int | float):
            family.add_sample(name, dict(zip(labels.split(), map(str, values), strict=True)), float(number))
    return family


def _room(room: RoomKeeper) -> Iterator[Metric]:
    free, capacity = room.space or (None, None)
    yield _family("store_free_bytes", "What the store can still take.", "", [(free,)])
    yield _family("store_capacity_bytes", "The size of the store's disk, or its limit.", "", [(capacity,)])
    yield _family("store_low", "1 while the store is low on room.", "", [(bool(room.warning),)])
    meaning = "Times that a retention was cut short to make room."
    yield _family("store_shortenings_total", meaning, "of", room.shortenings.items())


def _streams(streams: list[StreamStatus]) -> Iterator[Metric]:
    yield _family(
        "stream_samples_total",
        "Samples so far, gaps included.",
        "stream",
        ((stream.name, stream.next_seq) for stream in streams),
    )
    for name, (meaning, read) in _STREAM_GAUGES.items():
        yield _family(f"stream_{name}", meaning, "stream", ((each.name, read(each)) for each in streams))
    yield _family(
        "stream_quality",
        "1 for the present quality.",
        "stream quality",
        (
            (stream.name, quality, stream.quality == quality)
            for stream in streams
            for quality in ("good", "bridged", "blind")
        ),
    )


def _readings(streams: list[StreamStatus]) -> Iterator[Metric]:
    fed = [(stream.name, stream.readings) for stream in streams if stream.readings]
    accepted = ((name, readings.accepted) for name, readings in fed)
    yield _family("readings_accepted_total", "Readings that were taken.", "stream", accepted)
    refused = ((name, *count) for name, readings in fed for count in readings.refused.items())
    yield _family("readings_refused_total", "Readings that were not taken.", "stream cause", refused)
    waiting = ((name, readings.waiting) for name, readings in fed)
    yield _family("readings_waiting", "Readings that are kept for rows to come.", "stream", waiting)
    tags = [(name, channel, tag) for name, readings in fed for channel, tag in readings.tags.items() if tag]
    for metric, (meaning, read) in _TAG_GAUGES.items():
        rows = ((name, channel, read(tag)) for name, channel, tag in tags)
        yield _family(f"tag_{metric}", meaning, "stream channel", rows)


def _estimates(streams: list[StreamStatus]) -> Iterator[Metric]:
    def by_name(read: Callable[[StreamStatus], Iterable[object]]) -> Iterator[tuple[object, ...]]:
        for stream in streams:
            for name, value in zip(stream.thresholds, read(stream), strict=True):
                yield stream.name, name, value

    latest = by_name(lambda stream: stream.estimates.values())
    yield _family("estimate", "The latest estimate; absent while blind.", "stream name", latest)
    thresholds = by_name(lambda stream: (stream.present_thresholds or stream.thresholds).values())
    yield _family("threshold", "The threshold of an estimate.", "stream name", thresholds)
    ratios = (
        (stream.name, name, *part)
        for stream in streams
        for name, ratio in stream.ratios.items()
        for part in ratio.items()
    )
    yield _family("ratio", "A ratio and its interval, during a fault.", "stream name part", ratios)
    totals = ((stream.name, *total) for stream in streams for total in (stream.totals or {}).items())
    yield _family("since_onset", "A total, counted from the present fault's onset.", "stream name", totals)
    yield _family(
        "verdict",
        "1 for the present verdict.",
        "stream name verdict",
        (
            (stream, name, verdict, present == verdict)
            for stream, name, present in by_name(lambda stream: stream.verdicts.values())
            for verdict in ("normal", "suspect", "isolated")
        ),
    )


def _alarms(node: Node) -> Iterator[Metric]:
    alarms = node.alarms.table.alarms.values()
    for state, meaning, kinds in (
        ("active", "Active alarms, shelved or not.", (each.kind for each in alarms if each.active)),
        (
            "shelved",
            "Active, shelved alarms.",
            (each.kind for each in alarms if each.active and each.shelved),
        ),
        (
            "unacknowledged",
            "Alarms that wait for an operator.",
            (each.kind for each in alarms if each.needs_attention and not each.acknowledged),
        ),
    ):
        counts = Counter(kinds)
        yield _family(f"alarms_{state}", meaning, "kind", ((kind, counts[kind]) for kind in ALARM_KINDS))


def _notifications(node: Node) -> Iterator[Metric]:
    deliveries, position = node.notifications.deliveries, node.alarms.table.position
    backlogs = ((each.name, max(0, position - each.position)) for each in deliveries)
    yield _family("notification_backlog", "Events by which a destination is behind.", "destination", backlogs)
    failing = ((each.name, bool(each.failure)) for each in deliveries)
    yield _family("notification_failing", "1 if the last attempt failed.", "destination", failing)
    outcomes = ((each.name, *outcome) for each in deliveries for outcome in each.outcomes.items())
    yield _family("notifications_total", "Attempts, and messages given up.", "destination outcome", outcomes)
