"""Confused producers against a real service, alone and in a cluster."""

import asyncio
import json

import pytest

from tests.service.support import binary, eventually, faulty, healthy, receive, serving, until_ack


@pytest.fixture(params=["alone", "cluster"])
def start(request, tmp_path):
    """Starts a service on the same store each time."""
    store = {"nats": request.getfixturevalue("nats")} if request.param == "cluster" else {}
    return lambda **settings: serving(tmp_path, **store, **settings)


async def active(api, kind):
    return (await api.read(f"alarms?state=active&kind={kind}"))["alarms"]


async def test_a_restart_at_0_is_refused_and_seq_offset_is_the_way_back(start):
    async with start() as api:
        await api.create()
        await api.feed(faulty()[:110])
    async with start() as api:
        async with api.socket("streams/s/ingest?reply=acks") as socket:
            await receive(socket)
            await socket.send(binary(0, faulty()[:110]))
            assert await until_ack(socket, 110) == []
            for rows in (1, 50, 200):
                await socket.send(binary(0, healthy(rows) + 0.01))
                assert (await receive(socket))["code"] == "seq_conflict"
        [alarm] = await eventually(lambda: active(api, "seq_conflict"))
        assert "sent sample number 0, but the stream has gone on to 110" in alarm["summary"]
    async with start() as api:
        assert (await api.read("streams/s"))["troubles"] == ["seq_conflict"]
        async with api.socket("streams/s/ingest?reply=acks&seq_offset=110") as socket:
            assert (await receive(socket))["next_seq"] == 0
            for _ in range(2):
                await socket.send(binary(0, faulty()[110:115]))
                assert await until_ack(socket, 5) == []
        assert (await active(api, "seq_conflict"), len(await active(api, "isolated"))) == ([], 1)
        assert (await api.get("/v1/streams/s/samples")).text.count("\n") == 1 + 115


async def test_a_producer_that_never_reads_raises_an_alarm_after_a_seq_far_ahead(start):
    async with start() as api:
        await api.create()
        async with api.socket("streams/s/ingest?producer=feed") as socket:
            for seq in (0, 10**12, 20, 40):
                await socket.send(binary(seq, healthy(20)))
            [alarm] = await eventually(lambda: active(api, "seq_conflict"))
        assert alarm["details"] == {"sent_seq": 20}
        await api.feed(healthy(30))
        assert await active(api, "seq_conflict") == []
        assert (await api.read("streams/s"))["quality"] == "good"


async def test_a_stream_that_was_never_fed_is_stale(start):
    async with start(stale_after=0.2) as api:
        await api.create()
        [alarm] = await eventually(lambda: active(api, "stale"))
        assert alarm["summary"] == "s is not being monitored: it has never had a sample."
        await api.feed(healthy(1))
        assert (await api.read(f"alarms/{alarm['id']}"))["ended_by"] == "resumed"


async def test_a_slow_producer_raises_an_alarm(start):
    async with start(stale_after=0.3) as api:
        await api.create()
        async with api.socket("streams/s/ingest") as socket:

            async def slow():
                await socket.send(json.dumps({"samples": healthy(1).tolist()}))
                await asyncio.sleep(0.03)
                return await active(api, "slow")

            [alarm] = await eventually(slow)
        assert alarm["details"]["rate"] < 0.5


async def test_an_outage_without_seq_is_found_across_a_restart(start):
    async def produce(api, until):
        """Send in real time until the condition holds."""
        async with api.socket("streams/s/ingest") as socket:
            await receive(socket)
            clock = asyncio.get_running_loop().time
            began, sent = clock(), 0

            async def step():
                nonlocal sent
                rows = int(100 * (clock() - began)) + 1 - sent
                await socket.send(json.dumps({"samples": healthy(rows).tolist()}))
                sent += rows
                return await until(sent)

            return await eventually(step)

    async with start(stale_after=0.4) as api:
        await api.create()
        await produce(api, lambda sent: asyncio.sleep(0, sent > 40))
        await asyncio.sleep(0.3)
        end = (await api.read("streams/s"))["next_seq"]

    async def spliced(_):
        return [event for event in await api.events() if event["kind"] == "spliced" and event["seq"] > end]

    async with start(stale_after=0.4) as api:
        event, *_ = await produce(api, spliced)
        assert (event["outage_seq"] <= end, event["missing"] > 0.25) == (True, True)
        assert "lost about" in (await api.read(f"alarms/{event['id']}"))["summary"]
