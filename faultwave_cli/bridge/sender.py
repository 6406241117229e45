"""The bridge's one way to the service."""

import asyncio
import time
import uuid
from collections.abc import Iterable, Sequence

from faultwave.client.shared_socket import Lane, SharedSocket
from faultwave.client.transport import Message, ServiceError, Transport, path_of
from faultwave_cli.bridge.buffer import Reading
from faultwave_cli.bridge.config import ServiceConfig

_TIMEOUT = 30.0  # seconds
_POSTING_SECONDS = 60.0  # before the socket is tried again for a stream that had another producer


class Sender:
    """Hands the readings of these streams to the service, on one socket. Each failure is a `ServiceError`."""

    def __init__(self, service: ServiceConfig, streams: Iterable[str] = ()) -> None:
        self._transport = Transport(service.url, service.token, service.ca_file, _TIMEOUT)
        self._socket = SharedSocket(self._transport, streams)
        self._identity = uuid.uuid4().hex
        self._lanes: dict[str, Lane] = {}
        self._posting_until: dict[str, float] = {}

    async def aclose(self) -> None:
        await self._socket.close()
        await self._transport.close()

    async def send(self, stream: str, readings: Sequence[Reading]) -> Message:
        """Return the service's answer, once it has stored the readings. It is safe to send them again.

        A stream has one producer. If that is another bridge, or this one's dead socket, readings are posted.
        """
        if time.monotonic() >= self._posting_until.get(stream, 0.0):
            try:
                return await self._send_in_lane(stream, readings)
            except ServiceError as error:
                if error.code != "producer_busy":
                    raise
                self._posting_until[stream] = time.monotonic() + _POSTING_SECONDS
        return await self.post(stream, readings)

    async def post(self, stream: str, readings: Sequence[Reading]) -> Message:
        """Send readings in a request of their own, which does not make the bridge the stream's producer."""
        path = f"{path_of('streams', stream)}/readings"
        return await self._transport.request("POST", path, json=_body(readings))

    def release(self, stream: str) -> None:
        """Leave a stream to other producers, since it will get no more readings."""
        self._socket.release(stream)

    async def _send_in_lane(self, stream: str, readings: Sequence[Reading]) -> Message:
        if (lane := self._lanes.pop(stream, None)) is None:
            lane = await self._socket.ingest(stream, producer=self._identity, reply="acks")
            await lane.hello()
        try:
            async with asyncio.timeout(_TIMEOUT):
                await lane.send(_body(readings))
                answer = await lane.receive()
        except TimeoutError:
            raise lane.silence() from None
        self._lanes[stream] = lane  # only one that has worked is used again
        return answer

    async def roles(self) -> list[str]:
        """The roles of the bridge's token."""
        return list((await self._transport.request("GET", "whoami"))["roles"])

    async def channels(self, stream: str) -> dict[str, Message]:
        """The details of a stream's channels, such as `unit` and `column`, by name."""
        status = await self._transport.request("GET", path_of("streams", stream))
        model = await self._transport.request("GET", path_of("models", status["model"]))
        return dict(model["channel_details"])


def _body(readings: Sequence[Reading]) -> Message:
    return {
        "readings": [
            {"tag": each.channel, "time": each.time, "value": each.value}
            | ({"quality": "bad"} if each.value is None else {})
            for each in readings
        ]
    }
