"""Tags that are metrics of Sparkplug B edge nodes and their devices.

A birth names a device's metrics, with their aliases, data types and values. Data messages then report
changes, numbered in one sequence for each node, until a death.
"""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from faultwave_cli.bridge.source import Sink, Source, Tag
from faultwave_cli.bridge.sources import _sparkplug_payload as payloads
from faultwave_cli.bridge.sources._broker import Broker, Message, topic
from faultwave_cli.bridge.sources._payloads import PayloadError
from kernels_offline.documents.values import Reader, child, flag, read, text
from kernels_offline.errors import ModelError

_NAMESPACE = "spBv1.0"
_GOOD = 192  # in the property Quality
_REBIRTH_EVERY = 10.0  # seconds, at most


def _level(value: object, key: str) -> str:
    if "/" in (name := topic(value, key)):
        raise ModelError("this must be one level of a topic, without a /", key)
    return name


# A source may give these for all of its tags.
_SHARED: dict[str, Reader] = dict.fromkeys(("group", "node", "device"), _level)


@dataclass
class _Device:
    """A device, or the edge node itself, with the tags that it has."""

    tags: defaultdict[bytes, list[Tag]] = field(default_factory=lambda: defaultdict(list))  # by metric
    names: dict[int, bytes] = field(default_factory=dict)  # by alias
    datatypes: dict[bytes, int] = field(default_factory=dict)
    born: bool = False
    alive: bool = False

    @property
    def all_tags(self) -> list[Tag]:
        return [tag for tags in self.tags.values() for tag in tags]

    def forget(self) -> None:
        """The next birth may give the aliases other meanings."""
        self.names, self.datatypes, self.born, self.alive = {}, {}, False, False


class _Node:
    """Follows the messages of one edge node."""

    def __init__(self) -> None:
        self.devices: defaultdict[str, _Device] = defaultdict(_Device)  # the node itself is ""
        self.asked = -math.inf  # when a rebirth was last requested, by the monotonic clock
        self.forget()

    @property
    def tags(self) -> list[Tag]:
        return [tag for device in self.devices.values() for tag in device.all_tags]

    def forget(self) -> None:
        self.needs_birth = True
        self._seq: int | None = None
        self._session: float | None = None  # its bdSeq
        for device in self.devices.values():
            device.forget()

    def receive(self, sink: Sink, kind: str, device_name: str, message: Message) -> None:
        try:
            payload = payloads.decode(message.payload)
            session = _session_of(payload) if kind in ("NBIRTH", "NDEATH") else None
        except PayloadError as error:
            if kind.endswith("DATA"):
                self.needs_birth = True
            else:
                self.forget()
            sink.lost(self.tags, f"on {message.topic!r}, {error}")
            return
        if kind == "NDEATH":
            # The will of an earlier connection may come after the node has been born again.
            if None in (session, self._session) or session == self._session:
                self.forget()
                sink.lost(self.tags, "the edge node has died")
            return
        if kind == "NBIRTH":
            if self._seq is not None and session != self._session:
                sink.lost(self.tags, "the edge node has connected anew")
            self.forget()
            self.needs_birth, self._session = False, session
        elif self._seq is not None and payload.HasField("seq") and payload.seq != (self._seq + 1) % 256:
            self.needs_birth = True
            sink.lost(self.tags, f"messages were lost: seq {payload.seq} came after {self._seq}")
        self._seq = payload.seq if payload.HasField("seq") else self._seq
        if (device := self.devices.get(device_name)) is None:
            return
        if kind == "DDEATH":
            device.forget()
            sink.lost(device.all_tags, "the device has died")
        elif kind.endswith("BIRTH"):
            _birth(sink, device, payload, message.fresh)
        else:
            self.needs_birth |= not device.born
            _data(sink, device, payload, message.fresh)


def _session_of(payload: Any) -> float | None:
    return next((payloads.value_of(each, 8) for each in payload.metrics if each.name == b"bdSeq"), None)


def _birth(sink: Sink, device: _Device, payload: Any, fresh: bool) -> None:
    device.names = {each.alias: each.name for each in payload.metrics if each.HasField("alias")}
    device.datatypes = {each.name: each.datatype for each in payload.metrics}
    device.born = device.alive = True
    for name in device.tags.keys() - device.datatypes.keys():
        for tag in device.tags[name]:
            sink.refused(tag, f"the birth has no metric {name.decode()!r}")
    for metric in payload.metrics:
        # A birth gives the values as they are now, whereas a metric's own time may be that of its last
        # change.
        stamp = metric.timestamp if metric.is_historical else payload.timestamp
        _report(sink, device, metric, stamp or metric.timestamp, fresh)


def _data(sink: Sink, device: _Device, payload: Any, fresh: bool) -> None:
    device.alive = True
    if not device.born and not all(metric.name for metric in payload.metrics):
        cause = (
            "its metrics come by alias, and no birth has been seen; restart the node, or set `rebirth: true`"
        )
        sink.lost(device.all_tags, cause)
    for metric in payload.metrics:
        _report(sink, device, metric, metric.timestamp or payload.timestamp, fresh)


def _report(sink: Sink, device: _Device, metric: Any, milliseconds: int, fresh: bool) -> None:
    name = metric.name or (device.names.get(metric.alias) if metric.HasField("alias") else None)
    when = milliseconds / 1000 if milliseconds else None
    for tag in device.tags.get(name or b"", []):
        properties, cause = payloads.properties_of(metric), "it is null" if metric.is_null else ""
        if b"engunit" in properties:
            sink.unit(tag, properties[b"engunit"].string_value.decode(errors="replace"))
        try:
            value = payloads.value_of(metric, metric.datatype or device.datatypes.get(name or b"", 0))
        except PayloadError as error:
            sink.refused(tag, str(error))
            continue
        if (quality := properties.get(b"quality")) and (
            code := quality.int_value or quality.long_value
        ) != _GOOD:
            value, cause = None, f"it is given as {code}"
        if fresh and not metric.is_historical:
            sink.reading(tag, value, when, cause)
            continue
        if when is not None:
            sink.history(tag, value, when)
        if not metric.is_historical:
            sink.standing(tag, value, when)


def configure(options: dict[str, Any], key: str, tags: Sequence[Tag], folder: Path) -> Source:
    broker = Broker(options, key, folder, {"rebirth": flag, **_SHARED})
    nodes: defaultdict[tuple[str, str], _Node] = defaultdict(_Node)
    for tag in tags:
        given = {"metric": tag.address} if isinstance(tag.address, str) else tag.address
        address = broker.options | read(given, tag.key, {"metric": text, **_SHARED}, ["metric"])
        for name in ("group", "node"):
            if name not in address:
                raise ModelError("this key is required, here or in the source", child(tag.key, name))
        device = nodes[address["group"], address["node"]].devices[address.get("device", "")]
        device.tags[address["metric"].encode()].append(tag)
    return SparkplugSource(broker, dict(nodes), broker.options.get("rebirth", False))


class SparkplugSource:
    """Listens to the edge nodes that have tags. It publishes nothing, unless it may request a `rebirth`."""

    def __init__(self, broker: Broker, nodes: dict[tuple[str, str], _Node], rebirth: bool) -> None:
        self._broker, self._nodes, self._rebirth = broker, nodes, rebirth

    async def run(self, sink: Sink, trial: bool) -> None:
        topics = {f"{_NAMESPACE}/{group}/+/{name}/#": node for (group, name), node in self._nodes.items()}
        for node in self._nodes.values():
            node.forget()
            node.asked = -math.inf
        # Sparkplug's data have QoS 0, which a broker does not queue, and it prescribes a clean session.
        async with self._broker.connect(partial(self.receive, sink), session=None) as link:
            refused = await link.subscribe(dict.fromkeys(topics, 1))
            sink.connected()
            for name in refused:
                sink.lost(topics[name].tags, f"the broker does not let this user subscribe to {name}")
            async for _ in link.heartbeats(sink.heartbeat):
                for (group, name), node in self._nodes.items():
                    for device in node.devices.values():
                        if device.alive:
                            sink.alive(tag for tag in device.all_tags if tag.on_change is not False)
                    if self._rebirth and node.needs_birth and time.monotonic() - node.asked > _REBIRTH_EVERY:
                        node.asked = time.monotonic()
                        await link.client.publish(
                            f"{_NAMESPACE}/{group}/NCMD/{name}", payloads.rebirth_request()
                        )

    def receive(self, sink: Sink, message: Message) -> None:
        _, group, kind, name, device = [*message.topic.split("/", 4), "", "", "", ""][:5]
        node = self._nodes.get((group, name))
        # Sparkplug retains nothing, and a birth that was retained all the same may be long out of date.
        if node and kind[1:] in ("BIRTH", "DATA", "DEATH") and not message.retained:
            node.receive(sink, kind, device, message)
