"""Two nodes behind a balancer, on three NATS servers: real processes, killed and frozen under load."""

import asyncio
import signal
from contextlib import asynccontextmanager, suppress

import pytest

from faultwave import Client
from tests.nats_servers import nats_servers, streams_of, urls
from tests.service.processes import Load, Service
from tests.service.support import Api, eventually


class Balancer:
    """Passes each new connection to the node that it was last told."""

    def __init__(self, node):
        self.node = node

    async def relay(self, reader, writer):
        async def pipe(source, sink):
            with suppress(OSError):
                while data := await source.read(1 << 16):
                    sink.write(data)
                    await sink.drain()
            sink.close()

        try:
            back, out = await asyncio.open_connection("127.0.0.1", self.node.url.rpartition(":")[2])
        except OSError:
            writer.close()
        else:
            await asyncio.gather(pipe(reader, out), pipe(back, writer))


@asynccontextmanager
async def under_load(tmp_path, count):
    """Afterwards, all that was sent is held against an unbroken run, through the node last in use."""
    with nats_servers(tmp_path / "nats", count) as servers:
        nodes = [Service(tmp_path / name, "--nats", urls(servers)) for name in "ab"]
        balancer, stop, loads = Balancer(nodes[0]), asyncio.Event(), [Load("s", 1), Load("t", 2)]

        async def progress():
            goals = [(load.producer.acknowledged if load.producer else 0) + 300 for load in loads]

            async def reached():
                pairs = zip(loads, goals, strict=True)
                return all(load.producer and load.producer.acknowledged > goal for load, goal in pairs)

            await eventually(reached)

        front = await asyncio.start_server(balancer.relay, "127.0.0.1", 0)
        try:
            await asyncio.gather(*(node.start() for node in nodes))
            async with Api(nodes[1].url) as api:
                for load in loads:
                    await api.create(load.name)
            address = f"http://127.0.0.1:{front.sockets[0].getsockname()[1]}"
            async with Client(address, timeout=3, wait=True) as client, asyncio.TaskGroup() as group:
                for load in loads:
                    group.create_task(load.run(client, stop))
                await progress()
                yield servers, nodes, balancer, progress
                await progress()
                stop.set()
            async with Api(balancer.node.url) as api:
                for load in loads:
                    await load.check(api)
        finally:
            front.close()
            await asyncio.gather(*(node.kill() for node in nodes if node.process))


@pytest.mark.parametrize("count", [3, 1])
async def test_a_node_is_killed(tmp_path, count):
    async with under_load(tmp_path, count) as (_, nodes, balancer, _):
        balancer.node = nodes[1]
        await nodes[0].kill()


async def test_the_nats_leader_is_killed(tmp_path):
    async with under_load(tmp_path, 3) as (servers, *_):
        streams = streams_of(servers[0])
        assert [stream["config"]["num_replicas"] for stream in streams.values()] == [3] * 13
        leader = max(streams.values(), key=lambda stream: stream["state"]["messages"])["cluster"]["leader"]
        next(server for server in servers if server.name == leader).kill()


async def test_a_node_is_frozen_and_thawed_after_its_producers_have_moved(tmp_path):
    async with under_load(tmp_path, 3) as (_, nodes, balancer, progress):
        balancer.node = nodes[1]
        nodes[0].process.send_signal(signal.SIGSTOP)
        await progress()
        nodes[0].process.send_signal(signal.SIGCONT)
        await progress()
        balancer.node = nodes[0]
        await nodes[1].kill()
