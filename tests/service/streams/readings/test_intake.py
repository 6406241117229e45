import asyncio
import gzip
import json
import sys
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from faultwave import BlockingClient
from service.errors import StorageError
from service.storage.sqlite import SqliteStore
from service.streams.readings import feed, intake
from tests.service.support import (
    CHANNELS,
    binary,
    eventually,
    faulty,
    healthy,
    kinds,
    problem,
    receive,
    serving,
    small_kernels,
)
from tests.service.tags import START, post, stored_rows, tags_of


async def set_wait(api, wait):
    return (await api.put("/v1/streams/s", json={"model": "m", "wait": wait})).raise_for_status().json()


async def test_readings_become_dated_rows_events_and_alarms(api, tmp_path):
    assert (await api.read("streams/s"))["wait"] == 5
    assert (await set_wait(api, 0.1))["wait"] == 0.1
    receipt = await post(api, tags_of(faulty()))
    assert (receipt["accepted"], receipt["refused"], receipt["next_seq"]) == (600, {}, 190)
    np.testing.assert_array_equal(await stored_rows(api), faulty()[:190])
    events = await api.events()
    assert [each["kind"] for each in events] == ["ready", "detected", "isolated", "cleared"]
    for each in events:
        assert datetime.fromisoformat(each["sample_time"]).timestamp() == pytest.approx(
            START + each["t"], abs=1e-4
        )
    alarm = await eventually(lambda: confirmed(api))
    assert alarm["sample_time"] == events[2]["sample_time"] != alarm["time"]
    lines = (await api.get(f"/v1/alarms/{alarm['id']}/samples")).text.splitlines()
    assert lines[0] == "t,a,b,c,sample_time"
    assert any(line.startswith(f"{alarm['t']}") and line.endswith(alarm["sample_time"]) for line in lines)
    (tmp_path / "alarm.csv").write_text("\n".join(lines))
    small_kernels().save(tmp_path / "small.npz")
    replay = await asyncio.create_subprocess_exec(
        Path(sys.executable).with_name("faultwave"),
        "replay",
        "small.npz",
        "alarm.csv",
        "--json",
        "-o",
        "out.csv",
        cwd=tmp_path,
        stdout=asyncio.subprocess.PIPE,
    )
    assert "isolated" in [each["kind"] for each in json.loads((await replay.communicate())[0])["events"]]
    tag = (await api.read("streams/s"))["readings"]["tags"]["b"]
    assert (tag["value"], tag["rate"]) == (faulty()[-1, 1], pytest.approx(100, rel=1e-3))
    assert tag["age"] == pytest.approx(datetime.now(UTC).timestamp() - START, abs=60)


async def confirmed(api):
    return next((each for each in (await api.read("alarms"))["alarms"] if each["kind"] == "isolated"), None)


async def test_each_bad_reading_is_refused_with_its_cause_and_the_others_go_on(api):
    await set_wait(api, 0.1)
    readings = tags_of(healthy(100))
    await post(api, readings[:150])
    good = readings[150]
    malformed = [7, {"tag": "a"}, good | {"value": "x"}, good | {"time": "2026-03-01T08:00:00"}]
    malformed += [good | {"quality": "purple"}, good | {"time": True}, good | {"value": 10**400}]
    bad = [readings[0], readings[149], good | {"time": START * 1000}, good | {"tag": "\ud800"}, *malformed]
    receipt = await post(api, bad + readings[150:])
    refused = {"late": 1, "repeated": 1, "ahead": 1, "unknown_tag": 1, "malformed": 7}
    assert (receipt["accepted"], receipt["refused"]) == (150, refused)
    assert {each["cause"] for each in receipt["problems"]} == refused.keys()
    np.testing.assert_array_equal(await stored_rows(api), healthy(100)[:90])
    assert (await api.read("streams/s"))["readings"]["refused"] == refused | {"crowded": 0}
    metrics = (await api.get("/metrics")).text
    assert 'faultwave_readings_refused_total{cause="malformed",stream="s"} 7.0' in metrics
    assert 'faultwave_tag_rate_hertz{channel="a",stream="s"}' in metrics
    for body, status in [
        (b"[", 422),
        (b'{"readings": 1}', 422),
        (json.dumps({"readings": [0] * 50_001}), 413),
    ]:
        problem(await api.post("/v1/streams/s/readings", content=body), status)
    packed = {"content": gzip.compress(bytes(17 << 20), 1), "headers": {"Content-Encoding": "gzip"}}
    assert "Unpacked" in problem(await api.post("/v1/streams/s/readings", **packed), 413)["detail"]


async def test_null_and_bad_qualities_are_missing_and_zero_depends_on_the_tag(api):
    await set_wait(api, 0)
    readings = [each | {"quality": 192 if each["tag"] == "a" else 0} for each in tags_of(healthy(10))]
    readings[15]["quality"], readings[19]["quality"], readings[23]["value"] = 0, "Uncertain", None
    await post(api, readings[:15])
    await post(api, readings[15:])
    assert np.argwhere(np.isnan(await stored_rows(api))).tolist() == [[5, 0], [6, 1], [7, 2]]


async def test_sources_post_at_once_and_a_change_of_model_keeps_what_waits(api):
    await set_wait(api, 0.5)
    readings = tags_of(healthy(200))
    for first in range(0, 600, 60):
        await asyncio.gather(*(post(api, readings[first + k : first + 60 : 3]) for k in range(3)))
        if first == 300:
            await api.put("/v1/models/m", content=small_kernels(CHANNELS[::-1]).to_bytes())
    np.testing.assert_array_equal(await stored_rows(api), healthy(200)[:150, ::-1])
    other_unit = (replace(CHANNELS[0], unit="bar"), *CHANNELS[1:])
    await api.put("/v1/models/m", content=small_kernels(other_unit).to_bytes())
    tags = (await api.read("streams/s"))["readings"]["tags"]
    assert [tag is None for tag in tags.values()] == [True, False, False]


async def test_rows_and_readings_take_turns_with_a_gap_and_a_wrong_clock_can_be_undone(api):
    await set_wait(api, 0)
    async with api.socket("streams/s/ingest?reply=acks") as socket:
        await receive(socket)
        await socket.send(binary(0, healthy(50)))
        await receive(socket)
        refusal = await api.post("/v1/streams/s/readings", json={"readings": tags_of(healthy(5))})
        assert problem(refusal, 409)["code"] == "takes_rows"
    await eventually(lambda: disconnected(api))
    await post(api, tags_of(healthy(50), START + 3600))
    async with api.socket("streams/s/ingest?reply=acks") as socket:
        await socket.send(binary((await receive(socket))["next_seq"], healthy(5)))
        assert (await receive(socket))["code"] == "takes_readings"
    assert (await post(api, tags_of(healthy(50))))["refused"] == {"late": 150}
    assert (await api.delete("/v1/streams/s/readings")).status_code == 204
    assert (await post(api, tags_of(healthy(50))))["accepted"] == 150
    assert await kinds(api) == ["ready", "blind", "ready", "blind", "ready"]
    assert (await api.events())[-1]["sample_time"].startswith("2026-03-01T08:00:00")


async def disconnected(api):
    return not (await api.read("streams/s"))["connected"]


async def test_a_stream_whose_readings_are_all_refused_goes_stale_and_says_so(tmp_path):
    async with serving(tmp_path, stale_after=0.5) as api:
        await api.create()
        await set_wait(api, 0)
        await post(api, tags_of(healthy(50)))

        async def alarmed():
            await post(api, tags_of(healthy(2), START - 100))
            return [each for each in await api.events() if each["kind"] == "stale" and each["seq"]]

        assert (await eventually(alarmed))[0]["cause"] == "readings refused"
        await post(api, tags_of(healthy(50), START + 1000))
        assert (await kinds(api))[-3:] == ["resumed", "blind", "ready"]  # an outage is a gap, and no splice


async def test_nothing_is_acknowledged_while_the_store_fails(api, monkeypatch):
    async def failing(self, batches):
        raise StorageError("The disk is gone.")

    with monkeypatch.context() as patch:
        patch.setattr(SqliteStore, "append", failing)
        refusal = await api.post("/v1/streams/s/readings", json={"readings": tags_of(healthy(5))})
        assert problem(refusal, 503)["code"] == "storage_failed"

    async def ready():
        return (await api.get("/readyz")).is_success

    await eventually(ready)
    await post(api, tags_of(healthy(5)))
    assert (await api.read("streams/s"))["readings"]["waiting"] == 15


async def test_the_readings_kept_and_the_rows_from_one_body_are_limited(api, monkeypatch):
    monkeypatch.setattr(feed, "READINGS_KEPT", 100)
    monkeypatch.setattr(intake, "ROWS_FROM_BODY", 1000)
    receipt = await post(api, tags_of(healthy(100)))
    waiting = (await api.read("streams/s"))["readings"]["waiting"]
    assert waiting == 300 - receipt["refused"]["crowded"] <= 100
    receipt = await post(api, tags_of(healthy(4000), START + 1))
    assert receipt["next_seq"] == 3600
    assert len(await stored_rows(api)) == 3600 - receipt["skipped_rows"] < 2100
    assert "blind" in await kinds(api)


async def test_the_client_sends_datetimes_and_numpy_values(api):
    def send():
        with BlockingClient(str(api.base_url)) as client:
            assert client.put_stream("s", "m", wait=2)["wait"] == 2
            moment = datetime.fromtimestamp(START, UTC)
            return client.send_readings("s", [{"tag": "a", "time": moment, "value": np.float32(1.5)}])

    assert (await asyncio.to_thread(send))["accepted"] == 1
    tag = (await api.read("streams/s"))["readings"]["tags"]["a"]
    assert (tag["time"], tag["value"]) == ("2026-03-01T08:00:00.000Z", 1.5)
