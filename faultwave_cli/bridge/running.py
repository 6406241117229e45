"""A running bridge: one task keeps each source connected, and one empties the buffer of each stream."""

import asyncio
import random
from contextlib import aclosing, closing

from faultwave.client.transport import ServiceError
from faultwave_cli.bridge.buffer import Buffer
from faultwave_cli.bridge.config import Config, SourceConfig
from faultwave_cli.bridge.feed import Feed
from faultwave_cli.bridge.log import Warnings, log
from faultwave_cli.bridge.sender import Sender
from faultwave_cli.bridge.source import SourceError

_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 5.0  # seconds between attempts
_GATHERING = 0.1  # seconds for which readings collect before they are sent
_BATCH = 2000  # readings


async def run(config: Config) -> None:
    """Feed the service until cancelled."""
    with closing(Buffer(config.buffer_file, config.buffer_readings)) as buffer:
        log.info("The buffer %s holds %s readings.", config.buffer_file, f"{buffer.count:,}")
        # A stream that has left the file still gets what was received for it.
        streams = sorted({*config.streams, *buffer.streams()})
        async with aclosing(Sender(config.service, streams)) as sender, asyncio.TaskGroup() as tasks:
            for source in config.sources:
                tasks.create_task(_receive(source, Feed(source.name, source.heartbeat, buffer)))
            for stream in streams:
                tasks.create_task(_send(stream, buffer, sender, has_source=stream in config.streams))


async def _receive(source: SourceConfig, feed: Feed) -> None:
    pause, loop = _FIRST_PAUSE, asyncio.get_running_loop()
    while True:
        began, connections = loop.time(), feed.connections
        try:
            await source.source.run(feed, trial=False)
        except SourceError as error:
            feed.lost(source.tags, str(error))
        if feed.connections > connections and loop.time() - began > _LONGEST_PAUSE:
            pause = _FIRST_PAUSE
        pause = await _wait(pause)


async def _send(stream: str, buffer: Buffer, sender: Sender, has_source: bool) -> None:
    warnings, size, pause, failing = Warnings(), _BATCH, _FIRST_PAUSE, False
    while True:
        if readings := buffer.earliest(stream, size):
            try:
                answer = await sender.send(stream, readings)
            except ServiceError as error:
                if (error.status == 413 or error.code == "too_large") and len(readings) > 1:
                    size = len(readings) // 2
                    continue
                # Even a refusal may pass, once somebody creates the stream or mends the token.
                warnings.warn(error.status, f"{stream}: {error} Its readings are kept in the buffer.")
                pause, failing = await _wait(pause), True
                continue
            buffer.remove(readings)
            if failing:
                log.info("%s: the service takes readings again.", stream)
            pause, failing = _FIRST_PAUSE, False
            for problem in answer.get("problems", []):
                if (cause := problem["cause"]) != "repeated":
                    what = f"{problem['count']:,} readings of {problem['tag']}"
                    message = f"{stream}: the service counts {what} as {cause}. {problem['message']}"
                    warnings.warn((cause, problem["tag"]), message)
        elif not has_source:
            sender.release(stream)
            return
        if len(readings) < size:
            await asyncio.sleep(_GATHERING)


async def _wait(pause: float) -> float:
    """Pause before another attempt, and return the next pause."""
    await asyncio.sleep(pause * random.uniform(0.5, 1))
    return min(2 * pause, _LONGEST_PAUSE)
