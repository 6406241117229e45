"""Tags that are published on MQTT topics, as plain numbers or in JSON."""

import hashlib
import math
import reprlib
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from aiomqtt import Topic

from faultwave_cli.bridge.source import Sink, Source, Tag
from faultwave_cli.bridge.sources import _payloads as payloads
from faultwave_cli.bridge.sources._broker import Broker, Message, topic
from faultwave_cli.bridge.sources._payloads import AbsentError, JsonPath, PayloadError
from kernels_offline.documents.expressions import positive
from kernels_offline.documents.values import Reader, child, flag, read, text
from kernels_offline.errors import ModelError


@dataclass(frozen=True)
class _Alive:
    """How a device shows that it is alive: by any message on `topic` but `dead`, every `within` seconds."""

    topic: str
    within: float
    dead: str | None = None
    republishes: bool = False  # whether it publishes all of its values each time that it connects

    @classmethod
    def read(cls, value: object, key: str) -> "_Alive":
        readers: dict[str, Reader] = {
            "topic": partial(topic, wildcards=True),
            "within": positive,
            "dead": text,
            "republishes": flag,
        }
        return cls(**read(value, key, readers, required=("topic", "within")))


@dataclass(frozen=True)
class _Address:
    """Where a tag is published, and where its parts are in the payload."""

    topic: str
    value: JsonPath | None = None
    time: JsonPath | None = None
    quality: JsonPath | None = None
    good: Any = None
    alive: _Alive | None = None


# A source may give these for all of its tags.
_SHARED: dict[str, Reader] = {
    **dict.fromkeys(("value", "time", "quality"), JsonPath.read),
    "good": lambda value, key: value,
    "alive": _Alive.read,
}


def configure(options: dict[str, Any], key: str, tags: Sequence[Tag], folder: Path) -> Source:
    broker = Broker(options, key, folder, {"client_id": text, **_SHARED})
    defaults = {name: value for name, value in broker.options.items() if name in _SHARED}
    addresses = {}
    for tag in tags:
        given = {"topic": tag.address} if isinstance(tag.address, str) else tag.address
        addresses[tag] = _Address(**defaults | read(given, tag.key, {"topic": topic, **_SHARED}, ["topic"]))
        if tag.on_change and not addresses[tag].alive:
            raise ModelError(
                "a tag that is reported on change needs a sign that its device is alive; "
                "add `alive: {topic: TOPIC, within: SECONDS}` to it or to its source",
                child(tag.key, "alive"),
            )
    # The name must outlast a restart, and should differ from that of any other bridge.
    digest = hashlib.sha256(repr((key, str(folder.resolve()), tags[0].stream)).encode()).hexdigest()
    return MqttSource(broker, addresses, broker.options.get("client_id", f"faultwave{digest[:14]}"))


class MqttSource:
    """Subscribes to each tag's topic, in a session that the broker keeps while the bridge is away."""

    def __init__(self, broker: Broker, addresses: dict[Tag, _Address], session: str) -> None:
        self._broker, self._addresses, self._session = broker, addresses, session
        self._by_topic: defaultdict[str, list[Tag]] = defaultdict(list)
        self._by_device: defaultdict[_Alive, list[Tag]] = defaultdict(list)
        for tag, address in addresses.items():
            self._by_topic[address.topic].append(tag)
            if tag.on_change and address.alive:
                self._by_device[address.alive].append(tag)
        self._heard: dict[_Alive, float] = {}  # when each device was last heard from, by the monotonic clock
        self._has_been_connected = self._after_outage = False

    async def run(self, sink: Sink, trial: bool) -> None:
        try:
            await self._listen(sink, trial)
        finally:
            self._heard = {}
            self._after_outage = self._has_been_connected

    async def _listen(self, sink: Sink, trial: bool) -> None:
        # QoS 1 makes the broker queue messages for us. That is of use only if they have their own times.
        topics = dict.fromkeys((device.topic for device in self._by_device), 0) | {
            name: int(any(self._addresses[tag].time for tag in tags)) for name, tags in self._by_topic.items()
        }
        async with self._broker.connect(
            partial(self.receive, sink), None if trial else self._session
        ) as link:
            refused = await link.subscribe(topics)
            self._has_been_connected = True
            sink.connected()
            for tag, address in self._addresses.items():
                if address.topic in refused:
                    sink.refused(tag, f"the broker does not let this user subscribe to {address.topic}")
            began = time.monotonic()
            async for _ in link.heartbeats(sink.heartbeat):
                for device, tags in self._by_device.items():
                    if time.monotonic() - self._heard.get(device, began) > device.within:
                        sink.lost(tags, f"nothing has come on {device.topic} for {device.within:g} s")
                    elif device in self._heard:
                        sink.alive(tags)

    def receive(self, sink: Sink, message: Message) -> None:
        for device, tags in self._by_device.items():
            if not Topic(message.topic).matches(device.topic):
                continue
            if device.dead is not None and message.payload.strip() == device.dead.encode():
                self._heard[device] = -math.inf
                sink.lost(tags, f"{message.topic!r} says {device.dead!r}")
            elif message.fresh:  # a retained "online" outlives its device if the broker was killed
                self._heard[device] = time.monotonic()
        tags = self._by_topic.get(message.topic, [])
        try:
            document = payloads.parse(message.payload) if tags else None
        except PayloadError as error:
            for tag in tags:
                sink.refused(tag, str(error))
            return
        for tag in tags:
            try:
                self._report(sink, tag, document, message)
            except PayloadError as error:
                sink.refused(tag, str(error))

    def _report(self, sink: Sink, tag: Tag, document: Any, message: Message) -> None:
        address, cause = self._addresses[tag], ""
        try:
            found = address.value.find(document) if address.value else document
        except AbsentError:
            if tag.on_change and isinstance(document, dict):
                return  # the message is about the topic's other tags
            raise
        when = payloads.unix_time(address.time.find(document)) if address.time else None
        if address.quality and not payloads.is_good(quality := address.quality.find(document), address.good):
            found, cause = None, f"it is given as {reprlib.repr(quality)}"
        value = payloads.number(found)
        if message.fresh:
            sink.reading(tag, value, when, cause)
            return
        if when is not None and not message.retained:
            sink.history(tag, value, when)
        # A change that the device made while the broker was down never reached the retained message.
        if message.retained and self._after_outage and not (address.alive and address.alive.republishes):
            return
        sink.standing(tag, value, when)
