"""A store that has vanished is noticed, and is not made again unless that is asked for."""

import re
import shutil

import pytest

from service.errors import StorageError
from service.settings import StorageSettings
from service.storage.jetstream import layout
from service.storage.jetstream.client.stream import call
from service.storage.jetstream.guard import store_id
from service.storage.jetstream.store import JetStreamStore
from tests.nats_servers import nats_servers
from tests.service.support import eventually, healthy, problem, serving


async def started(data, nats, **settings):
    """Open and close a store, and return its id."""
    store = await JetStreamStore.open(StorageSettings(data=data, nats=nats, nats_partitions=1, **settings))
    try:
        return await store_id(store.connection)
    finally:
        await store.close()


def restart(server, change):
    server.kill()
    change()
    server.start()
    server.wait()


async def test_a_node_does_not_start_on_a_store_that_has_vanished(tmp_path, caplog):
    (unwritable := tmp_path / "file").touch()
    with nats_servers(tmp_path) as [server]:
        lost = await started(tmp_path, server.url)
        assert await started(unwritable, server.url) == lost and f"--nats-store {lost}" in caplog.text
        restart(server, lambda: shutil.rmtree(tmp_path / server.name))
        for data, settings in ((tmp_path, {"nats_lost_store": "other"}), (unwritable, {"nats_store": lost})):
            with pytest.raises(StorageError, match=f"has lost the store {lost}.*--nats-lost-store {lost}"):
                await started(data, server.url, **settings)
        assert server.monitor("jsz").json()["streams"] == 0
        fresh = await started(tmp_path, server.url, nats_lost_store=lost)
        assert await started(tmp_path, server.url) == fresh != lost
        restart(server, lambda: shutil.rmtree(tmp_path / server.name))
        with pytest.raises(StorageError, match=f"has lost the store {fresh}"):
            await started(tmp_path, server.url, nats_lost_store=lost)


async def test_a_running_node_waits_for_its_store_and_uses_no_other(tmp_path):
    async def barred():
        return "--nats-lost-store" in (await api.get("/readyz")).text

    async def ready():
        return (await api.get("/readyz")).is_success

    def bring_back():
        shutil.rmtree(folder)
        away.rename(folder)

    with nats_servers(tmp_path) as [server]:
        folder, away = tmp_path / server.name, tmp_path / "away"
        async with serving(tmp_path / "a", nats=server.url, nats_partitions=1) as api:
            await api.create()
            await api.feed(healthy(30))
            restart(server, lambda: folder.rename(away))
            await eventually(barred)
            with pytest.raises(StorageError, match="a running node uses") as refusal:
                await started(tmp_path / "b", server.url)
            lost = re.search(r"--nats-lost-store (\w+)", str(refusal.value))[1]
            await started(tmp_path / "b", server.url, nats_lost_store=lost)
            assert lost in problem(await api.put("/v1/streams/t", json={"model": "m"}), 503)["detail"]
            assert server.monitor("jsz").json()["messages"] == 1  # the new store's marker
            restart(server, bring_back)
            await eventually(ready)
            assert (await api.feed(healthy(1)))[-1]["seq"] == 30


async def test_a_store_without_an_id_is_known_again_and_a_lost_marker_is_not_made_anew(tmp_path, nats):
    store = await JetStreamStore.open(StorageSettings(data=tmp_path / "a", nats=nats, nats_partitions=1))
    marker = await layout.prepare(store.connection)
    del marker["id"]
    await layout.write_marker(store.connection, marker)
    known = await store_id(store.connection)
    await store.close()
    assert await started(tmp_path, nats) == known == await started(tmp_path, nats, nats_store=known)
    store = await JetStreamStore.open(StorageSettings(data=tmp_path, nats=nats))
    await call(store.connection, f"STREAM.DELETE.KV_{layout.STATE}")
    await store.close()
    with pytest.raises(StorageError, match="has lost the stream KV_"):
        await started(tmp_path / "b", nats)
