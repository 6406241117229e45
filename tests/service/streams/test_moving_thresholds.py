"""A pipeline with the marching estimator in the service, held against one unbroken monitor."""

import asyncio
import json
import sys

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from faultwave import Client, Monitor, Result
from faultwave.estimators.protocol import Details
from service.protocol import messages
from tests.leaking_line import COUNT, END, GAIN, GAP, MODEL, ONSET, line_kernels, lost_by, working_day
from tests.nats_servers import nats_servers, streams_of, urls
from tests.service.processes import Service
from tests.service.support import Api, in_own_task, receive, serving
from tests.service.webhooks import changes, receiver

DAY = working_day()
OLD_LEAK = END - 101  # its onset is long out of the estimator's memory
needs_signals = pytest.mark.skipif(sys.platform != "linux", reason="needs signals")


@pytest.fixture(scope="module")
def unbroken():
    return Monitor(line_kernels()).push(DAY)


async def create(api, content=None):
    (await api.put("/v1/models/m?wait=true", content=content or line_kernels().to_bytes())).raise_for_status()
    (await api.put("/v1/streams/s", json={"model": "m"})).raise_for_status()


def monitors_own(events):
    return [
        {key: x for key, x in each.items() if key not in ("id", "stream", "time", "context")}
        for each in events
    ]


def check_messages(replies, unbroken, end=COUNT):
    for key, name, blank in (
        ("values", "estimates", [None]),
        ("thresholds", "thresholds", [None]),
        ("totals", "totals", [None, None]),
    ):
        rows = [row or blank for each in replies if each["type"] == "estimates" for row in each[key]]
        np.testing.assert_array_equal(np.array(rows, float), getattr(unbroken, name)[:end])
    places = [row[0] or [None] * 3 for each in replies for row in each.get("ratios", ()) if "values" in each]
    np.testing.assert_array_equal(np.array(places, float), unbroken.ratios[:end, 0])


def check_status(status, unbroken, seq):
    def known(names, row):
        return {name: x for name, x in zip(names, row.tolist(), strict=True) if not np.isnan(x)}

    last, kernels = seq - 1, line_kernels()
    assert status["next_seq"] == seq
    assert status["estimates"]["leak"] == known(["leak"], unbroken.estimates[last]).get("leak")
    assert status["present_thresholds"]["leak"] == known(["leak"], unbroken.thresholds[last]).get("leak")
    assert status["totals"] == known(kernels.total_names, unbroken.totals[last])
    assert status["ratios"].get("position", {}) == known(["value", "low", "high"], unbroken.ratios[last, 0])
    assert status["disagreeing"] == (GAIN.start + 100 < seq < GAIN.stop)


def test_the_day_has_every_kind_of_event_and_the_true_volume(unbroken):
    kinds = "ready detected isolated cleared blind ready disagreement agreement"
    assert [each["kind"] for each in unbroken.events] == kinds.split()
    assert unbroken.events[3]["totals"]["lost_volume"] == pytest.approx(lost_by(END), rel=0.02)


@needs_signals
@pytest.mark.parametrize("upload", ["model file", "kernel file"])
async def test_kills_change_no_event_and_no_figure(tmp_path, unbroken, upload):
    cuts = [ONSET - 51, ONSET + 37, END + 30, GAP.start + 21] if upload == "model file" else []
    cuts = cuts or [OLD_LEAK, GAP.stop + 13, GAIN.start + 203]
    service, replies = Service(tmp_path), []
    try:
        await service.start()
        async with Api(service.url) as api:
            await create(api, MODEL if upload == "model file" else None)
        for piece in np.split(DAY, cuts):
            async with Api(service.url) as api:
                replies += await api.feed(piece)
                seq = (await api.read("streams/s"))["next_seq"]
            if seq < COUNT:
                await service.kill()
                await service.start()
            async with Api(service.url) as api:
                check_status(await api.read("streams/s"), unbroken, seq)
                events = await api.events()
    finally:
        await service.kill()
    assert monitors_own(events) == unbroken.events
    check_messages(replies, unbroken)


@needs_signals
async def test_a_node_and_the_nats_leader_are_killed_during_a_leak(tmp_path, unbroken):
    with nats_servers(tmp_path / "nats", 3) as servers:
        a, b = nodes = [Service(tmp_path / name, "--nats", urls(servers)) for name in "ab"]
        try:
            await asyncio.gather(a.start(), b.start())
            async with Api(a.url) as api:
                await create(api)
                await api.feed(DAY[:1801])
            await a.kill()
            async with Client(b.url, timeout=3, wait=True) as client, client.producer("s") as producer:
                await producer.send(DAY[1801:OLD_LEAK])
                await producer.flush()
                busiest = max(streams_of(servers[0]).values(), key=lambda each: each["state"]["messages"])
                next(each for each in servers if each.name == busiest["cluster"]["leader"]).kill()
                await producer.send(DAY[OLD_LEAK:])
                await producer.flush()
            async with Api(b.url) as api:
                assert monitors_own(await api.events()) == unbroken.events
        finally:
            await asyncio.gather(*(node.kill() for node in nodes if node.process))


async def test_another_node_has_the_same_figures_while_the_owner_runs_and_after(tmp_path, nats, unbroken):
    async with in_own_task(serving(tmp_path, nats=nats)) as b:
        async with in_own_task(serving(tmp_path, nats=nats)) as a:
            await create(a)
            async with b.socket("streams/s/watch") as socket:
                hello, heard = await receive(socket), []
                await a.feed(DAY[:OLD_LEAK])
                while sum(len(each.get("values", ())) for each in heard) < OLD_LEAK:
                    heard.append(await receive(socket))
            check_status(await b.read("streams/s"), unbroken, OLD_LEAK)
        check_status(await b.read("streams/s"), unbroken, OLD_LEAK)
    check_messages(heard, unbroken, OLD_LEAK)
    assert (hello["thresholds_move"], hello["totals"]) == (True, ["lost_volume", "leak_duration"])
    assert hello["units"] == {"leak": "m3/h", "position": "m", "lost_volume": "m3", "leak_duration": "s"}


async def test_a_new_threshold_during_a_leak_keeps_its_volume(tmp_path, unbroken):
    async with serving(tmp_path) as api:
        await create(api)
        await api.feed(DAY[:1801])
        status = (await api.put("/v1/streams/s", json={"model": "m", "thresholds": {"leak": 2}})).json()
        check_status(status, unbroken, 1801)
        await api.feed(DAY[1801:OLD_LEAK])
        status = await api.read("streams/s")
        assert [each["kind"] for each in await api.events()] == ["ready", "detected", "isolated", "changed"]
        scrape = (await api.get("/metrics")).text
    assert status["totals"]["lost_volume"] == pytest.approx(unbroken.totals[OLD_LEAK - 1, 0], rel=1e-9)
    assert status["thresholds"] == {"leak": 2}
    assert status["present_thresholds"]["leak"] > unbroken.thresholds[OLD_LEAK - 1, 0] + 1
    values = {
        (sample.name.removeprefix("faultwave_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(scrape)
        for sample in family.samples
    }
    assert values["threshold", "leak", "s"] == status["present_thresholds"]["leak"]
    assert values["ratio", "low", "position", "s"] == status["ratios"]["position"]["low"]
    assert values["since_onset", "lost_volume", "s"] == status["totals"]["lost_volume"]
    assert values["stream_disagreeing", "s"] == 0


async def test_a_disagreement_is_an_alarm_with_a_recording_and_notifications(tmp_path):
    async with receiver() as hook, serving(tmp_path, webhook=[hook.url]) as api:
        await create(api)
        await api.feed(DAY[GAP.stop : GAIN.stop])
        (alarm,) = (await api.read("alarms"))["alarms"]
        assert (alarm["kind"], alarm["active"]) == ("disagreement", True)
        assert "more flow comes out than goes in" in alarm["summary"]
        assert alarm["details"]["estimate"] == pytest.approx(-15, rel=0.05)
        await api.feed(DAY[GAIN.stop :])
        assert (await api.read(f"alarms/{alarm['id']}"))["ended_by"] == "agreement"
        plot = await api.read(f"alarms/{alarm['id']}/plot")
        assert plot["moment"]["estimates"]["leak"] == pytest.approx(alarm["details"]["estimate"])
        assert await changes(hook, 2) == [("raised", "disagreement"), ("cleared", "disagreement")]


async def test_past_estimates_and_a_plot_in_parts_have_the_moving_thresholds(tmp_path, unbroken):
    async with serving(tmp_path) as api:
        await create(api)
        await api.feed(DAY[:400])
        first = await api.read("streams/s/plot?span=120")
        await api.feed(DAY[400:800])
        second = await api.read(f"streams/s/plot?span=120&revision={first['revision']}&start=400")
        check_messages((await api.read("streams/s/estimates"))["estimates"], unbroken, 800)
    thresholds, exceeds = (np.array(first["low"][k] + second["low"][k], float) for k in (5, 6))
    np.testing.assert_array_equal(thresholds, unbroken.thresholds[:800, 0])
    np.testing.assert_array_equal(exceeds, unbroken.exceeds[:800, 0])


async def test_a_stream_with_fixed_thresholds_has_none_of_the_new_fields(api):
    replies = await api.feed(np.zeros((20, 3)))
    assert replies[-1].keys() == {"type", "seq", "values", "exceeds", "quality"}
    assert not {"present_thresholds", "totals", "disagreeing"} & (await api.read("streams/s")).keys()
    assert not {"thresholds_move", "total_details"} & (await api.read("models/m")).keys()


def test_the_longest_numbers_fit_in_a_message():
    kernels = line_kernels()
    rows = messages.most_rows(kernels)

    def longest(*shape):
        return np.full((rows, *shape), -1.2345678901234567e-123)

    details = Details(longest(1), longest(1, 3), longest(2))
    text = messages.estimates(Result(0, longest(1), np.full(rows, "bridged"), [], kernels, None, details))
    assert len(json.loads(text)["totals"]) == rows
    assert 2**19 < len(text) < 2**20
