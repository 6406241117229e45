"""Many streams on one socket."""

import asyncio
import json

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame, Opcode

from faultwave import Monitor
from service.streams import stream
from tests.service.support import faulty, gateway, healthy, receive, record, serving, small_kernels, until_ack


def errors(messages):
    return [(m.get("stream"), m["code"], m.get("closed", False)) for m in messages if m["type"] == "error"]


async def test_each_stream_gets_the_estimates_and_events_of_its_own_samples(tmp_path):
    sent = {"a": faulty(), "b": healthy(200), "c": -faulty()}
    async with serving(tmp_path) as api:
        for name in sent:
            await api.create(name)
        async with gateway(api, list(sent), "acks,estimates,events") as (socket, hello):
            assert (hello["next_seq"], hello["described_by"]) == ([0, 0, 0], [0, 0, 0])
            assert hello["descriptions"][0]["channels"] == ["a", "b", "c"]
            for seq in range(0, 200, 20):  # each frame has two records of each stream
                await socket.send(
                    b"".join(
                        record(index, first, samples[first : first + 10])
                        for first in (seq, seq + 10)
                        for index, samples in enumerate(sent.values())
                    )
                )
            heard = await until_ack(socket, [200] * 3)
    for name, samples in sent.items():
        own = [message for message in heard if message.get("stream") == name]
        expected = Monitor(small_kernels()).push(samples)
        values = [row for message in own if message["type"] == "estimates" for row in message["values"]]
        np.testing.assert_allclose(values[10:], expected.estimates[10:], atol=1e-12)
        events = [(message["kind"], message["seq"]) for message in own if message["type"] == "event"]
        assert events == [(event["kind"], event["seq"]) for event in expected.events]


async def test_a_closed_stream_holds_up_no_other_and_can_be_opened_again(tmp_path):
    rows = healthy(20)
    async with serving(tmp_path) as api:
        for name in ("busy", "deleted", "changed", "sound"):
            await api.create(name)
        async with api.socket("streams/busy/ingest") as other:
            await receive(other)
            async with gateway(api, ["unknown", "busy", "deleted", "changed", "sound"]) as (socket, hello):
                assert hello["next_seq"] == [None, None, 0, 0, 0]
                await api.delete("/v1/streams/deleted")
                await api.put("/v1/models/other", content=small_kernels(names=("x", "y")).to_bytes())
                await api.put("/v1/streams/changed", json={"model": "other"})
                await socket.send(json.dumps({"stream": "unknown", "readings": []}))
                await socket.send(b"".join(record(index, 0, rows) for index in range(5)))
                assert errors(await until_ack(socket, [None, None, 0, 0, 20])) == [
                    ("unknown", "no_stream", True),
                    ("busy", "producer_busy", True),
                    ("deleted", "no_stream", True),
                    ("changed", "stream_changed", True),
                    ("unknown", "stream_closed", False),
                ]
                await other.close()
                await api.create("unknown")
                await api.create("deleted")
                for name in hello["streams"]:
                    await socket.send(json.dumps({"open": name}))
                    again = await receive(socket)
                    assert (again["stream"], again["next_seq"]) == (name, 20 * (name == "sound"))
                await socket.send(b"".join(record(index, 0, rows) for index in range(5)))
                assert not errors(await until_ack(socket, [20] * 5))


@pytest.mark.parametrize(
    ("bad", "name", "code"),
    [
        (record(0, 0, healthy(5) + 1), "a", "seq_conflict"),
        (record(0, 5, np.ones((5, 2))), "a", "bad_shape"),
        (record(0, 5, np.zeros((5, 4))), "a", "bad_shape"),
        (record(0, 5, []), "a", "bad_shape"),
        (record(0, 2**60, healthy(5)), "a", "bad_seq"),
        (record(2, 0, healthy(5)), None, "bad_frame"),
    ],
    ids=["conflict", "narrow", "wide", "empty", "seq", "index"],
)
async def test_a_bad_record_is_refused_alone(tmp_path, bad, name, code):
    async with serving(tmp_path) as api:
        await api.create("a")
        await api.create("b")
        async with gateway(api, ["a", "b"]) as (socket, _):
            await socket.send(record(0, 0, healthy(5)) + bad + record(1, 0, healthy(7)))
            await socket.send(record(0, 5, healthy(1)))
            assert errors(await until_ack(socket, [6, 7])) == [(name, code, False)]


async def test_a_busy_stream_holds_up_no_other_and_loses_nothing(tmp_path, monkeypatch):
    release, recover = asyncio.Event(), stream.recover

    async def slowly(*arguments):
        await release.wait()
        return await recover(*arguments)

    async with serving(tmp_path) as api:
        await api.create("a")
        await api.create("b")
        async with gateway(api, ["a", "b"]) as (socket, _):
            monkeypatch.setattr(stream, "recover", slowly)
            entered = asyncio.Event()
            monkeypatch.setattr(stream, "save_envelopes", lambda *_: entered.set() or asyncio.sleep(0))
            change = asyncio.create_task(
                api.put("/v1/streams/a", json={"model": "m", "thresholds": {"f": 2}})
            )
            await entered.wait()
            for seq in (0, 10, 30):  # with a gap, across which the waiting records must not be joined
                await socket.send(
                    b"".join(record(index, seq, healthy(40)[seq : seq + 10]) for index in (0, 1))
                )
            await until_ack(socket, [0, 40])
            release.set()
            assert not errors(await until_ack(socket, [40, 40]))
            held, direct = [
                (await api.get(f"/v1/streams/{name}/samples")).raise_for_status() for name in "ab"
            ]
            assert held.text == direct.text
            (await change).raise_for_status()


async def test_each_frame_of_readings_is_acknowledged_for_its_stream(tmp_path):
    async with serving(tmp_path) as api:
        await api.create("a")
        await api.create("b")
        async with gateway(api, ["a", "b"]) as (socket, _):
            for name, count in (("a", 1), ("b", 2), ("a", 3)):
                readings = [{"tag": "a", "time": 1000 + count + n / 100, "value": 0} for n in range(count)]
                await socket.send(json.dumps({"stream": name, "readings": readings}))
            acks = [await receive(socket) for _ in range(3)]
    assert [ack["accepted"] for ack in acks if ack["stream"] == "a"] == [1, 3]
    assert [ack["accepted"] for ack in acks if ack["stream"] == "b"] == [2]


async def test_slowness_reaches_the_monitor_on_both_sockets_until_the_next_producer(tmp_path, monkeypatch):
    allowed, allow_for = [], Monitor.allow_for

    def spy(monitor, slowness):
        if news := allow_for(monitor, slowness):
            allowed.append(list(slowness))
        return news

    monkeypatch.setattr(Monitor, "allow_for", spy)
    async with serving(tmp_path) as api:
        await api.create()
        async with gateway(api, ["s"]) as (socket, _):
            for slowness in ([1, 0, 1], [1, 4, 9]):
                await socket.send(json.dumps({"stream": "s", "slowness": slowness}))
            await socket.send(record(0, 0, healthy(5)))
            assert errors(await until_ack(socket, [5])) == [("s", "bad_value", False)]
        async with api.socket("streams/s/ingest?reply=acks&producer=gate") as socket:
            await socket.send(json.dumps({"slowness": [2, 2, 2]}))
            await socket.send(json.dumps({"samples": [[0, 0, 0]]}))
            await until_ack(socket, 6)
        await api.feed(healthy(5))
    assert allowed == [[1, 4, 9], [2, 2, 2], [1, 1, 1]]


@pytest.mark.parametrize("opening", [b"\0" * 16, "{}", '{"streams": ["a", "a"]}', '{"streams": [1]}'])
async def test_a_bad_opening_closes_the_socket(tmp_path, opening):
    async with serving(tmp_path) as api, api.socket("ingest") as socket:
        await socket.send(opening)
        assert (await receive(socket))["type"] == "error"
        with pytest.raises(ConnectionClosed):
            await receive(socket)
        assert socket.close_code == 4422


async def test_records_that_pile_up_are_joined_unless_a_gap_or_a_conflict_lies_between(tmp_path, monkeypatch):
    pushed, push_together = [], stream.push_together

    def noting(monitors, blocks):
        pushed.extend(len(block) for block in blocks)
        return push_together(monitors, blocks)

    def rows(index, first, end):
        return record(index, first, samples[first:end])

    monkeypatch.setattr(stream, "push_together", noting)
    samples = faulty()
    frames = [
        rows(0, 0, 50) + rows(1, 0, 11) + rows(2, 0, 12),
        rows(0, 50, 120) + rows(1, 30, 43) + record(2, 0, samples[:12] + 1),
        rows(0, 120, 200) + rows(1, 43, 57) + rows(2, 12, 20),
    ]
    async with serving(tmp_path) as api:
        for name in "abc":
            await api.create(name)
        async with gateway(api, list("abc"), "acks,events") as (socket, _):
            # In one write, so that the later frames wait when the service takes the first.
            socket.transport.write(
                b"".join(Frame(Opcode.BINARY, each).serialize(mask=True) for each in frames)
            )
            heard = await until_ack(socket, [200, 57, 20])
    assert pushed[:3] == [200, 11, 12]
    assert errors(heard) == [("c", "seq_conflict", False)]
    with_gap = np.where((np.arange(57) < 11) | (np.arange(57) >= 30), samples[:57].T, np.nan).T
    for name, sent in (("a", samples), ("b", with_gap)):
        events = [(each["kind"], each["seq"]) for each in heard if each.get("stream") == name]
        assert events == [(each["kind"], each["seq"]) for each in Monitor(small_kernels()).push(sent).events]
