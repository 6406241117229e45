"""Logs that are taken over together are read together, and each still gives exactly its own samples."""

import asyncio
import json
import time
from contextlib import ExitStack
from unittest.mock import AsyncMock

import numpy as np
import pytest

from service.settings import StorageSettings
from service.storage.interface import Batch, Block
from service.storage.jetstream.client import connection
from service.storage.jetstream.logs import read_ahead
from service.storage.jetstream.store import JetStreamStore

LOGS, ROWS, COMMITS = 20, 500, 24


def samples_of(number, start, end):
    return (np.arange(start, end) + number / 100)[:, None]


@pytest.fixture
async def store(nats, tmp_path, monkeypatch):
    """One partition, whose logs have had a commit each in turn."""
    store = await JetStreamStore.open(StorageSettings(data=tmp_path, nats=nats, nats_partitions=1))
    positions = [0] * LOGS
    for seq in range(0, COMMITS * ROWS, ROWS):
        batches = [
            Batch(
                log=str(number),
                expected=position,
                next_seq=seq + ROWS,
                keep_from=0,
                blocks=[Block(seq, samples_of(number, seq, seq + ROWS))],
            )
            for number, position in enumerate(positions)
        ]
        positions = [each.position for each in await store.append(batches)]
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 60)  # a page that came late would be asked for again
    store.connection.read_page = AsyncMock(wraps=store.connection.read_page)
    yield store
    await store.close()


async def check(store, number, start):
    found = np.vstack([block.samples async for block in store.samples(str(number), start)])
    np.testing.assert_array_equal(found, samples_of(number, start, COMMITS * ROWS))


def pages_asked_for(store):
    """How many were of the whole partition, and how many of one log."""
    subjects = [
        json.loads(each.args[0].data)["next_by_subj"] for each in store.connection.read_page.mock_calls
    ]
    store.connection.read_page.reset_mock()
    whole = sum(each.endswith("*") for each in subjects)
    return whole, len(subjects) - whole


def expecting(store, count):
    stack = ExitStack()
    for number in range(count):
        stack.enter_context(store.expecting(str(number)))
    return stack


async def test_a_partition_is_read_at_once_only_while_most_of_its_logs_are_expected(store):
    with expecting(store, LOGS - 1):
        await check(store, LOGS - 2, 0)
        assert pages_asked_for(store)[0] > 0
        await asyncio.gather(*(check(store, number, 6000) for number in range(LOGS - 2)))
        assert pages_asked_for(store) == (0, 0)
    with expecting(store, LOGS // 2):
        await check(store, 0, 6000)
    assert pages_asked_for(store) == (0, 1)


@pytest.mark.parametrize("most_bytes", [1, 1 << 30])
async def test_what_lies_before_and_after_the_part_that_was_read_ahead_is_read_too(
    store, monkeypatch, most_bytes
):
    monkeypatch.setattr(read_ahead, "_MOST_BYTES", most_bytes)
    with expecting(store, LOGS):
        await check(store, 5, 3000)
        assert pages_asked_for(store)[0] == (1 if most_bytes == 1 else 2)
        await asyncio.gather(*(check(store, number, 620 * number) for number in range(LOGS)))


async def test_a_pruning_after_the_reading_ahead_takes_nothing_away(store):
    with expecting(store, LOGS):
        await check(store, 5, 6000)
        await store.prune(time.time() + 1)
        await asyncio.gather(*(check(store, number, 1000) for number in range(LOGS)))
