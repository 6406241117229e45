import json

import numpy as np
import pytest

from faultwave import FaultwaveError, Monitor
from service.alarms import reader, table
from service.alarms import table as tables
from service.alarms.table import AlarmTable, Snapshot
from service.storage.sqlite import SqliteStore
from tests.service.support import eventually, faulty, healthy, problem, serving, small_kernels


async def alarms(api, query=""):
    return (await api.read(f"alarms?{query}"))["alarms"]


async def act(api, alarm, action, **body):
    return (await api.post(f"/v1/alarms/{alarm['id']}/{action}", json=body)).raise_for_status().json()


def test_the_book_follows_the_monitor_through_snapshots(monkeypatch):
    monkeypatch.setattr(tables, "CLEARED_LIMIT", 10)
    random, monitor = np.random.default_rng(1), Monitor(small_kernels())
    whole, resumed, kinds = AlarmTable(Snapshot()), AlarmTable(Snapshot()), set()
    for _ in range(300):
        level = random.choice([0, 5, np.nan], 2, p=[0.6, 0.35, 0.05])
        for event in monitor.push(healthy(int(random.integers(3, 40))) + np.r_[0, level]).events:
            event = {"id": whole.position + 1, "stream": "s", "time": "", **event}
            assert whole.apply(event) == resumed.apply(event)
        resumed = AlarmTable(Snapshot.model_validate_json(resumed.snapshot().model_dump_json()))
        active = {(alarm.kind, alarm.name) for alarm in whole.active()}
        isolated = {name for name, verdict in monitor.verdicts.items() if verdict == "isolated"}
        assert {name for kind, name in active if kind == "isolated"} == isolated
        assert ("detected", None) not in active or "suspect" in monitor.verdicts.values()
        assert ("blind", None) not in active or monitor.quality == "blind"
        assert whole.alarms == resumed.alarms and len(whole.alarms) <= 10 + len(active) + 4  # 4 can wait
        kinds |= {kind for kind, _ in active}
    assert kinds == {"detected", "isolated", "blind"}


async def test_a_fault_needs_attention_until_it_has_cleared_and_is_acknowledged(api):
    await api.feed(faulty()[:110])
    (alarm,) = await alarms(api)
    (event,) = [event for event in await api.events() if event["kind"] == "isolated"]
    assert (alarm["id"], alarm["name"], alarm["active"]) == (event["id"], "f", True)
    assert "Fault f confirmed on s" in alarm["summary"]
    (detection,) = await alarms(api, "state=cleared")
    assert (detection["kind"], detection["ended_by"]) == ("detected", "isolated")
    await api.feed(healthy(90))
    assert [each["active"] for each in await alarms(api)] == [False]
    seen = await act(api, alarm, "acknowledge", by="Operator 1", comment="Seen")
    assert (seen["acknowledged_by"], seen["acknowledged_comment"]) == ("Operator 1", "Seen")
    assert await act(api, alarm, "acknowledge", by="Operator 2") == seen
    assert await alarms(api) == await alarms(api, "state=all&stream=other") == []
    assert (
        await alarms(api, "state=all&acknowledged=true") == await alarms(api, "state=all&limit=1") == [seen]
    )
    assert await alarms(api, f"state=all&before={alarm['id']}") == [detection]
    assert await alarms(api, "state=all&kind=detected") == [detection]


async def test_a_shelf_holds_an_alarm_that_comes_back_and_then_ends(api):
    await api.feed(faulty())
    (first,) = await alarms(api)
    await act(api, first, "shelve", seconds=1000, by="Operator 1")
    await api.feed(faulty())
    await api.feed(faulty()[:110])
    assert await alarms(api) == []
    (back,) = await alarms(api, "state=active")
    assert back["id"] > first["id"] and back["shelved_by"] == "Operator 1"
    assert not (await act(api, back, "unshelve"))["shelved"]
    assert [alarm["id"] for alarm in await alarms(api)] == [back["id"], first["id"]]
    await act(api, back, "shelve", seconds=0.05)
    await eventually(lambda: alarms(api))
    assert (await api.events())[-1]["cause"] == "expired"


async def test_bodies_are_optional_and_checked(api):
    await api.feed(faulty())
    path = f"/v1/alarms/{(await alarms(api))[0]['id']}"
    for body in ('{"seconds": 0}', '{"seconds": 1e300}', '{"second": 5}', "{", b"\xff"):
        problem(await api.post(f"{path}/shelve", content=body), 422)
    problem(await api.post("/v1/alarms/999/acknowledge"), 404)
    assert (await api.post(f"{path}/acknowledge")).json()["acknowledged"]
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert (await api.post(f"{path}/shelve", content='{"seconds": 9}', headers=form)).json()["shelved"]


async def test_silence_and_blindness_are_alarms(tmp_path):
    async with serving(tmp_path, stale_after=0.1) as api:
        await api.create()
        await api.feed(np.r_[healthy(20), np.full((9, 3), np.nan)])
        await eventually(lambda: alarms(api, "kind=stale"))
        raised = await alarms(api, "state=active")
        assert [alarm["kind"] for alarm in raised] == ["stale", "blind"]
        await api.feed(healthy(20))
        assert [(await api.read(f"alarms/{each['id']}"))["ended_by"] for each in raised] == [
            "resumed",
            "ready",
        ]


async def test_no_alarm_outlives_its_stream(api):
    await api.feed(faulty()[:110])
    await act(api, (await alarms(api))[0], "shelve")
    await api.delete("/v1/streams/s")
    assert await alarms(api, "state=active") == await alarms(api) == []
    await api.create()
    await api.feed(faulty()[:110])
    assert [alarm["name"] for alarm in await alarms(api)] == ["f"]


@pytest.mark.parametrize(
    ("names", "thresholds", "expected"),
    [("fg", {"g": 2}, ["f"]), ("fg", {"f": 100}, []), ("fg", {"f": 0}, []), ("hg", {}, ["h"])],
)
async def test_alarms_agree_with_the_verdicts_after_a_change(api, names, thresholds, expected):
    await api.feed(faulty()[:110])
    await api.put("/v1/models/other", content=small_kernels(names=names).to_bytes())
    (await api.put("/v1/streams/s", json={"model": "other", "thresholds": thresholds})).raise_for_status()
    await api.feed(faulty()[50:120])
    assert [alarm["name"] for alarm in await alarms(api, "state=active")] == expected


async def test_a_fault_that_ends_during_a_restart_clears(tmp_path):
    async with serving(tmp_path) as api:
        await api.create()
        await api.feed(faulty()[:110])
    async with serving(tmp_path) as api:
        assert await alarms(api, "state=active&kind=isolated")
        await api.feed(healthy(90))
        assert await alarms(api, "state=active") == []


async def test_a_restart_gives_the_same_list_whatever_became_of_the_snapshot(tmp_path, monkeypatch):
    async def swap(content):
        store = SqliteStore(tmp_path)
        old = await store.blob("alarms")
        await store.put_blob("alarms", content)
        await store.close()
        return old

    monkeypatch.setattr(reader, "SNAPSHOT_EVERY", 3)
    async with serving(tmp_path) as api:
        await api.create()
        await api.feed(faulty())
        (alarm,) = await alarms(api)
        await act(api, alarm, "acknowledge", comment="Seen")
        alarm = await act(api, alarm, "shelve")
    for _ in ("whole", "damaged"):
        async with serving(tmp_path) as api:
            assert await api.read(f"alarms/{alarm['id']}") == alarm
        assert json.loads(await swap(b"{"))["position"] > 0
    await swap(json.dumps({"format": table.FORMAT + 1}).encode())
    with pytest.raises(FaultwaveError, match="newer"):
        async with serving(tmp_path):
            pass
