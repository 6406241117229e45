"""A feed with a clock that the test sets, and bridges that run as processes."""

import asyncio
import json
import sys

from faultwave_cli.bridge.buffer import Buffer
from faultwave_cli.bridge.config import load_config
from faultwave_cli.bridge.feed import Feed
from tests.service.support import PATIENCE

T0 = 1_772_352_000.0


def write_config(folder, source, service="http://127.0.0.1:9", **more):
    file = folder / "bridge.yaml"
    file.write_text(json.dumps({"service": service, "sources": {"plant": source}, **more}))
    return file


class Rig:
    """A configured source, its feed and a buffer. `now` is in seconds after `T0`."""

    def __init__(self, folder, channels, **source):
        source = {"type": "mqtt", "url": "mqtt://127.0.0.1:9", "streams": {"s": channels}, **source}
        [config] = load_config(write_config(folder, source)).sources
        self.source, self.tags, self.now = config.source, config.tags, 0.0
        self.buffer = Buffer(folder / "buffer", 10_000)
        self.feed = Feed("plant", config.heartbeat, self.buffer, lambda: T0 + self.now)

    def readings(self, channel):
        found = self.buffer.earliest("s", 10_000)
        return [(round(each.time - T0, 3), each.value) for each in found if each.channel == channel]

    def values(self, channel):
        return [value for _, value in self.readings(channel)]


async def until(condition):
    """Wait for a function, plain or asynchronous, to give something true."""
    async with asyncio.timeout(2 * PATIENCE):
        while True:
            found = condition()
            if found := await found if asyncio.iscoroutine(found) else found:
                return found
            await asyncio.sleep(0.03)


class Bridge:
    """A `faultwave bridge` process."""

    def __init__(self, config):
        self.config, self.process, self._log = config, None, config.with_suffix(".log")

    @property
    def log(self):
        return self._log.read_text()

    async def start(self):
        with self._log.open("w") as log:
            command = [sys.executable, "-m", "faultwave_cli", "bridge", self.config]
            self.process = await asyncio.create_subprocess_exec(*command, stderr=log)
        await until(lambda: ": connected." in self.log or self.process.returncode is not None)
        assert self.process.returncode is None, self.log

    async def kill(self):
        if self.process and self.process.returncode is None:
            self.process.kill()
            await self.process.wait()
