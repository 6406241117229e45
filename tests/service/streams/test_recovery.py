"""Restarts, changes and kept recordings, each against a monitor that was never interrupted."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from faultwave import Monitor
from faultwave.kernels.signals import Channel
from service.errors import StorageError
from service.history.keeper import EnvelopeKeeper
from service.storage.interface import Block, StoredBlock
from service.storage.sqlite import SqliteStore
from service.streams.checkpoint import channel_keys
from service.streams.committer import Committer
from tests.cli import faultwave
from tests.service.support import (
    CHANNELS,
    binary,
    eventually,
    faulty,
    healthy,
    kinds,
    open_stream,
    problem,
    serving,
    small_kernels,
    until_ack,
)

FOR_EVER = 1e18


def longer(length):
    kernels = small_kernels()
    return replace(kernels, taps=np.resize(kernels.taps, (length, 3, 2)) * 11 / length, dwell=0.03 * length)


def estimates(replies):
    return np.array([row for each in replies if each["type"] == "estimates" for row in each["values"]], float)


def tracks(monitor):
    """Without past armed stretches: when those are forgotten depends on how samples are cut."""
    found, now = monitor.snapshot()["judge"]["tracks"], monitor.next_seq
    for track in found.values():
        track["armed"] = [(max(first, now), last) for first, last in track["armed"] if last >= now]
    return found


@pytest.mark.parametrize("open_store", ["sqlite", "nats"], indirect=True)
@pytest.mark.parametrize(("seed", "length"), [(0, 11), (1, 11), (2, 40), (3, 450)])
async def test_a_stream_recovered_after_every_commit_equals_an_unbroken_one(store, seed, length):
    random = np.random.default_rng(seed)
    channels = (replace(CHANNELS[0], jump=2.0), *CHANNELS[1:])
    kernels = replace(longer(length), channels=channels, crosstalk=np.array([[0, 0.4], [0.4, 0]]))
    samples = healthy(80 * length)
    for start in random.integers(0, len(samples), 8):
        samples[start : start + random.integers(8 * length), random.integers(1, 3)] += random.uniform(1, 9)
    for start, value in zip(random.integers(0, len(samples), 9), [np.nan, 50, 1e308] * 3, strict=True):
        samples[start : start + random.integers(1, 7), random.integers(3)] = value
    unbroken, expected = Monitor(kernels), []
    committer = Committer(store)
    for index, rows in enumerate(np.split(samples, np.unique(random.integers(1, len(samples), 70)))):
        stream = await open_stream(store, committer, kernels)
        expected += unbroken.skip({20: 2, 40: 10**12}.get(index, 0))
        result = unbroken.push(rows)
        expected += result.events
        stream.push(Block(result.seq, rows))
        await committer.flush()
        await EnvelopeKeeper(store, committer, dict).save([stream])
        stream.schedule_write()  # which lets go of the samples that were kept for the envelope
        await committer.flush()
        await store.prune(FOR_EVER)
        assert (stream.monitor.quality, stream.verdicts) == (unbroken.quality, unbroken.verdicts)
        if unbroken.quality != "blind":
            np.testing.assert_allclose(
                stream.audience.newest_estimates, result.estimates[-1], rtol=1e-9, atol=1e-9
            )
        ours, theirs = (tracks(each) for each in (stream.monitor, unbroken))
        for name, track in theirs.items():
            assert ours[name] == {**track, "peaks": pytest.approx(track["peaks"], rel=1e-9)}
    events = await stored_events(store)
    kept = sum([len(block.samples) async for block in store.samples("log")])
    assert events == [(each["kind"], each["seq"]) for each in expected]
    assert {"isolated", "blind", "cleared"} <= {kind for kind, _ in events}
    assert kept < len(samples)


@pytest.mark.parametrize("open_store", ["nats"], indirect=True)
@pytest.mark.parametrize("bad", [None, 9000])
async def test_a_node_takes_over_from_a_window_and_a_quarter_unless_values_were_bad(store, monkeypatch, bad):
    kernels, samples = longer(8400), healthy(25_000)
    samples[:12_000, 0] = 0  # at rest, which a monitor that began in the midst of it could take for a failure
    samples[24_000:, 1] += 30
    if bad:
        samples[bad, 2] = np.nan
    unbroken, committer, expected, read = Monitor(kernels), Committer(store), [], {}
    monkeypatch.setattr(store, "samples", reading := Mock(wraps=store.samples))
    stream = await open_stream(store, committer, kernels)
    for seq in range(0, len(samples), 500):
        result = unbroken.push(rows := samples[seq : seq + 500])
        expected += result.events
        stream.push(Block(seq, rows))
        await committer.flush()
        stream = await open_stream(store, committer, kernels)
        read[unbroken.next_seq] = unbroken.next_seq - reading.call_args.args[1]
        assert (stream.monitor.quality, stream.verdicts) == (unbroken.quality, unbroken.verdicts)
        if unbroken.quality != "blind":
            np.testing.assert_allclose(stream.audience.newest_estimates, result.estimates[-1], atol=1e-12)
        for name, track in tracks(unbroken).items():
            assert tracks(stream.monitor)[name] == {**track, "peaks": pytest.approx(track["peaks"], rel=1e-9)}
    assert await stored_events(store) == [(each["kind"], each["seq"]) for each in expected]
    assert expected[-1]["kind"] == "detected"
    long = [end for end, count in read.items() if count > 8400 + 2100]
    assert long == [] if bad is None else bad < long[0] < long[-1] <= bad + 8400 + 2500


async def stored_events(store):
    return [(each["kind"], each["seq"]) for each in await store.events(0, 1000)]


@pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)
async def test_a_channel_that_freezes_just_before_a_restart_is_found_as_in_an_unbroken_run(store):
    kernels, samples, committer = longer(450), healthy(1000), Committer(store)
    samples[897:, 1] = 0.25
    for rows in np.split(samples, [450, 900]):
        stream = await open_stream(store, committer, kernels)
        stream.push(Block(stream.next_seq, rows))
        await committer.flush()
    expected = [(each["kind"], each["seq"]) for each in Monitor(kernels).push(samples).events]
    assert await stored_events(store) == expected and expected[-1][0] == "blind"


@pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)
async def test_a_sample_that_the_store_has_lost_does_not_shift_the_window(store, monkeypatch):
    kernels, samples, committer = longer(450), healthy(910), Committer(store)
    stream = await open_stream(store, committer, kernels)
    stream.push(Block(0, samples[:900]))
    await committer.flush()

    async def with_a_hole(log, start):
        for first, end in ((start, 700), (701, 900)):
            yield StoredBlock(first, samples[first:end], channel_keys(kernels))

    monkeypatch.setattr(store, "samples", with_a_hole)
    found = (await open_stream(store, committer, kernels)).monitor.push(samples[900:]).estimates
    samples[700] = samples[699]
    np.testing.assert_allclose(found, Monitor(kernels).push(samples).estimates[900:], atol=1e-12)


async def test_huge_values_and_a_huge_jump_leave_no_trace_after_a_restart(tmp_path):
    samples = healthy(2000)
    samples[990:995] = [1.7e308, -1.7e308, 1e308]
    async with serving(tmp_path) as api:
        await api.put("/v1/models/m", content=longer(450).to_bytes())
        await api.put("/v1/streams/s", json={"model": "m"})
        async with api.socket("streams/s/ingest?reply=acks") as socket:
            await socket.send(binary(0, healthy(5)))
            await socket.send(binary(10**12, samples[:1000]))
            await until_ack(socket, 10**12 + 1000)
    async with serving(tmp_path) as api:
        found = estimates(await api.feed(samples[1000:]))
        assert len((await api.get("/v1/streams/s/samples")).text.splitlines()) == 1 + 2005
    np.testing.assert_allclose(
        found[444:], Monitor(longer(450)).push(samples[995:]).estimates[449:], atol=1e-9
    )


async def test_a_change_reuses_the_window_for_other_channels_and_more_taps(api):
    samples = healthy(150)
    await api.feed(samples[:100])
    wide = longer(40)
    other = replace(wide, channels=CHANNELS[:0:-1], taps=wide.taps[:, :0:-1], offsets=np.zeros(2))
    await api.put("/v1/models/m", content=other.to_bytes())
    found = estimates(await api.feed(samples[100:, :0:-1]))
    np.testing.assert_allclose(found, Monitor(other).push(samples[:, :0:-1]).estimates[100:], atol=1e-12)
    _, changed = await api.events()
    assert (
        changed.items()
        >= {"kind": "changed", "seq": 100, "model": "m", "thresholds": {"f": 1, "g": 1}}.items()
    )
    heading, *lines = (await api.get("/v1/streams/s/samples")).text.splitlines()
    assert heading == "t,c,b"
    np.testing.assert_array_equal(np.loadtxt(lines, delimiter=",")[:, 1:], samples[:, :0:-1])


async def test_a_new_channel_needs_a_new_window(api):
    await api.feed(healthy(50))
    await api.put("/v1/models/m", content=small_kernels((*CHANNELS, Channel(name="d"))).to_bytes())
    await api.feed(np.column_stack([healthy(20), np.zeros(20)]))
    _, _, blind, ready = await api.events()
    assert (blind["cause"], blind["ready_at"], ready["kind"], ready["seq"]) == (
        "kernels changed",
        60,
        "ready",
        60,
    )


async def test_a_change_keeps_the_verdicts_of_estimates_that_remain(api):
    await api.feed(faulty()[:100])
    status = (await api.put("/v1/streams/s", json={"model": "m", "thresholds": {"g": 2}})).json()
    assert status["verdicts"] == {"f": "isolated", "g": "normal"}
    await api.put("/v1/models/m", content=small_kernels(names=("h", "g")).to_bytes())
    assert (await api.read("streams/s"))["verdicts"] == {"h": "normal", "g": "normal"}
    assert await kinds(api) == ["ready", "detected", "isolated", "changed", "changed", "cleared"]


async def test_samples_that_come_during_a_change_get_the_new_kernels(tmp_path):
    store = SqliteStore(tmp_path)
    committer = Committer(store)
    stream = await open_stream(store, committer, small_kernels())
    stream.push(Block(0, np.tile([0, 0.5, 0], (20, 1))))
    stream.change(small_kernels(gain=4))
    stream.push(Block(20, np.array([[0, 0.5, 0]])))
    assert await stream.complete_change()
    events = [(each["kind"], each["seq"]) for each in await store.events(0, 10)]
    await store.close()
    assert (events, stream.stored_seq) == ([("ready", 10), ("changed", 20), ("detected", 20)], 21)


@pytest.mark.parametrize(("method", "kind"), [("PUT", "changed"), ("DELETE", "deleted")])
async def test_what_was_cut_short_is_completed_once_at_the_next_start(tmp_path, monkeypatch, method, kind):
    async def gone(*_):
        raise StorageError("The power failed.")

    with monkeypatch.context() as patch:
        async with serving(tmp_path) as api:
            await api.create()
            await api.feed(healthy(20))
            patch.setattr(SqliteStore, "append", gone)
            await api.request(method, "/v1/streams/s", json={"model": "m", "thresholds": {"g": 2}})
    for _ in range(2):
        async with serving(tmp_path) as api:
            assert await kinds(api) == ["ready", kind]


async def test_a_deletion_that_failed_is_recorded_before_the_name_is_used_again(api, monkeypatch):
    async def full(*_):
        raise StorageError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(SqliteStore, "append", full)
        problem(await api.delete("/v1/streams/s"), 503)
    await api.create()
    assert await kinds(api) == ["deleted"]


async def test_a_newer_checkpoint_is_refused(tmp_path):
    async with serving(tmp_path) as api:
        await api.create()
        await api.feed(healthy(20))
    with closing(sqlite3.connect(tmp_path / "faultwave.db")) as db, db:
        db.execute("""UPDATE heads SET checkpoint = '{"format": 99}'""")
    with pytest.raises(StorageError, match="format 99"):
        async with serving(tmp_path):
            pass


async def test_there_is_a_limit_to_streams(tmp_path):
    async with serving(tmp_path, max_streams=1) as api:
        await api.create()
        assert "--max-streams" in problem(await api.put("/v1/streams/t", json={"model": "m"}), 409)["detail"]
        assert (await api.put("/v1/streams/s", json={"model": "m", "thresholds": {"f": 2}})).is_success


async def test_an_alarm_keeps_the_samples_that_reproduce_it_for_a_set_time(tmp_path):
    async def pruned():
        return "\n12.0," not in (await api.get("/v1/streams/s/samples")).text

    async def expired():
        return (await api.get(path)).status_code == 404

    async with serving(tmp_path / "data", retention=0.1) as api:
        await api.create()
        for rows in (healthy(1000), faulty(), healthy(300), healthy(300), healthy(300)):
            await api.feed(rows)
        ready, _, alarm, _ = await api.events()
        await eventually(pruned)
        await api.delete("/v1/streams/s")
        path = f"/v1/alarms/{alarm['id']}/samples"
        recording = (await api.get(path)).text
        problem(await api.get(f"/v1/alarms/{ready['id']}/samples"), 404)
    assert float(recording.splitlines()[-1].split(",")[0]) == pytest.approx(alarm["t"] + 0.4, abs=0.02)
    kernels, table, events = (tmp_path / name for name in ("k.npz", "s.csv", "events.jsonl"))
    small_kernels().save(kernels)
    table.write_text(recording)
    assert faultwave("replay", kernels, table, "-o", tmp_path / "out.csv", "--events", events).code == 0
    [again] = [
        each for each in map(json.loads, events.read_text().splitlines()) if each["kind"] == "isolated"
    ]
    assert (again["t"], again["estimate"]) == pytest.approx((alarm["t"], alarm["estimate"]))
    async with serving(tmp_path / "data", alarm_retention=0.1) as api:
        await eventually(expired)
    with closing(sqlite3.connect(tmp_path / "data" / "faultwave.db")) as db:
        assert db.execute("SELECT count(*) FROM clipped").fetchone() == (0,)
