import io
import json
from dataclasses import replace

import numpy as np
import pytest

from service.errors import StorageError
from service.storage.sqlite import SqliteStore
from tests.cli import faultwave
from tests.service.support import (
    binary,
    eventually,
    faulty,
    healthy,
    kinds,
    problem,
    receive,
    serving,
    small_kernels,
    until_ack,
)


async def test_status_and_events(api):
    replies = await api.feed(faulty()[:100])
    [status] = (await api.read("streams"))["streams"]
    assert (status["quality"], status["next_seq"], status["stored_seq"]) == ("good", 100, 100)
    assert status["verdicts"] == {"f": "isolated", "g": "normal"}
    assert list(status["estimates"].values()) == replies[-1]["values"][-1]
    events = await api.events("stream=s")
    assert [event["kind"] for event in events] == ["ready", "detected", "isolated"]
    assert await api.events(f"after={events[0]['id']}&limit=1") == events[1:2]
    assert await api.events("stream=other") == []


async def test_the_same_put_leaves_a_stream_alone_and_another_changes_it(api):
    await api.feed(healthy(20))
    again = await api.put("/v1/streams/s", content=b'{"model": "m"}', headers={"content-type": "text/plain"})
    assert (again.status_code, again.json()["quality"]) == (200, "good")
    changed = (await api.put("/v1/streams/s", json={"model": "m", "thresholds": {"f": 100}})).json()
    assert (changed["thresholds"], changed["quality"], changed["next_seq"]) == (
        {"f": 100, "g": 1},
        "good",
        20,
    )
    await api.feed(faulty())
    assert await kinds(api) == ["ready", "changed"]


async def test_a_bad_body_changes_nothing(api):
    before = await api.read("streams")
    for body, words in [
        (b"{", "not JSON"),
        (b"[]", "The body"),
        (b'{"model": "nothing"}', "no model 'nothing'"),
        (b'{"model": "\\ud800"}', "model"),
        (b'{"model": "m", "threshold": {}}', "threshold:"),
        (b'{"model": "m", "thresholds": {"h": 1}}', "no estimate 'h'"),
        (b'{"model": "m", "thresholds": {"f": -1}}', "threshold of f"),
        (b'{"model": "m", "thresholds": {"f": NaN}}', "threshold of f"),
        (b'{"model": "m", "thresholds": {"f": true}}', "thresholds.f"),
    ]:
        for name in ("s", "new"):
            assert words in problem(await api.put(f"/v1/streams/{name}", content=body), 422)["detail"]
    assert await api.read("streams") == before


async def test_streams_follow_their_model_unless_its_step_changes(api):
    other = replace(small_kernels(), step=0.02)
    assert "every 0.01 s" in problem(await api.put("/v1/models/m", content=other.to_bytes()), 409)["detail"]
    await api.put("/v1/models/m", content=small_kernels(gain=0.5).to_bytes())
    await api.feed(np.tile([0, 1, 0], (20, 1)))
    assert (await api.read("streams/s"))["estimates"]["f"] == pytest.approx(0.5)


async def test_a_name_used_again_starts_afresh(api):
    await api.feed(healthy(20))
    assert (await api.delete("/v1/streams/s")).status_code == 204
    await api.create()
    assert (await api.get("/v1/streams/s/samples")).text == "t,a,b,c\n"
    await api.feed(healthy(20))
    assert [(event["kind"], event["seq"]) for event in await api.events()] == [
        ("ready", 10),
        ("deleted", 20),
        ("ready", 10),
    ]


async def test_samples_are_served_as_they_came(api):
    samples = healthy(3000)
    samples[5, 1] = np.nan
    async with api.socket("streams/s/ingest?reply=acks") as socket:
        await socket.send(binary(0, samples[:2000]))
        await socket.send(binary(2500, samples[2000:]))
        await until_ack(socket, 3500)
    table = np.genfromtxt(io.StringIO((await api.get("/v1/streams/s/samples")).text), delimiter=",")[1:]
    np.testing.assert_array_equal(table[:, 1:], samples)
    np.testing.assert_allclose(table[:, 0], np.r_[:2000, 2500:3500] / 100)


async def test_replaying_the_stored_samples_gives_the_live_events(api, tmp_path):
    async with api.socket("streams/s/ingest?reply=acks") as socket:
        await socket.send(binary(0, healthy(40)))
        await socket.send(binary(90, faulty()))
        await until_ack(socket, 290)
    kernels, recording, events = (tmp_path / name for name in ("k.npz", "s.csv", "events.jsonl"))
    kernels.write_bytes((await api.get("/v1/models/m/kernels")).content)
    recording.write_bytes((await api.get("/v1/streams/s/samples")).content)
    outcome = faultwave("replay", kernels, recording, "-o", tmp_path / "out.csv", "--events", events)
    assert outcome.code == 0, outcome.err
    replayed = [json.loads(line) for line in events.read_text().splitlines()]
    assert [(each["kind"], each["seq"]) for each in replayed] == [
        (each["kind"], each["seq"]) for each in await api.events()
    ]
    assert len(replayed) == 6


async def test_a_restart_keeps_models_streams_events_and_seq(tmp_path):
    async with serving(tmp_path) as api:
        await api.create()
        await api.put("/v1/streams/s", json={"model": "m", "thresholds": {"g": 2}})
        await api.feed(faulty())
        models, events = await api.read("models"), await api.events()
    async with serving(tmp_path) as api, api.socket("streams/s/ingest") as socket:
        hello = await receive(socket)
        assert (hello["next_seq"], hello["thresholds"], await api.read("models")) == (200, [1, 2], models)
        assert await api.events() == events


async def test_a_failing_store_fails_readiness_until_it_recovers(api, monkeypatch):
    async def full(*_):
        raise StorageError("The disk is full.")

    async def unready():
        return (await api.get("/readyz")).is_error

    async with api.socket("streams/s/ingest?reply=acks") as socket:
        with monkeypatch.context() as patch:
            patch.setattr(SqliteStore, "append", full)
            await socket.send(binary(0, healthy(3)))
            await eventually(unready)
            assert problem(await api.get("/readyz"), 503)["detail"] == "The disk is full."
        await until_ack(socket, 3)
    assert not await unready()


async def test_every_error_is_a_problem_document(api):
    problem(await api.get("/nothing"), 404)
    problem(await api.get("/v1/streams/nothing/samples"), 404)
    assert problem(await api.get("/v1/events?limit=0"), 422)["key"] == "limit"
    assert problem(await api.put("/v1/streams/a b", json={"model": "m"}), 422)["code"] == "bad_name"
    problem(await api.put("/v1/streams/s", content=b" " * (2**20 + 1)), 413)
    problem(wrong := await api.post("/v1/streams/s"), 405)
    assert wrong.headers["allow"] == "GET, PUT, DELETE"
    assert (await api.get("/healthz")).json() == {"status": "ok"}
    assert "StreamStatus" in (await api.get("/openapi.json")).json()["components"]["schemas"]


async def test_empty_query_values_count_as_absent(api):
    await api.feed(faulty())
    assert await api.events("stream=&after=&limit=") == await api.events() != []
