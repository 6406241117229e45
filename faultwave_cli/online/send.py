"""`faultwave send`: send a recording to a running service."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Iterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Annotated, Any, TypeAlias

import numpy as np
import typer

from faultwave import Client, FaultwaveError
from faultwave.arrays import Floats
from faultwave.client.producer import Producer
from faultwave.client.transport import Message
from faultwave.events import seconds
from faultwave.kernels.signals import Channel
from faultwave.recordings import ReadOptions, read_recording
from faultwave.recordings.parsing.text import decode
from faultwave_cli.output import JsonOption, describe_event, print_json, results
from faultwave_cli.recording_options import print_note, reads_recording

_PATIENCE = 60.0  # seconds without progress, unless --wait
_PIECE = 4096  # rows
_TICK = 0.02  # seconds between frames, when paced

_Block: TypeAlias = tuple[int, Sequence[float], Floats]  # the seq, each channel's slowness, and the samples


@reads_recording
def send(
    url: Annotated[str, typer.Argument(metavar="URL", help="The service, such as http://127.0.0.1:8000.")],
    stream: Annotated[str, typer.Argument(metavar="STREAM", help="A stream that exists there.")],
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A recording of the channels.")],
    speed: Annotated[
        float | None, typer.Option(help="A multiple of real time. By default, as fast as possible.")
    ] = None,
    real_time: Annotated[bool, typer.Option("--real-time", help="The same as --speed 1.")] = False,
    token_file: Annotated[
        Path | None, typer.Option(help="A file with the token, in place of FAULTWAVE_TOKEN.")
    ] = None,
    ca_file: Annotated[Path | None, typer.Option(help="Trust these certificates (PEM) for https.")] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for the service, however long.")] = False,
    as_json: JsonOption = False,
    *,
    reading: ReadOptions,
) -> None:
    """Append a recording to a live stream, and show the events that it causes."""
    if real_time and speed is not None:
        raise FaultwaveError("--real-time is --speed 1. Give one of them.")
    if speed is not None and not 0 < speed < math.inf:
        raise FaultwaveError(f"--speed must be a number above 0, not {speed:g}.")
    client = Client(url, _token(token_file) if token_file else None, ca_file=ca_file, wait=wait)
    sending = _Sending(1.0 if real_time else speed, None if wait else _PATIENCE, quiet=as_json)
    summary = asyncio.run(sending.run(client, stream, recording, reading))
    if as_json:
        print_json(summary)
    else:
        _show(summary)


class _Sending:
    """Sends one recording at the chosen pace, and collects the events that the service reports."""

    def __init__(self, speed: float | None, patience: float | None, quiet: bool) -> None:
        self._speed = speed
        self._patience = patience
        self._quiet = quiet
        self._events: list[Message] = []
        self._units: dict[str, str] = {}
        self._start = self._samples = 0
        self._origin = self._step = 0.0

    async def run(self, client: Client, stream: str, path: Path, reading: ReadOptions) -> dict[str, Any]:
        producer = client.producer(stream, on_event=self._hear, close_timeout=0)
        async with client, producer:
            self._start, self._step = producer.next_seq, producer.hello["step"]
            self._units = producer.hello.get("units", {})
            async with self._read_whole(path, producer.hello, reading) as blocks:
                began = time.monotonic()
                for seq, slowness, samples in blocks:
                    await self._patiently(producer, producer.allow_for(slowness))
                    producer.skip(self._start + seq - producer.next_seq)
                    await self._send(producer, samples, began)
            await producer.flush(self._patience)
        return {
            "stream": stream,
            "samples": self._samples,
            "skipped": producer.next_seq - self._start - self._samples,
            "first_seq": self._start,
            "next_seq": producer.next_seq,
            "event_counts": dict(Counter(event["kind"] for event in self._events)),
            "events": self._events,
        }

    @asynccontextmanager
    async def _read_whole(
        self, path: Path, hello: Message, reading: ReadOptions
    ) -> AsyncIterator[Iterator[_Block]]:
        """Samples cannot be taken back, so all are read first. A copy on disk serves a pipe too."""
        details = hello.get("channel_details", {})
        channels = [_channel(name, details.get(name, {})) for name in hello["channels"]]
        starts: list[tuple[int, Sequence[float]]] = []
        with TemporaryFile() as copy:
            for block in read_recording(path, channels, self._step, options=reading, note=print_note):
                if not starts:
                    self._origin = float(block.times[0])
                starts.append((block.seq, block.slowness or [1.0] * len(channels)))
                np.save(copy, block.samples)
                await asyncio.sleep(0)  # the connection must go on answering pings
            yield _stored(copy, starts)

    async def _send(self, producer: Producer, samples: Floats, began: float) -> None:
        while len(samples):
            count = _PIECE
            if self._speed:
                due = (time.monotonic() - began) * self._speed / self._step + 1
                count = int(min(count, due - (producer.next_seq - self._start)))
            if count < 1:
                await asyncio.sleep(_TICK)
                continue
            piece, samples = samples[:count], samples[count:]
            await self._patiently(producer, producer.send(piece))
            self._samples += len(piece)

    async def _patiently(self, producer: Producer, work: Awaitable[None]) -> None:
        try:
            async with asyncio.timeout(self._patience):
                await work
        except TimeoutError:
            raise FaultwaveError(
                f"The service has taken nothing for {self._patience:g} s. It has the samples before seq "
                f"{producer.acknowledged}. Check it, or give --wait."
            ) from None

    def _hear(self, message: Message) -> None:
        event = {key: value for key, value in message.items() if key != "type"}
        event["recording_t"] = seconds(event["seq"] - self._start, self._step, self._origin)
        self._events.append(event)
        if not self._quiet:
            has_no_channels = event["kind"] == "blind" and not event.get("channels")
            details = event["cause"] if has_no_channels else describe_event(event, self._units)
            line = f"{event['recording_t']:>12.15g} s  {event['kind']:<8}  {details}"
            results.print(line.rstrip(), soft_wrap=True)


def _channel(name: str, details: Message) -> Channel:
    return Channel(name=name, unit=details.get("unit", ""), column=details.get("column"))


def _stored(copy: IO[bytes], starts: list[tuple[int, Sequence[float]]]) -> Iterator[_Block]:
    copy.seek(0)
    for seq, slowness in starts:
        yield seq, slowness, np.load(copy)


def _token(path: Path) -> str:
    with path.open("rb") as stream:
        try:
            words = decode(stream, None).read(1 << 16).split()
        except FaultwaveError:
            words = []
    if len(words) != 1:
        raise FaultwaveError(f"--token-file {path} must hold one token and nothing else.")
    return words[0]


def _show(summary: dict[str, Any]) -> None:
    skipped = f"; {summary['skipped']:,} more are missing" if summary["skipped"] else ""
    counts = ", ".join(f"{count:,} {kind}" for kind, count in summary["event_counts"].items())
    results.print(
        f"{summary['stream']} has stored {summary['samples']:,} samples, from seq {summary['first_seq']} to "
        f"{summary['next_seq'] - 1}{skipped}. Events: {counts or 'none'}.",
        soft_wrap=True,
    )
