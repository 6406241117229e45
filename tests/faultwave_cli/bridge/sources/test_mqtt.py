import asyncio
import json
import signal
from contextlib import asynccontextmanager

import pytest

from faultwave_cli.bridge.source import SourceError
from faultwave_cli.bridge.sources._broker import Message
from tests.faultwave_cli.bridge.feeding import T0, Rig, until
from tests.service.support import PATIENCE

JSON = {"topic": "a", "value": 'd["x.y"][1]', "time": "$.t", "quality": "q"}


def receive(rig, topic, payload, retained=False, fresh=True):
    content = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    rig.source.receive(rig.feed, Message(topic, content, retained, fresh))


def document(value=2.5, t=T0 + 1, q="Good"):
    return {"d": {"x.y": [0, value]}, "t": t, "q": q}


@pytest.mark.parametrize(
    ("address", "payload", "reading"),
    [
        ("a", b" +41.5\r\n", (0, 41.5)),
        ("a", b"true", (0, 1)),
        ("a", b"NaN", (0, None)),
        (JSON, document(t=int(T0) * 1000 + 1500), (1.5, 2.5)),
        (JSON, document(t=int(T0 + 2) * 10**9, q=192), (2, 2.5)),
        (JSON, document("7", t="2026-03-01T09:00:03+01:00"), (3, 7)),
        (JSON, document(None), (1, None)),
        (JSON, document(q="Bad_CommFailure"), (1, None)),
        (JSON | {"good": [0]}, document(q=0), (1, 2.5)),
        (JSON | {"good": [0]}, document(q=192), (1, None)),
    ],
)
def test_a_payload_becomes_a_reading(tmp_path, address, payload, reading):
    rig = Rig(tmp_path, {"a": address})
    receive(rig, "a", payload)
    assert rig.readings("a") == [reading]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"\xff\xfe", "not text"),
        (b'{"d": ', "broken JSON"),
        pytest.param(b"[" * 100_000, "broken JSON", id="deep"),
        (b"", "nothing at d"),
        (document("41,5"), "expected a number, but found '41,5'"),
        (document(10**400), "expected a number"),
        (document(t="2026-03-01 08:00"), "has no zone"),
        (document(t=12), "does not count from 1970"),
        (document(q=0), "the quality 0 is unclear"),
    ],
)
def test_a_bad_payload_is_refused_once_in_the_log_and_the_other_tags_go_on(tmp_path, caplog, payload, cause):
    rig = Rig(tmp_path, {"a": JSON, "b": "b"})
    for _ in range(3):
        receive(rig, "a", payload)
    receive(rig, "b", 1)
    [line] = caplog.messages
    assert line.startswith("sources.plant.streams.s.a: refused") and cause in line
    assert (rig.readings("a"), rig.readings("b")) == ([], [(0, 1)])


def test_a_message_that_has_waited_keeps_its_own_time_or_is_left_out(tmp_path):
    rig = Rig(tmp_path, {"a": JSON, "b": "b"})
    rig.now = 100
    receive(rig, "a", document(), fresh=False)
    receive(rig, "b", 1, fresh=False)
    receive(rig, "b", 1, retained=True, fresh=False)
    assert (rig.readings("a"), rig.readings("b")) == ([(1, 2.5)], [])


@asynccontextmanager
async def listening(rig):
    connections = rig.feed.connections
    running = asyncio.create_task(rig.source.run(rig.feed, trial=False))
    try:
        await until(lambda: rig.feed.connections > connections)
        yield running
    finally:
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)


def on_change(folder, broker, **alive):
    alive = {"topic": "plc/state", "within": 1000, "dead": "offline", **alive}
    return Rig(folder, {"a": {"topic": "a", "on_change": True}}, url=broker.url, heartbeat=0.02, alive=alive)


async def pass_time(rig, client=None):
    """Let a few heartbeats go by, with signs of life if there is a client."""
    for _ in range(8):
        if client:
            await client.publish("plc/state", "online", qos=1)
        rig.now += 1
        await asyncio.sleep(0.03)


@pytest.mark.peers
async def test_a_retained_value_stands_from_a_fresh_sign_of_life_until_the_last_will(tmp_path, broker):
    await broker.start()
    rig = on_change(tmp_path, broker)
    async with broker.client() as plc:
        await plc.publish("a", "5", qos=1, retain=True)
        await plc.publish("plc/state", "online", qos=1, retain=True)
        async with listening(rig):
            await pass_time(rig)
            assert rig.values("a") == []
            await pass_time(rig, plc)
            await until(lambda: rig.values("a"))
            await plc.publish("plc/state", "offline", qos=1)
            await until(lambda: rig.values("a")[-1] is None)
            await pass_time(rig, plc)
    assert set(rig.values("a")[:-1]) == {5} and rig.values("a")[-1] is None


@pytest.mark.peers
@pytest.mark.parametrize("republishes", [False, True])
async def test_after_an_outage_a_retained_value_counts_only_if_the_file_says_so(
    tmp_path, broker, republishes
):
    await broker.start()
    rig = on_change(tmp_path, broker, republishes=republishes)
    async with broker.client() as plc:
        await plc.publish("a", "5", qos=1, retain=True)
        async with listening(rig):
            pass
        rig.feed.lost(rig.tags, "the connection failed")
        async with listening(rig):
            await pass_time(rig, plc)
            await pass_time(rig, plc)
    assert set(rig.values("a")) == ({5} if republishes else set())


@pytest.mark.peers
async def test_a_device_that_falls_silent_loses_its_value(tmp_path, broker, caplog):
    await broker.start()
    rig = on_change(tmp_path, broker, topic="a", within=0.5)
    async with broker.client() as plc, listening(rig):
        await pass_time(rig)
        await plc.publish("a", "5", qos=1)
        await until(lambda: rig.values("a")[-1:] == [None])
    assert "nothing has come on a for 0.5 s" in caplog.text


@pytest.mark.peers
async def test_a_frozen_broker_vouches_for_nothing_and_is_given_up(tmp_path, broker):
    await broker.start()
    rig = on_change(tmp_path, broker)
    async with listening(rig) as running:
        async with broker.client() as plc:
            await pass_time(rig, plc)
            await plc.publish("a", "5", qos=1)
            await pass_time(rig, plc)
        broker.process.send_signal(signal.SIGSTOP)
        await pass_time(rig)
        before, rig.now = rig.readings("a"), rig.now + 100
        with pytest.raises(SourceError, match="Lost the connection"):
            await running
    assert len(before) > 1 and rig.readings("a") == before


@pytest.mark.peers
async def test_no_value_of_a_backlog_is_repeated_but_the_last(tmp_path, broker):
    await broker.start()
    address = {"topic": "a", "value": "v", "time": "t", "on_change": True}
    alive = {"topic": "plc/state", "within": 1000}
    rig = Rig(tmp_path, {"a": address, "untimed": "b"}, url=broker.url, heartbeat=0.02, alive=alive)
    async with listening(rig):
        pass
    async with broker.client() as plc:
        await plc.publish("b", "1", qos=1)
        for index in range(2000):
            await plc.publish("a", json.dumps({"v": index, "t": T0 - 3000 + index}), qos=1)
        async with listening(rig), asyncio.timeout(PATIENCE):
            while len(rig.readings("a")) < 2003:
                await pass_time(rig, plc)
    assert rig.readings("a")[:2000] == [(index - 3000, index) for index in range(2000)]
    assert all(time > -1 and value == 1999 for time, value in rig.readings("a")[2000:])
    assert rig.readings("untimed") == []
