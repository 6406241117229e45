import asyncio
import json
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from faultwave import FaultwaveError, Monitor
from service.cluster import migration
from service.errors import StorageError
from service.settings import StorageSettings
from service.storage import backups
from service.storage.jetstream.client.snapshots import copy_stream
from service.storage.jetstream.store import JetStreamStore
from service.storage.sqlite import SqliteStore
from tests.cli import faultwave
from tests.nats_servers import nats_servers, streams_of, urls
from tests.service.support import eventually, faulty, healthy, serving, small_kernels
from tests.service.webhooks import FAULT, changes, receiver

SAMPLES = np.vstack([faulty(), healthy(30_000), faulty()])
CUT = len(SAMPLES) - 140  # f is then a suspect


def migrate(data, nats):
    return asyncio.to_thread(faultwave, "migrate", "--data", data, "--nats", nats, "--json")


async def everything(api):
    alarms = await api.read("alarms?state=all")
    files = ["streams/s/samples", "streams/Süd.1/samples", "models/m/kernels", "streams/s/history"]
    files += [f"alarms/{alarm['id']}/samples" for alarm in alarms["alarms"]]
    streams = [each | {"lag": None} for each in (await api.read("streams"))["streams"]]
    contents = [(await api.get(f"/v1/{path}")).raise_for_status().content for path in files]
    return streams, await api.read("models"), await api.events(), alarms, contents


async def test_an_installation_goes_on_in_the_cluster_as_it_was(tmp_path, nats):
    async with receiver() as hook:
        async with serving(tmp_path, webhook=[hook.url]) as api:
            for name in ("s", "gone", "Süd.1"):
                await api.create(name)
            await api.feed(faulty(), "gone")
            await api.delete("/v1/streams/gone")
            await api.feed(SAMPLES[:10_000])
            await changes(hook, 8)
            hook.status = 500
        store = SqliteStore(tmp_path)
        await store.prune(time.time() + 1)
        await store.close()
        with closing(sqlite3.connect(tmp_path / "faultwave.db")) as db, db:
            db.execute("UPDATE sqlite_sequence SET seq = seq + 3")
        async with serving(tmp_path, webhook=[hook.url]) as api:
            await api.feed(SAMPLES[10_000:CUT])
            await api.post("/v1/alarms/3/acknowledge", json={"comment": "Seen"})
        async with serving(tmp_path) as api:
            before = await everything(api)

        outcome = await migrate(tmp_path, nats)
        assert outcome.code == 0, outcome.err
        copied = json.loads(outcome.out)
        assert (copied["models"], copied["streams"], copied["events"]) == (1, 2, len(before[2]))
        hook.status = 200
        async with serving(tmp_path / "unused", nats=nats, webhook=[hook.url]) as api:
            after = await everything(api)
            assert after[0][1].pop("estimates") == pytest.approx(before[0][1].pop("estimates"), abs=1e-12)
            assert after == before
            replies = await api.feed(SAMPLES[CUT:])
            assert (await changes(hook, 13))[8:] == [FAULT[0], ("acknowledged", "isolated"), *FAULT[1:]]
    unbroken = Monitor(small_kernels()).push(SAMPLES)
    assert [each["seq"] for each in replies if "id" in each] == [each["seq"] for each in unbroken.events[-2:]]
    np.testing.assert_allclose(replies[-1]["values"], unbroken.estimates[CUT:], atol=1e-12)
    assert "already holds" in (await migrate(tmp_path, nats)).err
    assert [each.name for each in (tmp_path / "unused").iterdir()] == ["nats-stores"]


async def test_one_server_grows_to_three(tmp_path, nats, monkeypatch):
    def grow(source, target):
        return asyncio.to_thread(faultwave, "migrate", "--from-nats", source, "--nats", target, "--json")

    async def failing(source, target, name):
        await copy_stream(source, target, name)
        raise StorageError("Cut short.")

    async with receiver() as hook:
        settings = {"webhook": [hook.url], "nats_partitions": 1}
        async with serving(tmp_path, nats=nats, **settings) as api:
            for name in ("s", "Süd.1"):
                await api.create(name)
            await api.feed(SAMPLES[:CUT])
            await api.post("/v1/alarms/2/acknowledge", json={"comment": "Seen"})
            assert "Nodes are running" in (await grow(nats, nats)).err
        async with serving(tmp_path, nats=nats, **settings) as api:
            sent = len(await changes(hook, 5))
            before = await everything(api)
        assert "Seen" in json.dumps(before[3])
        assert "already holds this store" in (await grow(nats, nats)).err
        with nats_servers(tmp_path / "three", 3) as servers:
            with monkeypatch.context() as patch:
                patch.setattr(migration, "copy_stream", failing)
                assert "Cut short" in (await grow(nats, urls(servers))).err
            with pytest.raises(FaultwaveError, match="cut short"):
                await JetStreamStore.open(StorageSettings(data=tmp_path, nats=urls(servers)))
            outcome = await grow(nats, urls(servers))
            assert outcome.code == 0, outcome.err
            assert json.loads(outcome.out) == {
                "models": 1,
                "streams": 2,
                "samples": CUT,
                "events": len(before[2]),
            }
            held = [
                {name: each["state"]["messages"] for name, each in streams_of(one).items()} for one in servers
            ]
            assert held[0] == held[1] == held[2] and len(held[0]) == 6
            [note] = (tmp_path / "nats-stores").iterdir()
            async with serving(
                tmp_path, nats=urls(servers), nats_store=note.read_text().strip(), **settings
            ) as api:
                after = await everything(api)
                replies = await api.feed(SAMPLES[CUT:])
                assert (await changes(hook, sent + 1))[sent] == FAULT[1]
    assert after == before
    assert next(each["id"] for each in replies if "id" in each) == before[2][-1]["id"] + 1
    np.testing.assert_allclose(
        replies[-1]["values"], Monitor(small_kernels()).push(SAMPLES).estimates[CUT:], atol=1e-12
    )


async def test_a_migration_is_refused_while_anything_runs_and_may_be_begun_again(tmp_path, nats, monkeypatch):
    async def failing(*_):
        raise StorageError("Cut short.")

    assert "has no faultwave.db" in (await migrate(tmp_path / "none", nats)).err
    async with serving(tmp_path) as api:
        await api.create()
        await api.feed(faulty())
        assert "Another service" in (await migrate(tmp_path, nats)).err
    async with serving(tmp_path, nats=nats):
        assert "Nodes are running" in (await migrate(tmp_path, nats)).err
    with monkeypatch.context() as patch:
        patch.setattr(JetStreamStore, "put_entry", failing)
        assert (await migrate(tmp_path, nats)).code == 2
    with pytest.raises(FaultwaveError, match="cut short"):
        async with serving(tmp_path, nats=nats):
            pass
    assert json.loads((await migrate(tmp_path, nats)).out) == {
        "models": 1,
        "streams": 1,
        "samples": 200,
        "events": 4,
    }


async def test_restored_events_keep_their_ids_and_are_notified_once(tmp_path, nats):
    data = tmp_path / "data"
    async with receiver() as hook:
        for count in (1, 2):
            async with serving(data, webhook=[hook.url]) as api:
                await api.create()
                await api.feed(faulty())
                await changes(hook, 4 * count)
                before = await api.events()
                await eventually(lambda: caught_up(api))
            backups.back_up(data, tmp_path / str(count))
            next_id = backups.restore(tmp_path / str(count), data).next_event_id
        assert (await migrate(data, nats)).code == 0
        async with serving(data, nats=nats, webhook=[hook.url]) as api:
            assert await api.events() == before
            await api.feed(faulty())
            assert await changes(hook, 12) == FAULT * 3
            new = await api.events(f"after={before[-1]['id'] + 5}")  # an id that the restore lost
            assert [event["id"] for event in new] == [next_id, next_id + 1, next_id + 2]
            (await api.get(f"/v1/alarms/{next_id}/samples")).raise_for_status()
    assert len({body["id"] for body in hook.bodies}) == 12


async def caught_up(api):
    return 'notification_backlog{destination="webhook-1"} 0.0' in (await api.get("/metrics")).text
