"""Real `faultwave serve` processes: killed, stopped, and short of disk."""

import asyncio
import os
import sys
import time

import numpy as np
import pytest

from faultwave import Client
from service.streams.stream import UNSTORED_LIMIT
from tests.service.processes import Load, Service
from tests.service.support import (
    PATIENCE,
    Api,
    binary,
    eventually,
    healthy,
    problem,
    receive,
    serving,
    until_ack,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and prlimit")

KILLS = int(os.environ.get("FAULTWAVE_TEST_KILLS", "6"))


@pytest.fixture
async def service(tmp_path):
    service = Service(tmp_path)
    try:
        await service.start()
        async with Api(service.url) as api:
            await api.create()
        yield service
    finally:
        await service.kill()


async def test_kills_lose_nothing_and_repeat_nothing(service):
    random, stop, loads = np.random.default_rng(KILLS), asyncio.Event(), [Load("s", 1), Load("t", 2)]
    async with Api(service.url) as api:
        await api.create("t")

    async def under_load():
        before = [load.producer.acknowledged if load.producer else 0 for load in loads]

        async def moving():
            pairs = zip(loads, before, strict=True)
            return any(load.producer and load.producer.acknowledged > seq for load, seq in pairs)

        await eventually(moving)

    async with Client(service.url) as client, asyncio.TaskGroup() as group:
        for load in loads:
            group.create_task(load.run(client, stop))
        for _ in range(KILLS):
            await under_load()
            await asyncio.sleep(random.uniform(0, 0.3))
            await service.kill()
            await service.start()
        stop.set()
    async with Api(service.url) as api:
        for load in loads:
            await load.check(api)


async def test_sigterm_with_a_stalled_listener_stores_everything(service):
    async with Api(service.url) as api:
        stalled = await api.socket("streams/s/watch", max_size=None)
        stalled.transport.pause_reading()
        async with api.socket("streams/s/ingest?reply=estimates", max_size=None) as socket:
            await receive(socket)
            for seq in range(0, 200_000, 20_000):
                await socket.send(binary(seq, healthy(20_000)))
                while (reply := await receive(socket))["seq"] + len(reply["values"]) < seq + 20_000:
                    pass
            began = time.monotonic()
            service.process.terminate()
            assert await asyncio.wait_for(service.process.wait(), PATIENCE) == 0
            took = time.monotonic() - began
        stalled.transport.abort()
    print(f"SIGTERM took {took:.1f} s")
    assert took < 5
    async with serving(service.data) as api:
        assert (await api.read("streams/s"))["stored_seq"] == 200_000


async def test_a_full_disk_stops_acknowledgements_until_there_is_room(service):
    import resource

    async def unready():
        return (await api.get("/readyz")).is_error

    async def held_back():
        return (await api.read("streams/s"))["next_seq"] > 20 + UNSTORED_LIMIT / 24 * 0.9

    async def flood():
        for seq in range(20, 400_020, 20_000):
            await socket.send(binary(seq, healthy(20_000)))

    async with Api(service.url) as api:
        await api.feed(healthy(20))
        limits = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
        async with api.socket("streams/s/ingest?reply=acks") as socket:
            await receive(socket)
            sending = asyncio.create_task(flood())
            await eventually(unready)
            await eventually(held_back)
            assert "disk" in problem(await api.get("/readyz"), 503)["detail"]
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(socket.recv(), 0.7)
            status = await api.read("streams/s")
            assert (status["stored_seq"], status["next_seq"] < 250_000) == (20, True)
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, limits)
            await until_ack(socket, 400_020)
            await sending
        assert not await unready()
