import asyncio
import time

import numpy as np
import pytest

from faultwave import Monitor
from service.history.plots import Envelope, dated
from service.streams.envelope.clock import Clock, Stretch
from tests.service.support import (
    PATIENCE,
    binary,
    faulty,
    healthy,
    problem,
    receive,
    serving,
    small_kernels,
    until_ack,
)


def extremes(table, width):
    """Lowest and highest by signal and bucket, the slow way."""
    buckets = [table[first : first + width] for first in range(0, len(table), width)]
    return [np.array([pick.reduce(bucket) for bucket in buckets]).T for pick in (np.fmin, np.fmax)]


def assert_shows(plot, samples):
    table = np.hstack([Monitor(small_kernels()).push(samples).estimates, samples])
    table[np.isnan(samples).all(axis=1)] = np.nan  # a sample that was never sent has no estimate
    for key, expected in zip(("low", "high"), extremes(table, plot["width"]), strict=True):
        np.testing.assert_allclose(np.array(plot[key], float), expected, atol=1e-12)


def following(plot):
    return f"streams/s/plot?revision={plot['revision']}&start={plot['end']}&after={plot['after']}"


@pytest.mark.parametrize("width", [1, 7, 500])
def test_an_envelope_is_the_same_however_the_samples_are_cut(width):
    table = healthy(300)
    table[40:90, 1] = np.nan
    envelope = Envelope(0, 300, width, 3)
    for first, end in [(0, 1), (1, 13), (13, 14), (14, 300)]:
        envelope.add(first, table[first:end])
    for key, expected in zip(("low", "high"), extremes(table, width), strict=True):
        np.testing.assert_array_equal(np.array(envelope.document()[key], float), expected)


async def test_a_long_plot_has_every_peak_and_gap(api):
    samples = healthy(20_000)
    samples[12_345, 1] = 50
    samples[5000:6000] = np.nan
    await api.feed(samples[:5000])
    async with api.socket("streams/s/ingest?reply=acks&producer=feed") as socket:
        await receive(socket)
        await socket.send(binary(6000, samples[6000:]))
        await until_ack(socket, 20_000)
    plot = await api.read("streams/s/plot?span=600")
    assert plot["width"] == 100
    assert_shows(plot, samples)


async def test_a_plot_goes_on_with_only_what_is_new_until_the_stream_changes(api):
    await api.feed(healthy(100))
    first = await api.read("streams/s/plot")
    assert (await api.read(following(first)))["low"] == [[]] * 5
    await api.feed(faulty())
    second = await api.read(following(first))
    assert (second["first"] * second["width"], second["end"]) == (100, 300)
    assert [event["kind"] for event in second["events"]] == ["detected", "isolated", "cleared"]

    await api.put("/v1/streams/s", json={"model": "m", "thresholds": {"f": 2}})
    third = await api.read(following(second))
    assert third["revision"] != second["revision"]
    assert third["estimates"][0]["threshold"] == 2
    assert_shows(third, np.vstack([healthy(100), faulty()]))


async def test_an_alarm_is_plotted_even_after_its_stream_is_deleted(api):
    await api.feed(faulty())
    (alarm,) = (await api.read("alarms?state=all&kind=isolated"))["alarms"]
    plot = await api.read(f"alarms/{alarm['id']}/plot")
    assert plot["moment"]["estimates"]["f"] == pytest.approx(alarm["details"]["estimate"])
    assert plot["since"] is None

    await api.delete("/v1/streams/s")
    assert problem(await api.get("/v1/streams/s/plot"), 404)["code"] == "no_stream"
    await api.create()
    assert (await api.read("streams/s/plot"))["events"] == []
    plot = await api.read(f"alarms/{alarm['id']}/plot")
    assert (plot["since"], plot["estimates"]) == ("deleted", [])
    np.testing.assert_array_equal(np.transpose(plot["high"]), faulty()[plot["start"] : plot["end"]])


async def test_a_plot_is_dated_and_its_past_is_worked_out_from_the_samples(api):
    await api.feed(samples := healthy(500))
    live = await api.read("streams/s/plot")
    assert live["latest"] == samples[-1].tolist()
    start, end = live["times"]["starts"][0], live["times"]["ends"][-1]
    assert (end - start, end) == (pytest.approx(5), pytest.approx(time.time(), abs=PATIENCE))
    past = await api.read(f"streams/s/plot/past?start={start - 1}&end={end + 1}")
    assert past["source"] == "samples"
    assert_shows(past, samples)
    assert "before `end`" in problem(await api.get("/v1/streams/s/plot/past?start=2&end=1"), 422)["detail"]


def test_buckets_keep_out_of_a_pause_and_never_run_backwards():
    paused = Clock([Stretch(0, 100.0, 1.0, False), Stretch(15, 500.0, 1.0, False)])
    assert dated(paused, 5, 28, 10)["times"] == {
        "first": 0,
        "starts": [105, 110, 505],
        "ends": [110, 120, 513],
    }
    set_back = Clock([Stretch(0, 100.0, 1.0, True), Stretch(20, 50.0, 1.0, True)])
    assert dated(set_back, 0, 40, 10)["times"]["starts"] == [50, 50, 50, 60]


async def test_an_incident_outlasts_its_samples_and_its_recording(tmp_path):
    async with serving(tmp_path, retention=0.2, alarm_retention=0.2) as api:
        await api.create()
        await api.feed(np.vstack([faulty(), healthy(300), 2 * faulty()]))
        first = min(each["id"] for each in (await api.read("alarms?state=all&kind=isolated"))["alarms"])
        await api.post(f"/v1/alarms/{first}/acknowledge", json={"comment": "seen"})
        async with asyncio.timeout(PATIENCE):
            while True:
                plot = await api.read(f"alarms/{first}/plot")
                past = await api.read("streams/s/plot/past?start={}&end={}".format(*plot["incident"]))
                if (plot["source"], past["source"]) == (None, "history"):
                    break
                await asyncio.sleep(0.1)
                await api.feed(healthy(1000))  # the log lets go of samples only as it grows
    assert [event["kind"] for event in plot["timeline"]] == [
        "detected",
        "isolated",
        "cleared",
        "acknowledged",
    ]
    assert max(past["high"][3]) == pytest.approx(faulty()[:, 1].max())  # of the channel b
