"""What is particular to the store on JetStream: lost answers, dead writers, and its layout."""

import asyncio
import json
import time
from contextlib import aclosing
from dataclasses import replace
from unittest.mock import AsyncMock

import numpy as np
import pytest

from service.errors import StorageError
from service.settings import StorageSettings
from service.storage.interface import Batch, Block, Clip
from service.storage.jetstream import layout
from service.storage.jetstream.client.connection import Request
from service.storage.jetstream.client.stream import NatsStream, call
from service.storage.jetstream.files import Files
from service.storage.jetstream.logs.archive import Span, uncovered
from service.storage.jetstream.store import JetStreamStore
from service.streams.committer import Committer
from tests.nats_servers import Server, free_ports, nats_servers, streams_of, urls
from tests.service.support import eventually, faulty, open_stream, small_kernels


@pytest.fixture(autouse=True)
def data_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(url):
    return JetStreamStore.open(StorageSettings(nats=url))


@pytest.fixture
async def stores(nats):
    both = await asyncio.gather(opened(nats), opened(nats))
    yield both
    for store in both:
        await store.close()


def eventful(expected=0):
    events = {key: {"stream": "s", "kind": key} for key in "xy"}
    return Batch(log="a", expected=expected, next_seq=9, events=events, clips={"y": Clip(0, 9, {})})


@pytest.mark.parametrize("rows", [100, 20_000])
@pytest.mark.parametrize("lost", ["faultwave.samples", "faultwave.events"])
async def test_a_commit_whose_answer_is_lost_is_not_taken_for_another_writers(
    stores, monkeypatch, rows, lost
):
    async def forgetful(requests, *more, **options):
        answers = await ask(requests, *more, **options)
        if requests[0].subject.startswith(lost) and answers[0].data:
            raise StorageError("The answer is lost.")
        return answers

    store, committer, samples = stores[0], Committer(stores[0]), np.resize(faulty(), (rows + 10, 3))
    samples[200:] = 0
    ask, stream = store.connection.ask, await open_stream(store, committer, small_kernels(), "a")
    stream.push(Block(0, samples[:5]))
    await committer.flush()
    with monkeypatch.context() as patch:
        patch.setattr(store.connection, "ask", forgetful)
        stream.push(Block(5, samples[5:rows]))
        await committer.flush()
    assert (committer.failure, stream.stored_seq) == ("The answer is lost.", 5)
    stream.push(Block(rows, samples[rows:]))
    await committer.flush()
    assert (committer.failure, stream.stored_seq) == (None, len(samples))
    np.testing.assert_array_equal(np.vstack([each.samples async for each in store.samples("a")]), samples)
    assert [event["kind"] for event in await store.events(0, 3)] == ["ready", "detected", "isolated"]


async def test_the_events_of_a_writer_that_died_are_published_by_the_next_reader(stores, monkeypatch):
    async def dying(identity, event, commit):
        if event["kind"] == "y":
            raise StorageError("Dead.")
        return await record(identity, event, commit)

    first, second = stores
    record = first.event_log.record
    with monkeypatch.context() as patch, pytest.raises(StorageError):
        patch.setattr(first.event_log, "record", dying)
        await first.append([eventful()])
    assert len(await second.events(0, 9)) == 1
    await asyncio.gather(second.head("a"), second.head("a"))
    events = await second.events(0, 9)
    assert ([event["kind"] for event in events], await second.clip(2)) == (["x", "y"], Clip(0, 9, {}))
    [outcome] = await first.append([eventful()])  # it was only frozen
    assert outcome.events == events


async def test_of_two_writers_of_the_same_batch_one_wins(stores):
    for _ in range(3):
        batch = eventful((await stores[0].head("a")).position)
        outcomes = await asyncio.gather(*(store.append([batch]) for store in stores))
        assert [outcome is None for [outcome] in outcomes].count(True) == 1
    assert len(await stores[0].events(0, 9)) == 2


async def test_a_superseded_writer_stays_so_when_the_log_is_pruned_away(stores):
    first, second = stores
    [old] = await first.append([eventful()])
    [new] = await second.append([eventful(old.position)])
    await first.prune(time.time() + 1)
    assert await first.append([eventful(old.position)]) == [None]
    assert await first.append([eventful(new.position)]) != [None]


async def test_a_reader_is_not_cheated_by_pruning(stores):
    first, second = stores
    samples, position = np.arange(400_000.0)[:, None], 0
    for seq in range(0, len(samples), 5000):
        batch = Batch(log="a", expected=position, next_seq=seq + 5000, keep_from=0)
        [outcome] = await first.append([replace(batch, blocks=[Block(seq, samples[seq : seq + 5000])])])
        position = outcome.position
    async with aclosing(first.samples("a")) as reader:
        blocks = [await anext(reader)]
        await asyncio.gather(first.prune(time.time() + 1), second.prune(time.time() + 1))
        blocks += [block async for block in reader]
    np.testing.assert_array_equal(np.vstack([block.samples for block in blocks]), samples)
    assert (await first._logs.partition_of("a").stream.state())["messages"] == 0
    await first.drop("a")
    await first.prune_clips(0)
    assert (await NatsStream(first.connection, layout.KEPT).state())["messages"] == 0


async def written(store, sizes):
    """Append to the log `a` a record of each of these sizes, whose samples are their seqs."""
    position = seq = 0
    for rows in sizes:
        blocks = [Block(seq, np.arange(seq, seq + rows, dtype=float)[:, None])] if rows else []
        [outcome] = await store.append(
            [Batch(log="a", expected=position, next_seq=seq + rows, blocks=blocks)]
        )
        position, seq = outcome.position, seq + rows
    return seq


@pytest.mark.parametrize("page", [1, 2, 500])
async def test_a_record_may_lie_across_pages(stores, monkeypatch, page):
    end = await written(stores[0], [5, 0, 20_000, 3000, 0, 0, 30_000, 1])
    monkeypatch.setattr("service.storage.jetstream.client.stream._PAGE", page)
    for start in (0, 7, 23_004, 23_005, 40_000, end - 1):
        found = np.vstack([block.samples async for block in stores[1].samples("a", start)])
        np.testing.assert_array_equal(found[:, 0], np.arange(start, end))


@pytest.mark.parametrize(
    ("sizes", "most"), [([400] * 256, 2), ([1] * 200 + [3000] * 56, 17), ([3000] * 56 + [0] * 200, 17)]
)
async def test_a_place_is_found_at_once_in_an_even_log_and_soon_in_any(stores, monkeypatch, sizes, most):
    """At worst it takes the first message, and twice the eight tries of a bisection."""
    end = await written(stores[0], sizes)
    partition, ends = stores[0]._logs.partition_of("a"), np.cumsum(sizes)
    last = await partition.last("a")
    monkeypatch.setattr(partition.stream, "next", tries := AsyncMock(wraps=partition.stream.next))
    for seq in range(3000, end, end // 7):
        tries.reset_mock()
        reached = ends[await partition.search(last, seq) - 1]
        assert seq - 3000 <= reached <= seq and tries.await_count <= most


def test_uncovered_spans_agree_with_sets():
    def cells(spans):
        return [cell for span in spans for cell in range(*span)]

    for seed in range(200):
        ends = np.sort(np.random.default_rng(seed).integers(0, 40, (6, 2))).tolist()
        wanted, covered = [Span(*each) for each in ends[:3]], [Span(*each) for each in ends[3:]]
        assert cells(uncovered(wanted, covered)) == sorted(set(cells(wanted)) - set(cells(covered)))


async def test_chunks_of_no_file_are_removed_once_they_are_old(stores):
    link = stores[0].connection
    bucket = NatsStream(link, f"OBJ_{layout.FILES}")
    await stores[0].put_blob("kept", b"content")
    await bucket.put(Request(f"$O.{layout.FILES}.C.abandoned", b"chunk"))
    await Files(link).sweep()
    assert (await bucket.state())["messages"] == 3
    await Files(link).sweep(time.time() + 4000)
    assert ((await bucket.state())["messages"], await stores[1].blob("kept")) == (2, b"content")


async def test_the_buckets_are_ordinary_ones(stores):
    await stores[0].put_entry("streams", "s", {"model": "m"})
    await stores[0].put_blob("m/1", b"kernels")
    await stores[0].append([replace(eventful(), checkpoint={"verdict": "isolated"})])
    jetstream = stores[1].connection.client.jetstream()
    config, state = [await jetstream.key_value(name) for name in (layout.CONFIG, layout.STATE)]
    assert json.loads((await config.get("streams.s")).value) == {"model": "m"}
    assert json.loads((await state.get("checkpoint.a")).value)["checkpoint"] == {"verdict": "isolated"}
    assert (await (await jetstream.object_store(layout.FILES)).get("m/1")).data == b"kernels"


async def test_another_layout_and_a_lost_stream_are_refused(stores, nats):
    with pytest.raises(StorageError, match="have 8 partitions"):
        await JetStreamStore.open(StorageSettings(nats=nats, nats_partitions=3))
    marker = await layout.prepare(stores[0].connection)
    await layout.write_marker(stores[0].connection, marker | {"format": layout.FORMAT + 1})
    with pytest.raises(StorageError, match="Upgrade faultwave"):
        await opened(nats)
    await layout.write_marker(stores[0].connection, marker)
    await call(stores[0].connection, f"STREAM.DELETE.{layout.EVENTS}")
    with pytest.raises(StorageError, match="has lost the stream FAULTWAVE_EVENTS"):
        await opened(nats)


async def test_replicas_are_added_once_there_are_three_servers(tmp_path, monkeypatch, caplog):
    def replicas():
        return {stream["config"]["num_replicas"] for stream in streams_of(servers[0]).values()}

    async def grown():
        await (await opened(urls(servers))).close()
        return replicas() == {3}

    monkeypatch.setattr(layout, "_PEER_SECONDS", 0.5)
    with nats_servers(tmp_path, 2) as servers:
        await (await opened(urls(servers))).close()
        assert replicas() == {2} and "has 2 replicas" in caplog.text
        third = Server(tmp_path, "n2", free_ports(3), [each.route_port for each in servers])
        third.start()
        try:
            third.wait()
            await eventually(grown)
        finally:
            third.kill()
