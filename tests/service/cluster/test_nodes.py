"""Two nodes in this process, on one NATS server."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

import numpy as np
import pytest
from nats import connect
from websockets.exceptions import ConnectionClosed

from faultwave import Monitor
from kernels_offline import examples
from service.cluster.streams.ownership import Ownership
from service.errors import StorageError
from service.storage.jetstream.entries import Entries
from service.storage.jetstream.store import JetStreamStore
from service.streams.recovery import recover
from tests.service.support import (
    binary,
    eventually,
    faulty,
    gateway,
    healthy,
    in_own_task,
    kinds,
    problem,
    receive,
    record,
    serving,
    small_kernels,
    until_ack,
)
from tests.service.webhooks import FAULT, at_least, changes, receiver
from tests.service.workers import make_endless, worker_of


@pytest.fixture
def node(tmp_path, nats):
    return lambda **settings: in_own_task(serving(tmp_path, nats=nats, **settings))


@pytest.fixture
async def pair(node):
    async with node() as a, node() as b:
        await a.create()
        yield a, b


@asynccontextmanager
async def producing(api, samples, identity="one"):
    async with api.socket(f"streams/s/ingest?reply=acks&producer={identity}") as socket:
        seq = (await receive(socket))["next_seq"]
        await socket.send(binary(seq, samples))
        await until_ack(socket, seq + len(samples))
        yield socket


async def farewell(socket):
    message = await receive(socket)
    with pytest.raises(ConnectionClosed) as closed:
        await receive(socket)
    return message["code"], closed.value.rcvd.code


def rows(messages):
    found = [row for each in messages if each["type"] == "estimates" for row in each["values"]]
    return np.array([row or [None, None] for row in found], float)


async def test_a_producer_that_alternates_between_nodes_gets_an_unbroken_run(pair):
    samples, replies = faulty(), []
    for turn, piece in enumerate(np.array_split(samples, 9)):
        replies += await pair[turn % 2].feed(piece)
    unbroken = Monitor(small_kernels()).push(samples)
    np.testing.assert_allclose(rows(replies), unbroken.estimates, atol=1e-12)
    heard = [each for each in replies if each["type"] == "event"]
    assert [(each["kind"], each["seq"]) for each in heard] == [(e["kind"], e["seq"]) for e in unbroken.events]
    assert [each["id"] for each in await pair[1].events()] == [each["id"] for each in heard]


async def test_every_node_gives_the_same_answers_also_when_the_stream_runs_nowhere(node):
    async def answers(api):
        paths = ("streams/s/estimates", "streams/s/plot", "alarms", "events", "models", "alarms/3/plot")
        found = [await api.read(path) for path in paths]
        [listed], status = (await api.read("streams"))["streams"], await api.read("streams/s")
        assert status.pop("lag") >= listed.pop("lag") >= 0 and status == listed
        texts = [(await api.get(f"/v1/{path}/samples")).text for path in ("streams/s", "alarms/3")]
        metrics = [line for line in (await api.get("/metrics")).text.split("\n") if "_verdict{" in line]
        return status, found, texts, metrics

    async with node() as b:
        async with node() as a:
            await a.create()
            async with producing(a, faulty()[:100]):
                status, *rest = await answers(a)
                assert (status["connected"], status["verdicts"]["f"]) == (True, "isolated")
                assert await answers(b) == (status, *rest)
        assert await answers(b) == (status | {"connected": False}, *rest)


async def test_a_stream_has_one_producer_in_the_whole_cluster(pair):
    a, b = pair
    async with producing(a, healthy(20)) as first:
        async with b.socket("streams/s/ingest?producer=two") as second:
            assert await farewell(second) == ("producer_busy", 4409)
        await first.send(binary(20, healthy(5)))
        await until_ack(first, 25)
        async with producing(b, healthy(5)):
            assert await farewell(first) == ("superseded", 4409)
    assert (await a.read("streams/s"))["stored_seq"] == 30


async def test_an_attempt_that_the_producer_gave_up_displaces_nobody(pair, monkeypatch):
    async def slow(*arguments):
        monkeypatch.undo()
        waiting.set()
        try:
            await go_on.wait()
            return await Ownership.take(*arguments)
        finally:
            over.set()

    (a, b), (waiting, go_on, over) = pair, [asyncio.Event() for _ in range(3)]
    monkeypatch.setattr(Ownership, "take", slow)
    async with b.socket("streams/s/ingest?producer=one"):
        await waiting.wait()
    async with producing(a, healthy(5)) as socket:
        go_on.set()
        await over.wait()
        await socket.send(binary(5, healthy(5)))
        assert await until_ack(socket, 10) == []


async def test_of_producers_that_come_at_once_one_wins(pair):
    async with AsyncExitStack() as stack:
        paths = [f"streams/s/ingest?producer={number}" for number in range(4)]
        opening = (stack.enter_async_context(pair[k % 2].socket(path)) for k, path in enumerate(paths))
        greetings = await asyncio.gather(*map(receive, await asyncio.gather(*opening)))
    assert sorted(each.get("code", "hello") for each in greetings) == ["hello", *["producer_busy"] * 3]


async def test_a_listener_on_any_node_follows_the_stream_as_it_moves(pair):
    a, b = pair
    samples = np.vstack([faulty(), healthy(20_000)])
    async with b.socket("streams/s/watch", max_size=None) as watch:
        assert (await receive(watch))["next_seq"] == 0
        assert (await a.read("streams/s"))["listeners"] == 1
        for api, piece in zip((a, b, a), np.split(samples, [60, 110]), strict=True):
            await api.feed(piece)
        heard = []
        while len(rows(heard)) < len(samples):
            heard.append(await receive(watch))
    np.testing.assert_allclose(rows(heard), Monitor(small_kernels()).push(samples).estimates, atol=1e-12)
    events = [(place, each) for place, each in enumerate(heard) if each["type"] != "estimates"]
    assert [each["id"] for _, each in events] == [each["id"] for each in await a.events()]
    assert all(len(rows(heard[:place])) <= each["seq"] for place, each in events)


async def test_estimates_cross_only_while_someone_watches(pair, nats):
    async def crossed():
        seen.clear()
        await a.feed(healthy(5))
        await a.read("streams/s")
        await spy.flush()
        return any(b"exceeds" in message.data for message in seen)

    async def note(message):
        seen.append(message)

    async def stopped():
        return not await crossed()

    (a, b), seen, spy = pair, [], await connect(nats)
    await spy.subscribe("faultwave.nodes.>", cb=note)
    assert not await crossed()
    async with b.socket("streams/s/watch") as watch:
        await receive(watch)
        await eventually(crossed)
    await eventually(stopped)
    await spy.close()


async def test_a_change_on_one_node_reaches_the_producer_on_another_before_it_is_answered(pair):
    a, b = pair
    async with producing(a, healthy(20)) as socket, b.socket("streams/s/watch") as watch:
        await receive(watch)
        changed = await b.put("/v1/streams/s", json={"model": "m", "thresholds": {"f": 9}})
        assert changed.json()["thresholds"] == {"f": 9, "g": 1}
        assert (await receive(watch))["thresholds"] == [9, 1]
        assert (await receive(watch))["kind"] == "changed"
        await b.put("/v1/models/m", content=small_kernels(gain=2.0).to_bytes())
        await socket.send(binary(20, np.add([0, 0, 0.25], 1e-8 * healthy(30))))
        await until_ack(socket, 50)
        assert (await b.read("streams/s"))["estimates"]["g"] == pytest.approx(0.5)
        assert (await b.delete("/v1/streams/s")).status_code == 204
        assert await farewell(socket) == ("no_stream", 4404)
    assert await kinds(a) == ["ready", "changed", "changed", "deleted"]
    problem(await a.get("/v1/streams/s"), 404)


async def test_a_slow_change_costs_no_producer_its_place(pair, monkeypatch):
    async def slow(*arguments):
        recovered = await recover(*arguments)
        await go_on.wait()
        return recovered

    (a, b), go_on = pair, asyncio.Event()
    async with producing(a, healthy(20)) as socket:
        monkeypatch.setattr("service.streams.stream.recover", slow)
        await b.put("/v1/models/m", content=small_kernels(gain=2.0).to_bytes())
        async with a.socket("streams/s/ingest?producer=two") as second:
            for _ in range(4):  # longer than a handover
                assert (await b.read("streams/s"))["connected"]
            go_on.set()
            assert await farewell(second) == ("producer_busy", 4409)
        await socket.send(binary(20, healthy(5)))
        assert await until_ack(socket, 25) == []


async def test_an_upload_that_is_replaced_before_its_answer_comes_is_stored_anew(pair, node, monkeypatch):
    async def overtaken(*arguments):
        monkeypatch.undo()
        await Entries.write(*arguments)
        arguments[0].revision -= 1
        await b.put("/v1/models/m", content=small_kernels(gain=3.0).to_bytes())
        await Entries.write(*arguments)

    (a, b), content = pair, small_kernels(gain=2.0).to_bytes()
    monkeypatch.setattr(Entries, "write", overtaken)
    (await a.put("/v1/models/m", content=content)).raise_for_status()
    async with node() as c:
        assert (await c.get("/v1/models/m/kernels")).content == content


async def test_a_stream_that_runs_nowhere_is_changed_once(node):
    async with node() as a:
        await a.create()
        await a.feed(healthy(20))
    async with node() as a, node() as b:
        await a.put("/v1/models/m", content=small_kernels(gain=2.0).to_bytes())

        async def changed():
            return "changed" in await kinds(b)

        await eventually(changed)
        await asyncio.gather(a.read("streams"), b.read("streams"))
        assert await kinds(a) == ["ready", "changed"]


async def test_changes_that_race_are_made_one_after_the_other(pair):
    a, b = pair
    for name in map(str, range(8)):
        await a.put(f"/v1/models/{name}", content=small_kernels().to_bytes())
        first, second, deleted = await asyncio.gather(
            *(api.put(f"/v1/streams/{name}", json={"model": name}) for api in pair),
            pair[int(name) % 2].delete(f"/v1/models/{name}"),
        )
        outcome = [*sorted([first.status_code, second.status_code]), deleted.status_code]
        assert outcome in ([200, 201, 409], [422, 422, 204])
    assert await a.read("models") == await b.read("models")


async def test_the_others_raise_stale_once_when_a_node_is_gone(node):
    async with node(stale_after=0.5) as b, node(stale_after=0.5) as c:
        async with node() as a:
            await a.create()
            await a.feed(healthy(20))
        async with c.socket("events/watch?after=1") as watch:
            stale = await receive(watch)
            assert (stale["kind"], stale["seq"]) == ("stale", 20)
            assert [(await api.read("streams/s"))["stale"] for api in (b, c)] == [True, True]
            assert (await b.get(f"/v1/alarms/{stale['id']}/samples")).text.count("\n") == 21
            await b.feed(healthy(5))
            assert (await receive(watch))["kind"] == "resumed"


async def test_a_stream_that_cannot_be_read_hides_no_other_that_is_stale(node, monkeypatch, caplog):
    async def head(store, log):
        if log == (await store.entries("streams"))["s"]["log"]:
            raise StorageError("It is damaged.")
        return await readable(store, log)

    async def stale():
        return [each["stream"] for each in await b.events() if each["kind"] == "stale"]

    async with node() as a:
        for name in "st":
            await a.create(name)
            await a.feed(healthy(20), name)
    readable = JetStreamStore.head
    monkeypatch.setattr(JetStreamStore, "head", head)
    async with node(stale_after=0.3) as b:
        assert await eventually(stale) == ["t"]
    assert "'s' runs on no node, and cannot be checked" in caplog.text


async def test_a_producer_that_keeps_reconnecting_without_samples_is_stale(node):
    async with node(stale_after=1) as a, node(stale_after=1) as b:
        await a.create()
        await a.feed(healthy(20))

        async def stale():
            for api in (b, a):
                async with api.socket("streams/s/ingest") as socket:
                    await receive(socket)
            return "stale" in await kinds(a)

        await eventually(stale)


async def test_a_design_that_is_cut_short_is_taken_up_by_another_node(node, monkeypatch):
    async with node() as b:
        with monkeypatch.context() as patch:
            make_endless(patch)
            async with node() as a:
                assert (await a.put("/v1/models/m", content=examples.text("pipeline"))).status_code == 202
                assert await worker_of(b, "m") == await worker_of(a, "m")
        finished = await b.put("/v1/models/m?wait=true", content=examples.text("pipeline"))
        assert (finished.status_code, finished.json()["state"]) == (200, "ready")


async def test_each_notification_is_sent_by_one_node_and_outlasts_it(node):
    async with receiver(None) as hook, AsyncExitStack() as stack:
        async with node(webhook=[hook.url]) as a:
            await a.create()
            await a.feed(faulty())
            await at_least(1, hook.heads)
            hook.status = 200
            b, c = [await stack.enter_async_context(node(webhook=[hook.url])) for _ in "bc"]
        await b.feed(faulty())
        await changes(hook, 8)
        await c.feed(faulty())
        assert await changes(hook, 12) == 3 * FAULT


async def test_operators_on_two_nodes_acknowledge_an_alarm_once(pair):
    await pair[0].feed(faulty()[:100])
    [alarm] = [each for each in (await pair[1].read("alarms"))["alarms"] if each["kind"] == "isolated"]
    answers = await asyncio.gather(*(api.post(f"/v1/alarms/{alarm['id']}/acknowledge") for api in pair))
    assert [each.json()["acknowledged"] for each in answers] == [True, True]
    assert (await kinds(pair[0])).count("acknowledged") == 1


async def test_kernel_files_and_frames_may_pass_the_payload_limit(pair):
    a, b = pair
    taps = np.random.default_rng(0).normal(size=(40_000, 3, 2)) / 40_000
    kernels, samples = replace(small_kernels(), taps=taps, dwell=2000), healthy(150_000)
    content = kernels.to_bytes()
    assert len(content) > 1 << 20
    (await a.put("/v1/models/m", content=content)).raise_for_status()
    assert (await b.get("/v1/models/m/kernels")).content == content
    async with producing(b, samples[:-1]):
        pass
    np.testing.assert_allclose(
        rows(await a.feed(samples[-1:])), Monitor(kernels).push(samples).estimates[-1:], atol=1e-12
    )


async def test_a_restart_after_the_retention_needs_no_warm_up(node):
    samples = np.vstack([faulty(), healthy(2000)])
    async with node(retention=0.2) as a:
        await a.create()
        for piece in np.array_split(samples[:-1], 10):
            await a.feed(piece)

        async def pruned():
            return (await a.get("/v1/streams/s/samples")).text.count("\n") < 1000

        await eventually(pruned)
    async with node() as b:
        [reply] = await b.feed(samples[-1:])
        np.testing.assert_allclose(reply["values"], Monitor(small_kernels()).push(samples).estimates[-1:])
        recording = np.genfromtxt((await b.get("/v1/alarms/2/samples")).text.splitlines()[1:], delimiter=",")
        np.testing.assert_array_equal(recording[:, 1:], samples[: len(recording)])
        assert len(recording) > 90


async def test_a_gateway_takes_its_streams_to_another_node(pair):
    (a, b), samples, names = pair, healthy(60), [f"s{number}" for number in range(12)]
    for name in names:
        await a.create(name)
    async with gateway(a, names) as (old, _):
        await old.send(b"".join(record(index, 0, samples[:40]) for index in range(12)))
        await until_ack(old, [40] * 12)
        async with gateway(b, names, "acks,estimates") as (new, hello):
            assert hello["next_seq"] == [40] * 12
            await new.send(b"".join(record(index, 40, samples[40:]) for index in range(12)))
            heard = [each for each in await until_ack(new, [60] * 12) if each["type"] == "estimates"]
        told = [await receive(old) for _ in names]
    assert {(each["stream"], each["code"]) for each in told} == {(name, "superseded") for name in names}
    assert sorted(each["stream"] for each in heard) == sorted(names)
    expected = Monitor(small_kernels()).push(samples).estimates[40:]
    for each in heard:
        np.testing.assert_allclose(each["values"], expected, atol=1e-12)
