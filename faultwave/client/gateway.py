"""The producers of many streams, which share one socket."""

import asyncio
import uuid
from collections import Counter
from collections.abc import Awaitable, Iterable, Mapping
from typing import Self, Unpack

from faultwave.client.cursors import SharedEvents
from faultwave.client.producer import Callback, Producer, ProducerOptions
from faultwave.client.samples import Samples
from faultwave.client.shared_socket import SharedSocket
from faultwave.client.transport import Transport, log
from faultwave.errors import FaultwaveError


class Gateway:
    """Sends samples to many streams. It is made by `Client.gateway`; use it in `async with`.

    `gateway[stream]` is that stream's `Producer`, which buffers, resends and fails by itself. A method of the
    gateway does its work for all streams before it raises the error of any.
    """

    def __init__(
        self, transport: Transport, streams: Iterable[str], *, wait: bool, **options: Unpack[ProducerOptions]
    ) -> None:
        self.streams = [] if isinstance(streams, str) else list(streams)
        if not self.streams:
            raise FaultwaveError("A gateway needs a list with the names of its streams.")
        if repeated := [stream for stream, count in Counter(self.streams).items() if count > 1]:
            raise FaultwaveError(f"The stream {repeated[0]!r} is listed twice. List each stream once.")
        self.producer_id = options["producer_id"] = options.get("producer_id") or uuid.uuid4().hex
        self._socket = SharedSocket(transport, self.streams)
        self._producers: dict[str, Producer] = {}
        events, on_estimates = SharedEvents(self._socket), options.get("on_estimates")
        for stream in self.streams:
            options["on_estimates"] = on_estimates and _naming(stream, on_estimates)
            self._producers[stream] = Producer(
                self._socket, stream, wait=wait, events=events.cursor(stream), **options
            )

    def __getitem__(self, stream: str) -> Producer:
        if stream not in self._producers:
            raise FaultwaveError(f"{stream!r} is none of this gateway's streams.")
        return self._producers[stream]

    @property
    def failures(self) -> dict[str, BaseException]:
        """Why each stream that has stopped did so."""
        return {stream: each.failure for stream, each in self._producers.items() if each.failure}

    async def __aenter__(self) -> Self:
        """Open all streams. It is an error only if none can be opened."""
        try:
            errors = await _errors_of(each.__aenter__() for each in self._producers.values())
            if len(errors) == len(self.streams):
                raise errors[0]
        except BaseException:
            await self._socket.close()
            raise
        for stream, failure in self.failures.items():
            log.warning("The stream %r could not be opened: %s", stream, failure)
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            await _complete(each.__aexit__(kind, error, traceback) for each in self._producers.values())
        finally:
            await self._socket.close()

    async def send(self, samples: Mapping[str, Samples]) -> None:
        """Give each of these streams its samples, in any form that `Producer.send` takes."""
        if not isinstance(samples, Mapping):
            raise FaultwaveError("Send a mapping from the names of streams to their samples.")
        producers = [self[stream] for stream in samples]
        await _complete(each.send(samples[each.stream]) for each in producers)

    async def flush(self, timeout: float | None = None) -> None:  # noqa: ASYNC109 (it says what is left)
        """Wait until all that was sent is acknowledged, for at most `timeout` seconds."""
        await _complete(each.flush(timeout) for each in self._producers.values() if not each.failure_raised)


def _naming(stream: str, callback: Callback) -> Callback:
    """Estimates that are fetched after a reconnection do not name their stream, so this adds the name."""
    return lambda message: callback({**message, "stream": stream})


async def _errors_of(work: Iterable[Awaitable[object]]) -> list[BaseException]:
    outcomes = await asyncio.gather(*work, return_exceptions=True)
    return [outcome for outcome in outcomes if isinstance(outcome, BaseException)]


async def _complete(work: Iterable[Awaitable[object]]) -> None:
    """Do all the work, and then raise the first error, if any."""
    if errors := await _errors_of(work):
        raise errors[0]
