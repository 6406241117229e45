"""The ingest protocol without a socket. The tests decide when a commit happens."""

import json

import numpy as np
import pytest

from service.errors import Conflict, StorageError
from service.storage.interface import Batch
from service.storage.sqlite import SqliteStore
from service.streams.committer import Committer
from service.streams.connections import listener
from service.streams.connections.listener import EventCursor, Listener
from service.streams.connections.producer import REPLIES, Producer
from tests.service.support import binary, faulty, healthy, open_stream, small_kernels


class Rig:
    def __init__(self, store, committer, stream):
        self.store, self.committer, self.stream = store, committer, stream
        self.producer = Producer("one", frozenset(REPLIES))
        self.stream.attach(self.producer)
        self.replies()

    def replies(self):
        return [json.loads(message) for message in self.producer.outgoing()]

    def send(self, seq, samples):
        list(self.stream.receive(self.producer, binary(seq, samples)))
        return self.replies()

    async def resend(self, seq, samples):
        for reading in self.stream.receive(self.producer, binary(seq, samples)):
            if reading:
                await reading
        return self.replies()

    async def commit(self):
        await self.committer.flush()
        return self.replies()


@pytest.fixture
async def rig(tmp_path):
    store = SqliteStore(tmp_path)
    committer = Committer(store)
    rig = Rig(store, committer, await open_stream(store, committer, small_kernels()))
    rig.send(0, healthy(20))
    await rig.commit()
    yield rig
    await store.close()


async def test_estimates_come_at_once_and_the_ack_after_the_commit(rig):
    assert [message["type"] for message in rig.send(20, healthy(5))] == ["estimates"]
    assert await rig.commit() == [{"type": "ack", "next_seq": 25}]
    assert (await rig.store.head("log")).next_seq == 25


async def test_nobody_hears_of_an_event_until_it_is_stored(rig, monkeypatch):
    async def full(_):
        raise StorageError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(rig.store, "append", full)
        assert rig.send(20, faulty()[:100]) == []
        assert await rig.commit() == []
    assert (rig.committer.failure, rig.stream.verdicts["f"]) == ("The disk is full.", "normal")
    replies = await rig.commit()
    assert [each.get("kind", each["type"]) for each in replies] == [
        "detected",
        "isolated",
        "estimates",
        "ack",
    ]
    assert (rig.committer.failure, rig.stream.verdicts["f"]) == (None, "isolated")
    assert sum([len(block.samples) async for block in rig.store.samples("log")]) == 120


async def test_rows_already_seen_are_dropped_whether_stored_or_not(rig):
    rows = np.concatenate([healthy(20), healthy(9)])
    rows[21, 1] = np.nan
    assert await rig.resend(5, rows[5:20]) == [{"type": "ack", "next_seq": 20}]
    [reply] = await rig.resend(18, rows[18:23])
    assert (reply["seq"], len(reply["values"]), rig.stream.next_seq) == (20, 3, 23)
    assert await rig.resend(19, rows[19:23]) == []
    [reply] = await rig.resend(0, rows)
    assert (reply["seq"], rig.stream.next_seq) == (23, 29)
    rows[25, 2] += 1e-12
    [reply] = await rig.resend(0, rows)
    assert (reply["code"], "row at seq 25 differs" in reply["message"]) == ("seq_conflict", True)


async def test_a_run_of_resent_frames_costs_one_read(rig, monkeypatch):
    reads, samples = [], rig.store.samples
    monkeypatch.setattr(rig.store, "samples", lambda *where: reads.append(where) or samples(*where))
    for seq, row in enumerate(healthy(20)):
        assert await rig.resend(seq, row) == [{"type": "ack", "next_seq": 20}]
    assert len(reads) == 1


async def test_rows_that_are_no_longer_kept_are_no_resend(rig):
    for seq in range(20, 8020, 2000):
        rig.send(seq, healthy(2000))
        await rig.commit()
    await rig.store.prune(float("inf"))
    assert (await anext(rig.store.samples("log"))).seq > 0
    [reply] = await rig.resend(0, healthy(20))
    assert (reply["code"], "no longer kept" in reply["message"]) == ("seq_conflict", True)


async def test_a_jump_is_a_gap(rig):
    rig.send(10**12, healthy(2))
    blind, estimates, ack = await rig.commit()
    assert blind["kind"] == "blind"
    assert (estimates["seq"], estimates["values"], estimates["quality"]) == (
        10**12,
        [None] * 2,
        ["blind"] * 2,
    )
    assert ack["next_seq"] == 10**12 + 2


async def test_a_long_frame_is_answered_in_messages_that_any_client_takes(rig):
    list(rig.stream.receive(rig.producer, binary(20, healthy(30_000))))
    texts = list(rig.producer.outgoing())
    assert max(map(len, texts)) < 2**20
    assert sum(len(json.loads(text)["values"]) for text in texts) == 30_000


async def test_only_the_same_producer_takes_over(rig):
    for identity in ("", "two"):
        with pytest.raises(Conflict):
            rig.stream.attach(Producer(identity))
    rig.stream.attach(Producer("one"))
    rig.send(20, healthy(1))
    assert (rig.producer.farewell.code, rig.stream.next_seq) == ("superseded", 20)


async def test_a_superseded_writer_drops_its_producer_and_follows_the_log(rig):
    await rig.store.append([Batch(log="log", expected=(await rig.store.head("log")).position, next_seq=70)])
    rig.send(20, healthy(1))
    assert await rig.commit() == []
    assert (rig.producer.farewell.code, rig.stream.next_seq) == ("superseded", 70)


async def test_a_slow_listener_is_told_of_lost_estimates_and_loses_no_event(rig, monkeypatch):
    monkeypatch.setattr(listener, "BACKLOG_LIMIT", 5000)
    slow = Listener(EventCursor(rig.store, 0, "s"), every=1)
    rig.stream.known.listeners.add(slow)
    for seq, sample in enumerate(faulty(), 20):
        rig.send(seq, sample)
    await rig.commit()
    heard = [json.loads(message) async for message in slow.outgoing()]
    assert [each["id"] for each in heard if "id" in each] == [e["id"] for e in await rig.store.events(0, 99)]
    assert heard[-1]["type"] == "dropped"
    assert heard[-1]["count"] + sum(len(each.get("values", [])) for each in heard) == 200
