"""A NATS that fills up frees space by itself, and keeps what alarms and restarts need."""

import asyncio
import time
from functools import partial

import numpy as np
import pytest

from faultwave import Monitor
from service.errors import StorageError
from service.settings import StorageSettings
from service.storage.interface import Batch, Block, Clip
from service.storage.jetstream.client.servers import room_on_servers
from service.storage.jetstream.client.stream import StoreFull, call, with_retries
from service.storage.jetstream.store import JetStreamStore
from service.storage.room import RoomKeeper
from tests.nats_servers import nats_servers, urls
from tests.service.support import binary, eventually, faulty, healthy, serving, small_kernels, until_ack

SERVER_LIMIT = {"jetstream": "max_file_store: 2MB"}
ACCOUNT_LIMIT = {
    "extra": "accounts {A {jetstream {max_file: 2MB}, users [{user: a, password: b}]}}\nno_auth_user: a"
}


async def fill(store, rows, messages=10_000):
    """Write the seqs as samples, with an early clip and a later change of checkpoint. Return the last seq."""
    position = seq = 0
    for number in range(messages):
        batch = Batch(
            log="a",
            expected=position,
            next_seq=seq + rows,
            keep_from=max(0, seq - rows - 7),
            blocks=[Block(seq, np.arange(seq, seq + rows, dtype=float)[:, None])],
            events={"x": {"stream": "s"}} if number == 2 else {},
            clips={"x": Clip(rows + 5, 2 * rows + 5, {})} if number == 2 else {},
            checkpoint={"late": number > 4},
        )
        try:
            [outcome] = await store.append([batch])
        except StorageError:
            break
        position, seq = outcome.position, seq + rows
    return seq


async def test_a_record_that_a_full_server_kept_in_part_is_not_taken_for_stored(tmp_path):
    with nats_servers(tmp_path, extra="max_payload: 64KB", jetstream="max_file_store: 100KB") as servers:
        store = await JetStreamStore.open(
            StorageSettings(data=tmp_path, nats=urls(servers), nats_partitions=1)
        )
        batch = Batch(log="a", expected=0, next_seq=20_000, blocks=[Block(0, np.zeros((20_000, 1)))])
        for _ in range(2):
            store.connection.full = False
            with pytest.raises(StoreFull):
                await store.append([batch])
        assert (await store.head("a")).next_seq == 0
        await store.close()


async def values(blocks):
    return [value async for block in blocks for value in block.samples[:, 0].tolist()]


@pytest.mark.parametrize(
    ("limit", "rows"),
    [(SERVER_LIMIT, 2000), (ACCOUNT_LIMIT, 2000), ({"jetstream": "max_file_store: 1950KB"}, 20_000)],
)
async def test_a_full_store_is_pruned_without_a_write(tmp_path, limit, rows):
    """With 20,000 rows a record takes three messages, and the server runs full after the second."""
    with nats_servers(
        tmp_path, **limit | {"extra": limit.get("extra", "") + "\nmax_payload: 64KB"}
    ) as servers:
        store = await JetStreamStore.open(
            StorageSettings(data=tmp_path, nats=urls(servers), nats_partitions=1)
        )
        end = await fill(store, rows)
        assert store.connection.full
        await store.prune(time.time() + 1)
        head = await store.head("a")
        assert (head.next_seq, head.checkpoint) == (end, {"late": True})
        assert await values(store.samples("a", head.keep_from)) == list(range(end - 2 * rows - 7, end))
        assert await values(store.clip_samples(1)) == list(range(rows + 5, 2 * rows + 5))
        assert len(await values(store.samples("a"))) <= 7 * rows < end
        await store.close()


@pytest.mark.parametrize(("limit", "capacity"), [(SERVER_LIMIT, "2MiB"), (ACCOUNT_LIMIT, None)])
async def test_the_oldest_samples_go_before_a_known_limit_is_reached(tmp_path, caplog, limit, capacity):
    with nats_servers(tmp_path, **limit) as servers:
        settings = StorageSettings(
            data=tmp_path, nats=urls(servers), nats_partitions=1, nats_capacity=capacity
        )
        store = await JetStreamStore.open(settings)
        end = await fill(store, 2000, messages=120)
        free, allowed = await store.space()
        assert (allowed, store.connection.full) == (2 << 20, False)
        assert allowed - free == pytest.approx(8 * end, rel=0.02)
        keeper = RoomKeeper(store, 3600, 3600, lambda: False)
        await keeper.check()
        assert "removed early" in caplog.text and keeper.space.free > allowed / 10
        kept = await values(store.samples("a"))
        assert 4000 < len(kept) < end and kept == list(range(end - len(kept), end))
        await store.close()


async def test_three_servers_whose_limit_nobody_gave_never_reach_it(tmp_path):
    """Twice their limit is written. Had they reached it, they would elect no more leaders."""
    with nats_servers(tmp_path, 3, jetstream="max_file_store: 4MB") as servers:
        store = await JetStreamStore.open(
            StorageSettings(data=tmp_path, nats=urls(servers), nats_partitions=1)
        )
        space = await with_retries(store.connection, store.space)
        assert space.capacity == pytest.approx(3 << 20, rel=0.02)
        keeper, position, rows = RoomKeeper(store, 1, 3600, lambda: False), 0, 25_000
        for seq in range(0, 40 * rows, rows):
            batch = Batch(log="a", expected=position, next_seq=seq + rows, keep_from=seq)
            batch.blocks = [Block(seq, np.arange(seq, seq + rows, dtype=float)[:, None])]
            [outcome] = await with_retries(store.connection, partial(store.append, [batch]))
            position = outcome.position
            await with_retries(store.connection, keeper.check)
        assert keeper.shortenings["samples"] >= 2
        assert await values(store.samples("a", seq)) == list(range(seq, seq + rows))
        assert "FAULTWAVE_ROOM" not in (await call(store.connection, "STREAM.NAMES"))["streams"]
        await store.close()


async def test_no_limit_is_made_up_for_more_than_three_servers(tmp_path, caplog):
    async def nothing_is_found_or_left():
        """Not before the fourth server has reported its room."""
        room = await room_on_servers(first.connection)
        return (
            room is None and "FAULTWAVE_ROOM" not in (await call(first.connection, "STREAM.NAMES"))["streams"]
        )

    with nats_servers(tmp_path, 4, jetstream="max_file_store: 4MB") as servers:
        settings = StorageSettings(data=tmp_path, nats=urls(servers), nats_partitions=1)
        first = await JetStreamStore.open(settings)
        await eventually(nothing_is_found_or_left)
        caplog.clear()
        store = await JetStreamStore.open(settings)
        assert await store.space() is None and "Give --nats-capacity" in caplog.text
        await first.close()
        await store.close()


async def test_a_write_refused_just_after_a_pruning_does_not_lower_the_limit(tmp_path):
    """A cluster charges an account for removed samples a little longer."""
    with nats_servers(tmp_path, **ACCOUNT_LIMIT) as servers:
        store = await JetStreamStore.open(
            StorageSettings(data=tmp_path, nats=urls(servers), nats_partitions=1)
        )
        await fill(store, 2000)
        keeper = RoomKeeper(store, 1, 3600, lambda: True)
        await store.space()
        await store.prune(time.time() + 1)
        await store.space()
        assert not store.connection.full
        store.connection.full = True
        for _ in range(3):
            await keeper.check()
        assert not store.connection.full and keeper.space.free > 1 << 20
        assert await values(store.clip_samples(1)) == list(range(2005, 4005))
        await store.close()


@pytest.mark.parametrize(
    ("count", "limit", "capacity"),
    [(1, SERVER_LIMIT, None), (3, ACCOUNT_LIMIT, None), (3, {"jetstream": "max_file_store: 4MB"}, "1MB")],
)
async def test_a_node_goes_on_when_nats_is_full(tmp_path, caplog, count, limit, capacity):
    samples = np.vstack([faulty(), healthy(95_000)])
    with nats_servers(tmp_path, count, **limit) as servers:
        settings = {"nats": urls(servers), "nats_partitions": 1, "nats_capacity": capacity}
        async with serving(tmp_path, **settings) as api:
            await api.create()
            await api.feed(samples[:1000])
            events, recording = await api.events(), (await api.get("/v1/alarms/2/samples")).raise_for_status()
            async with api.socket("streams/s/ingest?reply=acks") as socket:
                for seq in range(1000, len(samples) - 1, 5000):
                    end = min(seq + 5000, len(samples) - 1)
                    await socket.send(binary(seq, samples[seq:end]))
                    await until_ack(socket, end)
                    await asyncio.sleep(0.1)  # the room is measured once a second
        assert "removed early" in caplog.text and (capacity or "NATS is full" in caplog.text)
        async with serving(tmp_path, **settings) as api:
            assert (await api.events())[: len(events)] == events
            assert (await api.get("/v1/alarms/2/samples")).content == recording.content
            reply = (await api.feed(samples[-1:]))[-1]
    assert reply["seq"] == len(samples) - 1
    np.testing.assert_allclose(
        reply["values"], Monitor(small_kernels()).push(samples).estimates[-1:], atol=1e-12
    )
