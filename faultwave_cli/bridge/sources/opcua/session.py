"""One connection to an OPC UA server, with one subscription to all the tags."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaStatusCodeError

from faultwave_cli.bridge.log import log
from faultwave_cli.bridge.source import Sink, SourceError, Tag
from faultwave_cli.bridge.sources.opcua import nodes
from faultwave_cli.bridge.sources.opcua.notifications import Item, Notifications
from faultwave_cli.bridge.sources.opcua.security import Security
from kernels_offline.documents.expressions import not_negative, positive
from kernels_offline.documents.values import Reader, read, text
from kernels_offline.errors import ModelError

_PORT = 4840
_QUEUE = 5000  # changes of one tag. A server grants fewer if it must.
_ASK_AGAIN = 10.0  # seconds after which a node that was refused is asked for again
_MOST_PARTS = 100  # messages of one backlog
_SESSION_TIMEOUT = 30.0  # seconds. Controllers allow few sessions, so a lost one must not linger.
_LONGEST_PUBLISHING = 0.25  # seconds


def configure(options: dict[str, Any], key: str, tags: Sequence[Tag], folder: Path) -> "OpcUaSource":
    """Check a source's section of the file."""
    own: dict[str, Reader] = {"url": _url, "sampling": not_negative, "timeout": positive, "times": _times}
    given = read(options, key, own | Security.readers(folder), required=["url"])
    settings = {name: given.pop(name) for name in own if name in given}
    # asyncua logs each failure with a traceback. The bridge reports it once, with its cause.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    return OpcUaSource(
        {tag: nodes.node_id(tag) for tag in tags}, Security.checked(given, key, folder), **settings
    )


@dataclass(frozen=True)
class OpcUaSource:
    """An OPC UA server and the nodes to read from it. Intervals are in seconds."""

    node_ids: dict[Tag, ua.NodeId]
    security: Security
    url: str
    sampling: float = 0.1
    timeout: float = 5.0
    times: str = "source"

    async def run(self, sink: Sink, trial: bool) -> None:
        """See `Source`. Each run has a session of its own, so a trial disturbs no other."""
        client = Client(self.url, timeout=self.timeout, watchdog_intervall=self.timeout)
        client.name = client.description = "Faultwave bridge"
        client.session_timeout = round(1000 * max(_SESSION_TIMEOUT, 3 * self.timeout))
        try:
            await self.security.apply(client)
            await client.connect()
            await self._follow(client, sink)
        except UaStatusCodeError as error:
            status = ua.StatusCode(error.code)
            advice = self.security.advice(status.name)
            raise SourceError(f"{self.url} answered {nodes.explained(status)}. {advice}".strip()) from None
        except AssertionError:
            # asyncua asserts that the answer to opening a secure channel is not a fault.
            advice = self.security.advice("BadSecurityChecksFailed")
            raise SourceError(f"{self.url} refused to open a channel. {advice}".strip()) from None
        except TimeoutError:
            raise SourceError(f"{self.url} has not answered for {self.timeout:g} s.") from None
        except SourceError:
            raise
        except Exception as error:  # asyncua raises plain exceptions too, such as for a reply it cannot parse
            raise SourceError(f"The connection to {self.url} failed: {str(error) or repr(error)}") from error
        finally:
            await _close(client)
            _stop_if_cancelled()

    async def _follow(self, client: Client, sink: Sink) -> None:
        # asyncua's own Subscription hides keep-alives and what the server granted, so this uses the services.
        messages: asyncio.Queue[ua.PublishResult] = asyncio.Queue()
        interval = min(_LONGEST_PUBLISHING, sink.heartbeat / 2)
        wanted = ua.CreateSubscriptionParameters()
        wanted.RequestedPublishingInterval = 1000 * interval
        wanted.RequestedMaxKeepAliveCount = ua.UInt32(1)
        wanted.RequestedLifetimeCount = ua.UInt32(math.ceil(client.session_timeout / 1000 / interval))
        wanted.PublishingEnabled = True
        granted = await client.uaclient.create_subscription(wanted, messages.put_nowait)
        publishing = granted.RevisedPublishingInterval / 1000
        items = [Item(tag) for tag in self.node_ids]
        await self._monitor(client, granted, items, sink)
        asked = time.monotonic()
        sink.connected()
        notifications = Notifications(items, sink, publishing, self.times == "source")
        patience = max(self.timeout, 3 * publishing * granted.RevisedMaxKeepAliveCount)
        while True:
            _stop_if_cancelled()
            # A server cuts a backlog into messages tag by tag. Passed on singly, they would make tags late.
            parts: list[ua.PublishResult] = []
            while not parts or (parts[-1].MoreNotifications and len(parts) < _MOST_PARTS):
                async with asyncio.timeout(patience):
                    parts.append(await messages.get())
            for message in parts:
                notifications.take(message, time.time())
            # A server that has just started may not have all of its nodes yet.
            if time.monotonic() - asked > _ASK_AGAIN and not all(item.monitored for item in items):
                await self._monitor(client, granted, items, sink)
                asked = time.monotonic()

    async def _monitor(
        self, client: Client, granted: ua.CreateSubscriptionResult, items: list[Item], sink: Sink
    ) -> None:
        """Ask for the changes of each item that is not yet monitored, and report those that are refused."""
        namespaces = await client.get_namespace_array()
        publishing = granted.RevisedPublishingInterval / 1000
        for handle, item in enumerate(items):
            if item.monitored:
                continue
            try:
                node = nodes.resolved(self.node_ids[item.tag], namespaces)
            except LookupError as error:
                sink.refused(item.tag, str(error))
                continue
            result = await self._create_item(client, granted.SubscriptionId, handle, node)
            if not result.StatusCode.is_good():
                sink.refused(item.tag, f"{node.to_string()}: {nodes.explained(result.StatusCode)}")
                continue
            item.monitored, item.sampling = True, result.RevisedSamplingInterval / 1000
            if result.RevisedQueueSize <= 1 and item.sampling < publishing:
                # A queue of one overflows without a sign.
                log.warning(
                    "%s: the server keeps only the last change in each %g s.", item.tag.key, publishing
                )
            if unit := await nodes.engineering_unit(client, node):
                sink.unit(item.tag, unit)

    async def _create_item(
        self, client: Client, subscription: int, handle: int, node: ua.NodeId
    ) -> ua.MonitoredItemCreateResult:
        request = ua.MonitoredItemCreateRequest()
        request.ItemToMonitor.NodeId = node
        request.ItemToMonitor.AttributeId = AttributeIds.Value
        request.MonitoringMode = ua.MonitoringMode.Reporting
        wanted = request.RequestedParameters
        wanted.ClientHandle, wanted.SamplingInterval = handle, 1000 * self.sampling
        wanted.QueueSize, wanted.DiscardOldest = _QUEUE, True
        call = ua.CreateMonitoredItemsParameters(subscription, ua.TimestampsToReturn.Both, [request])
        # A new measurement counts even if it equals the last. Not every server can report those.
        wanted.Filter = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        [result] = await client.uaclient.create_monitored_items(call)
        if "Filter" in result.StatusCode.name:
            wanted.Filter = ua.ExtensionObject()
            [result] = await client.uaclient.create_monitored_items(call)
        return result


async def _close(client: Client) -> None:
    """End the session and asyncua's tasks, without waiting long for a server that is frozen."""
    try:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(1):
                await client.disconnect()
    finally:
        client.disconnect_socket()


def _stop_if_cancelled() -> None:
    """asyncua swallows a cancellation that comes while it ends a task of its own."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


def _url(value: object, key: str) -> str:
    try:
        parts = urlsplit(text(value, key))
        port = parts.port
    except ValueError:
        parts = None
    if parts is None or parts.scheme != "opc.tcp" or not parts.hostname:
        raise ModelError("expected an address such as opc.tcp://plc.example:4840", key)
    if "@" in parts.netloc:
        raise ModelError("give the user and the password as `user` and `password`", key)
    return (parts if port else parts._replace(netloc=f"{parts.netloc}:{_PORT}")).geturl()


def _times(value: object, key: str) -> str:
    if value not in ("source", "server"):
        raise ModelError("choose from source, server", key)
    return str(value)
