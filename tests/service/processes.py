"""Real `faultwave serve` processes, and a load whose outcome can be checked."""

import asyncio
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from faultwave import Monitor
from tests.service.support import PATIENCE, faulty, small_kernels


class Service:
    def __init__(self, data, *options):
        self.options = options
        self.launcher = []  # a command that runs the service's
        self.log = None  # a file for its standard error
        self.data, self.url, self.process = data, "http://127.0.0.1:0", None

    async def start(self):
        options = ["--data", self.data, "--port", self.url.rpartition(":")[2], "--stale-after", "1000"]
        command = Path(sys.executable).with_name("faultwave")
        self.process = await asyncio.create_subprocess_exec(
            *self.launcher,
            command,
            "serve",
            "--json",
            *options,
            *self.options,
            stdout=asyncio.subprocess.PIPE,
            stderr=self.log,
        )
        self.url = json.loads(await asyncio.wait_for(self.process.stdout.readuntil(b"}"), PATIENCE))["url"]

    async def kill(self):
        if self.process.returncode is None:
            self.process.kill()
        await self.process.wait()


class Load:
    """One producer that sends faults and bad values until it is told to stop."""

    def __init__(self, name, seed):
        self.name, self.random = name, np.random.default_rng(seed)
        self.sent, self.replies, self.events, self.producer = [], [], [], None

    async def run(self, client, stop):
        hooks = {"on_estimates": self.replies.append, "on_event": self.events.append}
        async with client.producer(self.name, buffer_rows=1000, **hooks) as self.producer:
            while not stop.is_set():
                rows = faulty() + self.random.uniform(-0.1, 0.1, (200, 3))
                rows[self.random.integers(200) :][: self.random.integers(7), 0] = np.nan
                self.sent.append(rows)
                for piece in np.array_split(rows, 8):
                    await self.producer.send(piece)
                    await asyncio.sleep(0.003)
            await self.producer.flush()

    async def check(self, api):
        sent = np.concatenate(self.sent)
        unbroken = Monitor(small_kernels()).push(sent)
        lines = (await api.get(f"/v1/streams/{self.name}/samples")).text.splitlines()[1:]
        np.testing.assert_array_equal(np.genfromtxt(lines, delimiter=",")[:, 1:], sent)
        stored = []
        while page := await api.events(f"stream={self.name}&after={stored[-1]['id'] if stored else 0}"):
            stored += page
        assert [each["id"] for each in self.events] == [each["id"] for each in stored]
        # Samples wait while NATS elects a leader. The service says so, but a monitor knows nothing of it.
        monitored = [each for each in stored if each["kind"] not in ("overloaded", "caught_up")]
        for found, expected in zip(monitored, unbroken.events, strict=True):
            if "estimate" in expected:
                expected["estimate"] = pytest.approx(expected["estimate"], abs=1e-9)
            assert {key: found[key] for key in expected} == expected
        times = np.zeros(len(sent), int)
        for reply in self.replies:
            rows = slice(reply["seq"], reply["seq"] + len(reply["values"]))
            values = np.array([row or [None, None] for row in reply["values"]], float)
            np.testing.assert_allclose(values, unbroken.estimates[rows], atol=1e-9)
            times[rows] += 1
        assert (times == 1).all()
        await self.check_history(api, np.hstack([sent, unbroken.estimates]))

    async def check_history(self, api, table):
        """The history covers all the samples, and has the extremes of each signal."""
        history = await api.read(f"streams/{self.name}/history")
        assert (history["start_seq"], history["end_seq"]) == (0, len(table))
        for column, signal in zip(table.T, history["channels"] + history["estimates"], strict=True):
            found = np.nanmin(np.array(signal["low"], float)), np.nanmax(np.array(signal["high"], float))
            assert found == pytest.approx((np.nanmin(column), np.nanmax(column)), abs=1e-5)
