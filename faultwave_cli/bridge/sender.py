"""The bridge's one way to the service."""

from collections.abc import Sequence

from faultwave.client.transport import Message, Transport, path_of
from faultwave_cli.bridge.buffer import Reading
from faultwave_cli.bridge.config import ServiceConfig

_TIMEOUT = 30.0  # seconds


class Sender:
    """Hands readings to the service. Each failure is a `ServiceError`."""

    def __init__(self, service: ServiceConfig) -> None:
        self._transport = Transport(service.url, service.token, service.ca_file, _TIMEOUT)

    async def aclose(self) -> None:
        await self._transport.close()

    async def send(self, stream: str, readings: Sequence[Reading]) -> Message:
        """Return the service's answer, once it has stored the readings. It is safe to send them again."""
        body = [
            {"tag": each.channel, "time": each.time, "value": each.value}
            | ({"quality": "bad"} if each.value is None else {})
            for each in readings
        ]
        path = f"{path_of('streams', stream)}/readings"
        return await self._transport.request("POST", path, json={"readings": body})

    async def roles(self) -> list[str]:
        """The roles of the bridge's token."""
        return list((await self._transport.request("GET", "whoami"))["roles"])

    async def channels(self, stream: str) -> dict[str, Message]:
        """The details of a stream's channels, such as `unit` and `column`, by name."""
        status = await self._transport.request("GET", path_of("streams", stream))
        model = await self._transport.request("GET", path_of("models", status["model"]))
        return dict(model["channel_details"])
