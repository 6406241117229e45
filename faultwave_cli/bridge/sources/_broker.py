"""The connection to an MQTT broker, which the sources `mqtt` and `sparkplug` share."""

import asyncio
import math
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import aiomqtt

from faultwave_cli.bridge.source import SourceError, path, secret
from kernels_offline.documents.values import Reader, child, read, text
from kernels_offline.errors import ModelError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_TIMEOUT = 5.0  # seconds for the broker to answer
_UNUSED_TOPIC = "faultwave/never-subscribed"
_FEW = 5  # messages. A broker that works off a backlog sends more than this in one round trip.


class Message(NamedTuple):
    """A message from the broker."""

    topic: str
    payload: bytes
    retained: bool
    fresh: bool  # whether it was published just now, and has not been waiting anywhere


class Broker:
    """A broker's address and credentials. `options` holds the values of the source's own `readers` too."""

    def __init__(self, given: dict[str, Any], key: str, folder: Path, readers: Mapping[str, Reader]) -> None:
        secrets = dict.fromkeys(("user", "password"), partial(secret, folder=folder))
        files = dict.fromkeys(("ca_file", "cert_file", "key_file"), partial(path, folder=folder))
        self.options = options = read(given, key, {"url": text, **secrets, **files, **readers}, ["url"])
        try:
            url = urlsplit(options["url"])
            self._host, self._port = url.hostname or "", url.port or _PORTS[url.scheme]
            if url.scheme not in _PORTS or "@" in url.netloc or url.path.strip("/") or not self._host:
                raise ValueError
            self._host.encode("idna")
        except (ValueError, KeyError):  # the URL is not shown, since it may hold a password
            cure = (
                "expected mqtt://HOST:PORT or mqtts://HOST:PORT, with any user and password in their own keys"
            )
            raise ModelError(cure, child(key, "url")) from None
        self._name = f"{url.scheme}://{url.netloc}"
        for name, needed in (("password", "user"), ("key_file", "cert_file")):
            if name in options and needed not in options:
                raise ModelError(f"this key is required beside {name}", child(key, needed))
        if url.scheme == "mqtt" and files.keys() & options.keys():
            raise ModelError("certificates need a URL that begins with mqtts://", child(key, "url"))
        self._tls = _tls(options, key) if url.scheme == "mqtts" else None

    @asynccontextmanager
    async def connect(self, receive: Callable[[Message], None], session: str | None) -> AsyncIterator["Link"]:
        """Connect, and pass each message to `receive`.

        The broker keeps a named `session` while we are away.
        """

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            """The client acknowledges a message once it is queued, so it has to be on disk by then."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                link.queueable += bool(session and item.qos)
                receive(Message(item.topic.value, item.payload, item.retain, link.fresh and not item.retain))

        client = aiomqtt.Client(
            self._host,
            self._port,
            username=self.options.get("user"),
            password=self.options.get("password"),
            identifier=session,
            clean_session=session is None,
            tls_context=self._tls,
            queue_type=Inbox,
            timeout=_TIMEOUT,
            keepalive=15,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        link, failure = Link(client), "Cannot connect to"
        try:
            async with client:
                failure = "Lost the connection to"
                yield link
        except aiomqtt.MqttError as error:
            raise SourceError(f"{failure} {self._name}: {error.__cause__ or error}") from None


class Link:
    """An open connection, which knows whether the messages that come over it are fresh."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self.client = client
        self.queueable = 0  # how many messages have come that the broker may have queued
        self._fresh_until = -math.inf

    @property
    def fresh(self) -> bool:
        return time.monotonic() < self._fresh_until

    async def subscribe(self, topics: Mapping[str, int]) -> set[str]:
        """Subscribe to topics, each with its QoS. Return those that the broker refuses."""
        codes = await self.client.subscribe(list(topics.items()))
        return {topic for topic, code in zip(topics, codes, strict=True) if getattr(code, "value", code) > 2}  # type: ignore[operator]

    async def heartbeats(self, interval: float) -> AsyncIterator[None]:
        """Yield at this interval, each time that the broker has answered and has no backlog for us."""
        while True:
            began, before = time.monotonic(), self.queueable
            # This changes nothing, and is the one round trip that needs no right to publish.
            await self.client.unsubscribe(_UNUSED_TOPIC)
            if self.fresh or self.queueable - before < _FEW:
                self._fresh_until = began + interval + _TIMEOUT
                yield
            with suppress(TimeoutError):
                async with asyncio.timeout(interval if self.fresh else 0.05):
                    await anext(self.client.messages)  # it gets none, but fails when the connection does


def topic(value: object, key: str, wildcards: bool = False) -> str:
    """Read a topic, or with `wildcards` a filter of topics."""
    name = text(value, key)
    try:
        (aiomqtt.Wildcard if wildcards else aiomqtt.Topic)(name)
    except ValueError:
        raise ModelError(
            f"{name!r} is no {'filter of topics' if wildcards else 'single topic'}", key
        ) from None
    return name


def _tls(options: dict[str, Any], key: str) -> ssl.SSLContext:
    name = "ca_file"
    try:
        context = ssl.create_default_context(cafile=options.get(name))
        if (name := "cert_file") in options:
            context.load_cert_chain(options[name], options.get("key_file"), password="")
    except OSError as error:
        raise ModelError(f"expected PEM files without a passphrase: {error}", child(key, name)) from None
    return context
