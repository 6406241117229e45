import asyncio
import json
from dataclasses import replace

import numpy as np
import pytest

from faultwave.kernels.signals import Ratio
from tests.service.support import (
    TAPS,
    binary,
    eventually,
    faulty,
    healthy,
    receive,
    serving,
    small_kernels,
    until_ack,
)


async def refusal(socket):
    error = await receive(socket)
    await socket.wait_closed()
    return error["code"], socket.close_code


async def test_live_estimates_equal_a_plain_convolution_in_every_form_of_frame(api):
    samples, taps = faulty(), small_kernels().taps
    async with api.socket("streams/s/ingest?reply=estimates,acks") as socket:
        assert await receive(socket) == {
            "type": "hello",
            "channels": ["a", "b", "c"],
            "estimates": ["f", "g"],
            "thresholds": [1, 1],
            "step": 0.01,
            "next_seq": 0,
        }
        await socket.send(json.dumps({"u": samples[:7, :1].tolist(), "y": samples[:7, 1:].tolist()}))
        await socket.send(json.dumps({"values": dict(zip("abc", samples[7], strict=True))}))
        await socket.send(json.dumps({"seq": 5, "samples": samples[5:60].tolist()}))
        await socket.send(binary(60, samples[60:]))
        replies = [each for each in await until_ack(socket, 200) if each["type"] != "ack"]
    assert [each["seq"] for each in replies] == [0, 7, 8, 60]
    values, exceeds = ([row for each in replies for row in each[key]] for key in ("values", "exceeds"))
    expected = np.array(
        [sum(np.convolve(samples[:, c], taps[:, c, e], "valid") for c in range(3)) for e in (0, 1)]
    )
    assert values[: TAPS - 1] == [None] * (TAPS - 1)
    np.testing.assert_allclose(values[TAPS - 1 :], expected.T, rtol=0, atol=1e-9)
    assert exceeds[TAPS - 1 :] == (abs(expected.T) > 1).tolist()


async def test_by_default_only_errors_come_back_and_they_change_nothing(api):
    async with api.socket("streams/s/ingest") as socket:
        await receive(socket)
        await socket.send(binary(0, faulty()))
        await socket.send('{"samples": [[1, 2, 3], [1, 2]]}')
        assert (await receive(socket))["code"] == "bad_shape"
    assert (await api.read("streams/s"))["next_seq"] == 200


async def test_frames_sent_just_before_closing_count(api):
    async with api.socket("streams/s/ingest?reply=estimates", max_queue=None) as socket:
        for seq, sample in enumerate(healthy(500)):
            await socket.send(binary(seq, sample))
    async with api.socket("streams/s/ingest") as socket:
        assert (await receive(socket))["next_seq"] == 500


async def test_one_producer_with_takeover(api):
    async with api.socket("streams/s/ingest?producer=one") as first:
        await receive(first)
        async with api.socket("streams/s/ingest?producer=two") as other:
            assert await refusal(other) == ("producer_busy", 4409)
        async with api.socket("streams/s/ingest?producer=one&reply=acks") as second:
            await receive(second)
            assert await refusal(first) == ("superseded", 4409)
            await second.send(binary(0, healthy(3)))
            await until_ack(second, 3)


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("streams/nothing/ingest", ("no_stream", 4404)),
        ("streams/nothing/watch", ("no_stream", 4404)),
        ("streams/s/ingest?reply=ack", ("bad_request", 4422)),
        ("streams/s/watch?every=0", ("bad_request", 4422)),
        ("events/watch?after=x", ("bad_request", 4422)),
    ],
)
async def test_a_bad_address_is_explained(api, path, expected):
    async with api.socket(path) as socket:
        assert await refusal(socket) == expected


async def test_a_listener_gets_every_nth_estimate_and_all_events(api):
    await api.create("other")
    async with api.socket("streams/s/watch?every=7") as socket:
        assert (await receive(socket))["type"] == "hello"
        await api.feed(faulty(), "other")
        replies = await api.feed(faulty()[:100]) + await api.feed(faulty()[100:])
        heard = [await receive(socket)]
        while heard[-1]["type"] != "estimates" or heard[-1]["seq"] < 196:
            heard.append(await receive(socket))
    rows = [row for each in replies for row in each.get("values", [])]
    assert [(each["seq"], each["values"]) for each in heard if "values" in each] == [
        (seq, [rows[seq]]) for seq in range(0, 200, 7)
    ]
    assert [each for each in heard if "id" in each] == [each for each in replies if "id" in each]

    async def alone():
        return (await api.read("streams/s"))["listeners"] == 0

    await eventually(alone)


async def test_events_resume_without_a_hole_or_a_repeat(api):
    await api.create("other")

    async def produce(stream):
        for _ in range(4):
            await api.feed(faulty(), stream)

    producers = asyncio.gather(produce("s"), produce("other"))
    heard = []
    while len(heard) < 26:  # for each stream `ready`, then three events for each fault
        async with api.socket(
            f"events/watch?after={heard[-1]['id'] if heard else 0}", max_queue=None
        ) as socket:
            heard += [await receive(socket), await receive(socket)]
    await producers
    assert heard == [{"type": "event", **event} for event in await api.events()]


async def test_deleting_a_stream_closes_its_sockets(api):
    async with api.socket("streams/s/ingest") as producer, api.socket("streams/s/watch") as listener:
        await receive(producer), await receive(listener)
        await api.delete("/v1/streams/s")
        assert await refusal(producer) == await refusal(listener) == ("no_stream", 4404)


async def test_silence_is_an_event(tmp_path):
    async with serving(tmp_path, stale_after=0.1) as api, api.socket("events/watch") as socket:
        await api.create()
        assert (await receive(socket))["cause"] == "never fed"
        await api.feed(healthy(3))
        assert (await receive(socket))["kind"] == "resumed"
        assert (await receive(socket))["kind"] == "stale"
        assert (await api.read("streams/s"))["stale"]
        await api.feed(healthy(1))
        assert (await receive(socket))["kind"] == "resumed"


async def test_ratios_carry_their_interval_live(api):
    kernels = replace(small_kernels(), ratios=(Ratio(name="r", numerator="g", denominator="f", scale=10),))
    await api.put("/v1/models/m", content=kernels.to_bytes())
    seen = await api.feed(np.tile([0.0, 5.0, 2.0], (60, 1)))
    rows = [row for message in seen if message["type"] == "estimates" for row in message["ratios"]]
    assert rows[0] == [None]
    assert rows[-1][0] == pytest.approx([4, 10 / 6, 30 / 4])
    expected = {"r": pytest.approx({"value": 4, "low": 10 / 6, "high": 30 / 4})}
    assert [message["ratios"] for message in seen if message.get("kind") == "isolated"] == [expected] * 2
    assert (await api.read("streams/s"))["ratios"] == expected
