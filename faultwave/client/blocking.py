"""The client without asyncio. Its loop has a thread of its own, so it also works inside another loop."""

import asyncio
import os
import threading
from collections.abc import AsyncGenerator, Awaitable, Generator, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar, Unpack

from faultwave.client.asynchronous import Client, Model
from faultwave.client.gateway import Gateway
from faultwave.client.producer import Producer, ProducerOptions
from faultwave.client.samples import Samples
from faultwave.client.transport import Message
from faultwave.errors import FaultwaveError

T = TypeVar("T")


class _LoopThread:
    """An event loop in a thread of its own, on which blocking calls run their coroutines."""

    def __init__(self) -> None:
        self.closed = False
        self._loop = asyncio.new_event_loop()
        self._finished = asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="faultwave-client", daemon=True)
        self._thread.start()

    def run(self, work: Awaitable[T]) -> T:
        """Await the work on the loop, and block until its result is there."""
        if self.closed or threading.current_thread() is self._thread:
            if asyncio.iscoroutine(work):
                work.close()
            raise FaultwaveError(
                "The client is closed. Use it inside its `with` block."
                if self.closed
                else "A callback cannot call its own client. Hand the message to another thread."
            )

        async def wait() -> T:
            return await work

        future = asyncio.run_coroutine_threadsafe(wait(), self._loop)
        try:
            return future.result()
        finally:
            future.cancel()  # after Ctrl-C

    def close(self) -> None:
        self.closed = True
        self._loop.call_soon_threadsafe(self._finished.set)
        self._thread.join()

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:  # it ends the tasks that are left
            runner.run(self._finished.wait())


class BlockingProducer:
    """A `Producer` without asyncio, made by `BlockingClient.producer`.

    Use it in `with`. Callbacks run in the client's thread.
    """

    def __init__(self, producer: Producer, loop_thread: _LoopThread) -> None:
        self.stream = producer.stream
        self.producer_id = producer.producer_id
        self._producer = producer
        self._run = loop_thread.run

    @property
    def hello(self) -> Message:
        return self._producer.hello

    @property
    def channels(self) -> list[str]:
        return self._producer.channels

    @property
    def next_seq(self) -> int:
        return self._producer.next_seq

    @property
    def acknowledged(self) -> int:
        return self._producer.acknowledged

    @property
    def dropped(self) -> int:
        return self._producer.dropped

    def __enter__(self) -> Self:
        self._run(self._producer.__aenter__())
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._run(self._producer.__aexit__(kind, error, traceback))

    def send(self, samples: Samples) -> None:
        """Copy one sample, rows, or a mapping by channel name into the buffer."""
        self._run(self._producer.send(samples))

    def skip(self, count: int) -> None:
        """Leave a gap of `count` samples."""

        async def skip() -> None:
            self._producer.skip(count)

        self._run(skip())

    def allow_for(self, slowness: Sequence[float]) -> None:
        """Say how many steps lie between each channel's true readings, in the samples that follow."""
        self._run(self._producer.allow_for(slowness))

    def flush(self, timeout: float | None = None) -> None:
        """Wait until all that was sent is acknowledged."""
        self._run(self._producer.flush(timeout))


class BlockingGateway:
    """A `Gateway` without asyncio, made by `BlockingClient.gateway`. Use it in `with`."""

    def __init__(self, gateway: Gateway, loop_thread: _LoopThread) -> None:
        self.streams = gateway.streams
        self.producer_id = gateway.producer_id
        self._gateway, self._loop_thread = gateway, loop_thread

    def __getitem__(self, stream: str) -> BlockingProducer:
        return BlockingProducer(self._gateway[stream], self._loop_thread)

    @property
    def failures(self) -> dict[str, BaseException]:
        return self._gateway.failures

    def __enter__(self) -> Self:
        self._loop_thread.run(self._gateway.__aenter__())
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._loop_thread.run(self._gateway.__aexit__(kind, error, traceback))

    def send(self, samples: Mapping[str, Samples]) -> None:
        """Give each of these streams its samples."""
        self._loop_thread.run(self._gateway.send(samples))

    def flush(self, timeout: float | None = None) -> None:
        """Wait until all that was sent is acknowledged."""
        self._loop_thread.run(self._gateway.flush(timeout))


class BlockingClient:
    """All that `Client` offers, without `async` and `await`. Use it in `with`."""

    def __init__(
        self,
        url: str,
        token: str | None = None,
        *,
        ca_file: str | os.PathLike[str] | None = None,
        timeout: float = 10.0,
        wait: bool = False,
    ) -> None:
        self._client = Client(url, token, ca_file=ca_file, timeout=timeout, wait=wait)
        self._loop_thread = _LoopThread()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._loop_thread.closed:
            self._loop_thread.run(self._client.close())
            self._loop_thread.close()

    def producer(self, stream: str, **options: Unpack[ProducerOptions]) -> BlockingProducer:
        return BlockingProducer(self._client.producer(stream, **options), self._loop_thread)

    def gateway(self, streams: Iterable[str], **options: Unpack[ProducerOptions]) -> BlockingGateway:
        return BlockingGateway(self._client.gateway(streams, **options), self._loop_thread)

    def events(self, after: int | None = None, stream: str | None = None) -> Generator[Message]:
        return self._iterate(self._client.events(after, stream))

    def watch(self, stream: str, every: int = 1) -> Generator[Message]:
        return self._iterate(self._client.watch(stream, every))

    def put_model(self, name: str, model: Model) -> Message:
        return self._loop_thread.run(self._client.put_model(name, model))

    def put_stream(
        self,
        name: str,
        model: str,
        thresholds: Mapping[str, float] | None = None,
        *,
        wait: float | None = None,
    ) -> Message:
        return self._loop_thread.run(self._client.put_stream(name, model, thresholds, wait=wait))

    def send_readings(self, stream: str, readings: Iterable[Mapping[str, Any]]) -> Message:
        return self._loop_thread.run(self._client.send_readings(stream, readings))

    def get_stream(self, name: str) -> Message:
        return self._loop_thread.run(self._client.get_stream(name))

    def _iterate(self, messages: AsyncGenerator[Message]) -> Generator[Message]:
        # An abandoned generator is closed by its loop, so nothing here blocks during garbage collection.
        while True:
            yield self._loop_thread.run(anext(messages))
