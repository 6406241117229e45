import asyncio

import pytest

from faultwave_cli.bridge.sources._broker import Message
from tests.faultwave_cli.bridge.feeding import T0, Rig, until
from tests.peers.mqtt import decode_sparkplug, encode_sparkplug

pytestmark = pytest.mark.peers


def sparkplug(folder, channels, **options):
    return Rig(folder, channels, type="sparkplug", group="G", node="N", **options)


def metric(value, kind="Double", **fields):
    return {"value": value, "type": kind, **fields}


def session(number):
    return metric(number, "UInt64", name="bdSeq")


def play(rig, *messages):
    """Each message is its kind, its seq and its metrics. They come a second apart."""
    times = [rig.now + 1 + index for index in range(len(messages))]
    payloads = [
        {"timestamp": (T0 + time) * 1000, "metrics": metrics} | ({} if seq is None else {"seq": seq})
        for time, (_, seq, *metrics) in zip(times, messages, strict=True)
    ]
    for rig.now, (kind, *_), payload in zip(times, messages, encode_sparkplug(payloads), strict=True):
        kind, slash, device = kind.partition("/")
        rig.source.receive(rig.feed, Message(f"spBv1.0/G/{kind}/N{slash}{device}", payload, False, True))


def test_each_numeric_type_is_read_and_the_others_are_refused(tmp_path, caplog):
    values = {"Int8": -5, "Int16": -300, "Int32": -70000, "Int64": -(2**40), "UInt8": 200, "UInt16": 60000}
    values |= {"UInt32": 4 * 10**9, "UInt64": 2**50, "Float": -1.5, "Double": 0.1, "Boolean": True}
    rig = sparkplug(tmp_path, {name: name for name in [*values, "String", "Absent"]})
    metrics = [metric(value, kind, name=kind) for kind, value in (values | {"String": "12"}).items()]
    play(rig, ("NBIRTH", 0, *metrics))
    assert {kind: rig.values(kind) for kind in values} == {kind: [value] for kind, value in values.items()}
    assert rig.values("String") == []
    assert "is not that of a number" in caplog.text and "the birth has no metric 'Absent'" in caplog.text


def test_aliases_follow_the_latest_birth_and_mean_nothing_without_one(tmp_path, caplog):
    rig = sparkplug(tmp_path, {"p": "P", "q": {"device": "D", "metric": "P"}})
    play(
        rig,
        ("NDATA", 7, metric(99, alias=0)),
        ("NBIRTH", 0, metric(1, name="P", alias=0, timestamp=1000), metric(50, name="X", alias=1)),
        ("DBIRTH/D", 1, metric(10, name="P", alias=2)),
        ("NDATA", 2, metric(2, alias=0, timestamp=(T0 + 3.5) * 1000), metric(51, alias=1)),
        ("DDATA/D", 3, metric(11, alias=2)),
        ("NBIRTH", 0, metric(3, name="P", alias=1), metric(52, name="X", alias=0)),
        ("NDATA", 1, metric(53, alias=0), metric(4, alias=1)),
    )
    assert rig.readings("p") == [(2, 1), (3.5, 2), (6, 3), (7, 4)]
    assert rig.readings("q") == [(3, 10), (5, 11)]
    assert "no birth has been seen" in caplog.text


def test_null_and_a_bad_quality_are_missing_and_history_is_not_the_present(tmp_path):
    rig = sparkplug(tmp_path, {"p": "P"})
    play(
        rig,
        ("NBIRTH", 0, metric(None, name="P", alias=1)),
        ("NDATA", 1, metric(2, alias=1, properties={"Quality": metric(500, "Int32")})),
        ("NDATA", 2, metric(2, alias=1, properties={"Quality": metric(0, "Int32")})),
        ("NDATA", 3, metric(3, alias=1, properties={"Quality": metric(192, "Int32")})),
        ("NDATA", 4, metric(9, alias=1, isHistorical=True, timestamp=(T0 + 4.5) * 1000)),
    )
    rig.feed.alive(rig.tags, T0 + 6)
    assert rig.readings("p") == [(1, None), (2, None), (3, None), (4, 3), (4.5, 9), (6, 3)]


@pytest.mark.parametrize(
    ("message", "stands"),
    [
        (("DDATA/Other", 0), True),
        (("DDATA/Other", 1), False),
        (("DDEATH/Other", 0), True),
        (("DDEATH/D", 0), False),
        (("NDEATH", None, session(3)), True),
        (("NDEATH", None, session(4)), False),
        (("NBIRTH", 0, session(5)), False),
    ],
)
def test_a_death_or_a_gap_ends_a_value(tmp_path, message, stands):
    rig = sparkplug(tmp_path, {"p": "P"}, device="D")
    play(rig, ("NBIRTH", 254, session(4)), ("DBIRTH/D", 255, metric(1, name="P")))
    rig.feed.alive(rig.tags, T0 + 2)
    play(rig, message)
    rig.feed.alive(rig.tags, T0 + 9)
    assert rig.readings("p") == [(2, 1), (9, 1) if stands else (2.001, None)]


def test_a_payload_that_is_not_sparkplug_is_refused(tmp_path, caplog):
    rig = sparkplug(tmp_path, {"p": "P"})
    rig.source.receive(rig.feed, Message("spBv1.0/G/NDATA/N", b'{"P": 1}', False, True))
    play(rig, ("NBIRTH", 0, metric(1, name="P")))
    assert "is not Sparkplug B" in caplog.text and rig.values("p") == [1]


@pytest.mark.parametrize("rebirth", [False, True])
async def test_it_publishes_nothing_but_a_rebirth_request_that_is_allowed(tmp_path, broker, rebirth):
    await broker.start()
    rig = sparkplug(tmp_path, {"p": "P"}, url=broker.url, heartbeat=0.02, rebirth=rebirth)
    [birth] = encode_sparkplug([{"timestamp": T0 * 1000, "seq": 0, "metrics": [metric(1, name="P")]}])
    async with broker.client() as node:
        await node.subscribe("#")
        running = asyncio.create_task(rig.source.run(rig.feed, trial=False))
        await until(lambda: rig.feed.connections and len(node.messages) == rebirth)
        await asyncio.sleep(0.2)
        await node.publish("spBv1.0/G/NBIRTH/N", birth)
        await until(lambda: rig.values("p"))
        rig.now = 5
        await until(lambda: rig.values("p") == [1, 1])
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)
        *published, _ = [await anext(node.messages) for _ in range(len(node.messages))]
    assert [each.topic.value for each in published] == ["spBv1.0/G/NCMD/N"] * rebirth
    for each in published:
        assert decode_sparkplug(each.payload)["metrics"] == [
            metric(True, "Boolean", name="Node Control/Rebirth")
        ]
