"""Faults that grow, and streams that flap."""

import json

import numpy as np
import pytest

from service.alarms import table as tables
from service.alarms.table import AlarmTable, Snapshot
from tests.leaking_line import END, LEAK, PLACE, line_kernels, lost_by, working_day
from tests.nats_servers import nats_servers, urls
from tests.service.alarms.test_alarms import act, alarms
from tests.service.support import eventually, faulty, healthy, problem, serving
from tests.service.webhooks import at_least, receiver


def leaking(size):
    return healthy(60) + np.array([0, size, 0])


def tell(table, kind, **fields):
    event = {"id": table.position + 1, "stream": "s", "time": "", "seq": 0, "t": 0, "kind": kind}
    return table.apply(event | fields)


def come_and_go(table, size):
    tell(table, "detected", suspects=["f"])
    tell(table, "isolated", name="f", estimate=size, threshold=1)
    tell(table, "cleared", name="f")
    tell(table, "blind", cause="missing")
    tell(table, "ready")


def waiting(table):
    return sorted((each for each in table.alarms.values() if each.needs_attention), key=lambda each: each.id)


async def test_a_rupture_after_an_acknowledged_and_shelved_seep_asks_again(tmp_path):
    async with receiver() as hook, serving(tmp_path, webhook=[hook.url]) as api:
        await api.create()
        await api.feed(faulty()[:110])
        (seep,) = await alarms(api)
        await act(api, seep, "acknowledge", by="Day")
        await act(api, seep, "shelve")
        await api.feed(leaking(50))
        (rupture,) = await alarms(api)
        assert (rupture["id"], rupture["acknowledged"], rupture["shelved"]) == (seep["id"], False, False)
        assert "has grown" in rupture["summary"] and rupture["details"]["estimate"] > 40
        body = (await at_least(6, hook.bodies))[5]
        assert (body["change"], body["event"]["id"]) == ("escalated", rupture["escalated_id"])
        path = f"alarms/{rupture['escalated_id']}"
        assert await api.read(path) == rupture
        assert (await api.get(f"/v1/{path}/samples")).text.startswith("t,a,b,c")
        plots = [await api.read(f"{each}/plot") for each in (f"alarms/{seep['id']}", path)]
        assert [round(each["moment"]["estimates"]["f"]) for each in plots] == [5, 50]
        assert plots[0]["alarm"]["details"] == seep["details"]
    async with serving(tmp_path) as api:
        assert not (await alarms(api))[0]["acknowledged"]
        assert (await act(api, seep, "acknowledge", by="Night"))["acknowledged_by"] == "Night"


def test_a_second_detection_asks_again_and_a_late_acknowledgement_does_not_answer_it():
    table = AlarmTable(Snapshot())
    tell(table, "detected", suspects=["f"])
    tell(table, "acknowledged", alarm=1)
    (change,) = tell(table, "detected", suspects=["g"])
    assert (change.what, change.alarm.id, change.alarm.details) == ("raised", 1, {"suspects": ["g"]})
    assert tell(table, "acknowledged", alarm=1, escalations=0) == []
    tell(table, "cleared")
    assert [each.id for each in waiting(table)] == [1]


def test_flapping_is_counted_and_pushes_out_no_fault():
    table = AlarmTable(Snapshot())
    tell(table, "isolated", stream="other", name="f", estimate=2, threshold=1)
    tell(table, "cleared", stream="other", name="f")
    for turn in range(tables.CLEARED_LIMIT):
        come_and_go(table, -90 if turn == 7 else 3)
    other, fault, blind = waiting(table)
    assert (other.id, other.repeats, fault.id, blind.kind) == (1, 0, 4, "blind")
    assert fault.repeats == blind.repeats == tables.CLEARED_LIMIT - 1
    assert fault.largest_repeat.estimate == -90
    assert len(table.alarms) == tables.CLEARED_LIMIT + 3
    tell(table, "acknowledged", alarm=fault.last_repeat.id)
    come_and_go(table, 3)
    assert [(each.kind, each.repeats) for each in waiting(table)][2:] == [("isolated", 0)]


def test_the_repeats_in_a_snapshot_of_format_1_are_counted():
    common = {"stream": "s", "kind": "stale", "name": None, "summary": "", "time": "", "seq": 0, "t": 0}
    old = [common | {"id": id, "details": {}, "active": False, "ended_by": "resumed"} for id in (1, 3, 5)]
    table = AlarmTable(Snapshot.model_validate_json(json.dumps({"format": 1, "position": 6, "alarms": old})))
    assert [(each.id, each.repeats) for each in waiting(table)] == [(1, 2)]
    assert AlarmTable(table.snapshot()).alarms == table.alarms and len(table.alarms) == 3


async def test_a_forgotten_repeat_can_still_be_acknowledged(api, monkeypatch):
    monkeypatch.setattr(tables, "CLEARED_LIMIT", 2)
    await api.feed(np.tile(faulty(), (5, 1)))
    first, second, *_ = [event for event in await api.events() if event["kind"] == "isolated"]
    assert [(each["id"], each["repeats"]) for each in await alarms(api)] == [(first["id"], 4)]
    problem(await api.get(f"/v1/alarms/{second['id'] + 1}"), 404)
    seen = await act(api, second, "acknowledge")
    assert (seen["id"], seen["acknowledged"], await alarms(api)) == (first["id"], True, [])


async def check_present_figures(feeder, reader):
    (await feeder.put("/v1/models/m", content=line_kernels().to_bytes())).raise_for_status()
    (await feeder.put("/v1/streams/s", json={"model": "m"})).raise_for_status()
    await feeder.feed(working_day()[:END])
    (alarm,) = await eventually(lambda: alarms(reader, "kind=isolated"))
    present = alarm["present"]
    assert present["estimate"] == pytest.approx(LEAK, rel=0.05)
    assert present["ratios"]["position"]["low"] < PLACE < present["ratios"]["position"]["high"]
    assert present["totals"]["lost_volume"] == pytest.approx(lost_by(END), rel=0.02)
    assert present["units"]["position"] == "m"
    await feeder.feed(np.full((20, 4), np.nan))
    assert (await reader.read(f"alarms/{alarm['id']}"))["present"] is None


async def test_an_active_alarm_shows_the_present_size_place_and_volume(api):
    await api.delete("/v1/streams/s")
    await check_present_figures(api, api)


async def test_so_does_another_node_of_a_cluster(tmp_path):
    with nats_servers(tmp_path, 1) as servers:
        async with (
            serving(tmp_path / "a", nats=urls(servers)) as feeder,
            serving(tmp_path / "b", nats=urls(servers)) as reader,
        ):
            await check_present_figures(feeder, reader)
