"""Many producers on one socket, against a real service and through a relay that can fail."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from faultwave import BlockingClient, FaultwaveError, Monitor
from tests.faultwave.client.test_client import ids, reaches, relayed, stored, until
from tests.service.conftest import api  # noqa: F401
from tests.service.support import CHANNELS, faulty, healthy, noisy_kernels, small_kernels

# ruff: noqa: F811


async def create(api, stream, kernels):
    (await api.put(f"/v1/models/{stream}", content=kernels.to_bytes())).raise_for_status()
    (await api.put(f"/v1/streams/{stream}", json={"model": stream})).raise_for_status()


async def test_lost_replies_and_frames_lose_no_sample_estimate_or_event(api):
    samples = {name: faulty() + index / 100 for index, name in enumerate("stu")}
    await api.create("t")
    await api.create("u")
    events, estimates = [], []
    async with (
        relayed(api) as (client, relay),
        client.gateway(samples, on_event=events.append, on_estimates=estimates.append) as gateway,
    ):
        relay.deaf = True
        await gateway.send({name: rows[:100] for name, rows in samples.items()})
        await reaches(api, 100)
        assert (relay.sockets, gateway["s"].acknowledged) == (1, 0)
        relay.cut()
        await gateway.flush()
        assert relay.sockets == 2
        relay.cut()
        await gateway.send({name: rows[100:] for name, rows in samples.items()})
    for name, rows in samples.items():
        np.testing.assert_array_equal((await stored(api, name))[1], rows)
        assert ids(each for each in events if each["stream"] == name) == ids(
            await api.events(f"stream={name}")
        )
        values = [row for each in estimates if each["stream"] == name for row in each["values"]]
        np.testing.assert_allclose(
            values[10:], Monitor(small_kernels()).push(rows).estimates[10:], atol=1e-12
        )


@pytest.mark.parametrize("away", [False, True])
async def test_a_change_of_unit_stops_one_stream_and_frees_it(api, away, caplog):
    await create(api, "t", small_kernels())
    async with relayed(api) as (client, relay), client.gateway(["t", "s"]) as gateway:
        await gateway.send({"s": healthy(20), "t": healthy(20)})
        await gateway.flush()
        if away:
            relay.cut(down=True)
        await create(api, "t", small_kernels((replace(CHANNELS[0], unit="bar"), *CHANNELS[1:])))
        relay.down = False
        await until(lambda: gateway.failures)
        with pytest.raises(FaultwaveError, match="another unit now: a in bar"):
            await gateway.send({"t": healthy(5), "s": healthy(5)})
        await gateway.flush()
        assert (list(gateway.failures), gateway["s"].acknowledged) == (["t"], 25)
        assert caplog.text.count("Trying again") == 1
        async with client.producer("t") as producer:
            assert producer.next_seq == 20


async def test_a_stream_with_new_estimates_is_opened_again_on_the_same_socket(api):
    await create(api, "t", small_kernels())
    async with relayed(api) as (client, relay), client.gateway(["s", "t"]) as gateway:
        await gateway["t"].send(healthy(20))
        await create(api, "t", small_kernels(names=("x", "y")))
        await gateway["t"].send(healthy(5))
    assert (relay.sockets, gateway["t"].hello["estimates"]) == (1, ["x", "y"])
    np.testing.assert_array_equal((await stored(api, "t"))[1], np.vstack([healthy(20), healthy(5)]))


async def test_the_acknowledgement_of_another_stream_does_not_hide_a_conflict(api, monkeypatch):
    async def late_mismatch(*_):
        await until(lambda: gateway["t"].acknowledged)
        return "The rows differ"

    monkeypatch.setattr("service.streams.feeding.resends.Resends.mismatch", late_mismatch)
    await api.create("t")
    async with relayed(api) as (client, relay), client.gateway(["s", "t"], producer_id="feed") as gateway:
        for writer in relay.writers[1::2]:
            writer.write = lambda data: None  # what the gateway sends is lost on the way
        relay.deaf = True
        await gateway.send({"s": healthy(20), "t": healthy(20)})
        await until(lambda: gateway["s"]._buffer.awaits_ack)
        await api.feed(healthy(20) + 0.01)
        relay.cut()
        with pytest.raises(FaultwaveError, match="other samples under this producer's seq"):
            await gateway.flush()
    assert (gateway["s"].acknowledged, gateway["t"].acknowledged) == (0, 20)


async def test_a_frozen_socket_is_replaced_and_slowness_is_said_again(api):
    monitor = Monitor(noisy := noisy_kernels())
    monitor.allow_for([1, 1, 9])
    await create(api, "t", noisy)
    async with relayed(api, timeout=0.4, wait=True) as (client, relay), client.gateway(["t"]) as gateway:
        with pytest.raises(FaultwaveError, match="for each of a, b, c"):
            await gateway["t"].allow_for([1, 0, 1])
        await gateway["t"].allow_for([1, 1, 9])
        relay.deaf = True
        await gateway.send({"t": healthy(5)})
        await until(lambda: len(relay.writers) > 2)
        relay.deaf = False
        await gateway.flush()
        await gateway.send({"t": healthy(5)})
    assert (await api.read("streams/t"))["thresholds"] == monitor.thresholds != {"f": 1, "g": 1}


async def test_what_cannot_be_opened_is_explained(api):
    async with relayed(api) as (client, relay):
        for streams, words in [
            ("s", "a list"),
            ([], "a list"),
            (["s", "s"], "twice"),
            (["x"], "no stream 'x'"),
        ]:
            with pytest.raises(FaultwaveError, match=words):
                await client.gateway(streams).__aenter__()
        async with client.gateway(["x", "s"]) as gateway:
            assert list(gateway.failures) == ["x"]
            with pytest.raises(FaultwaveError, match="no stream 'x'"):
                await gateway.send({"x": healthy(5), "s": healthy(5)})
        assert gateway["s"].acknowledged == 5
        relay.cut(down=True)
        with pytest.raises(FaultwaveError, match="Cannot reach"):
            await client.gateway(["s", "t"]).__aenter__()


async def test_the_blocking_gateway(api):
    def program():
        with BlockingClient(str(api.base_url)) as client, client.gateway(["s", "t"]) as gateway:
            gateway["t"].skip(3)
            gateway.send({"s": healthy(5), "t": {"a": 1, "b": 2, "c": 3}})
            gateway.flush()
            return [gateway[name].acknowledged for name in gateway.streams], gateway.failures

    await api.create("t")
    assert await asyncio.to_thread(program) == ([5, 4], {})
