"""A stream's history through its route, held against a plain monitor."""

import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from faultwave import Monitor
from faultwave.kernels.signals import Channel
from tests.service.history.year import GAP_AGO, PEAK_AGO, YEAR, fill_folder
from tests.service.support import (
    CHANNELS,
    binary,
    eventually,
    healthy,
    problem,
    receive,
    serving,
    small_kernels,
    until_ack,
)


def values(signal, side="high"):
    return np.array(signal[side], float)


def time_of_highest(history, signal):
    return history["start"] + (np.nanargmax(values(signal)) + 0.5) * history["width"]


def tiles_in(data):
    with closing(sqlite3.connect(data / "faultwave.db")) as db:
        return db.execute("SELECT count(*) FROM tiles").fetchone()[0]


async def test_a_recording_ends_now_and_keeps_its_peaks_gaps_and_blind_time(api):
    samples = healthy(300_000)
    samples[12_345, 1] = 50
    samples[200_000:201_000] = np.nan
    before = time.time()
    async with api.socket("streams/s/ingest?reply=acks") as socket:
        await receive(socket)
        for seq in range(0, 300_000, 10_000):
            if seq != 100_000:
                await socket.send(binary(seq, samples[seq : seq + 10_000]))
        await until_ack(socket, 300_000)
    history = await api.read("streams/s/history")
    assert before - 2 <= history["latest"] <= time.time() + 2
    assert history["latest"] - history["earliest"] == pytest.approx(3000)
    assert (history["start_seq"], history["end_seq"], len(history["gap"])) == (0, 300_000, 800)

    samples[100_000:110_000] = np.nan
    table = np.hstack([samples, Monitor(small_kernels()).push(samples).estimates])
    table[100_000:110_000] = np.nan
    for column, signal in zip(table.T, history["channels"] + history["estimates"], strict=True):
        # A bucket takes 375 samples, and so touches the stored ones of 100 samples that overlap it.
        for index in range(1, 799, 7):
            own, near = column[index * 375 : index * 375 + 375], column[index * 375 - 100 : index * 375 + 475]
            if not np.isnan(own).all():
                assert np.nanmax(own) - 1e-5 <= signal["high"][index] <= np.nanmax(near) + 1e-5
                assert np.nanmin(near) - 1e-5 <= signal["low"][index] <= np.nanmin(own) + 1e-5
    assert np.nanmax(values(history["channels"][1])) == 50
    assert np.flatnonzero(history["estimates"][0]["exceeds"]).tolist() in ([32], [32, 33])
    assert set(history["estimates"][0]["threshold"]["high"]) == {1, None}
    assert np.flatnonzero(history["gap"]).tolist() == list(range(267, 293))
    assert np.flatnonzero(history["blind"]).tolist() == [0, 293, 533, 534, 535, 536]

    peak = await api.read("streams/s/clock?seq=12345")
    assert peak["time"] == pytest.approx(history["earliest"] + 123.45, abs=1e-3)
    assert (await api.read(f"streams/s/clock?time={peak['time']}"))["seq"] == 12_345


async def test_history_stays_as_it_was_shown_when_the_kernels_change(api):
    await api.feed(np.tile([0.0, 0.5, 0.25], (1000, 1)))
    other = small_kernels((*CHANNELS[:2], Channel(name="d", role="output")), names=("f", "h"), gain=0.5)
    (await api.put("/v1/models/m", content=other.with_thresholds({"f": 3}).to_bytes())).raise_for_status()
    await api.feed(np.tile([0.0, 0.5, 0.75], (1000, 1)))
    history = await api.read("streams/s/history")
    found = {
        each["name"]: (each["present"], each["high"][5], each["high"][15])
        for each in history["channels"][2:] + history["estimates"]
    }
    assert found == {
        "c": (False, 0.25, None),
        "d": (True, None, 0.75),
        "f": (True, 0.5, 0.25),
        "g": (False, 0.25, None),
        "h": (True, None, 0.375),
    }
    assert history["estimates"][0]["threshold"]["low"][5:16:10] == [1, 3]


async def test_readings_are_dated_by_the_plant_even_when_its_time_is_set_back(api):
    for origin, value in ((1.7e9, 0.25), (1.6e9, 0.5)):
        readings = [
            {"tag": tag, "time": origin + k / 100, "value": value} for k in range(900) for tag in "abc"
        ]
        (await api.post("/v1/streams/s/readings", json={"readings": readings})).raise_for_status()
        (await api.delete("/v1/streams/s/readings")).raise_for_status()
    history = await api.read("streams/s/history")
    assert history["earliest"] == pytest.approx(1.6e9, abs=0.01)
    assert history["latest"] == pytest.approx(1.7e9 + 4, abs=0.2)
    assert history["channels"][0]["high"] == [0.5, *[None] * 798, 0.25]


async def test_a_year_is_answered_at_every_span_and_goes_with_its_stream(tmp_path):
    async with serving(tmp_path) as api:
        await api.create()
        assert (await api.read("streams/s/history"))["earliest"] is None
    await fill_folder(tmp_path, "s", now := time.time())
    async with serving(tmp_path) as api:
        year = await api.read("streams/s/history")
        assert (year["earliest"], year["latest"]) == pytest.approx((now - YEAR, now), abs=1)
        assert sum(year["gap"]) * year["width"] == pytest.approx(
            GAP_AGO[0] - GAP_AGO[1], abs=2 * year["width"]
        )
        for span in (120, 3600, 86_400, 30 * 86_400, YEAR):
            recent = await api.read(f"streams/s/history?start={now - span}&end={now}")
            assert span == YEAR or not any(recent["gap"])
            old = await api.read(
                f"streams/s/history?start={now - PEAK_AGO - span / 2}&end={now - PEAK_AGO + span / 2}"
            )
            assert np.nanmax(values(old["estimates"][0])) == 5
            assert abs(time_of_highest(old, old["estimates"][0]) - (now - PEAK_AGO)) <= 2 * old["width"] + 512
        await api.feed(healthy(100))
        assert (await api.read("streams/s/history"))["earliest"] == year["earliest"]
        (await api.delete("/v1/streams/s")).raise_for_status()
    assert tiles_in(tmp_path) == 0


async def test_history_outlasts_the_samples_until_its_own_retention_ends(tmp_path):
    async def only_the_last_samples_are_left():
        with closing(sqlite3.connect(tmp_path / "faultwave.db")) as db:
            await api.feed(healthy(100))
            return db.execute("SELECT coalesce(min(next_seq - rows), 0) FROM samples").fetchone()[0] >= 1000

    async def no_tile_is_left():
        return not tiles_in(tmp_path)

    async with serving(tmp_path, retention=0.1) as api:
        await api.create()
        await api.feed(np.full((1000, 3), 0.75))
        await eventually(only_the_last_samples_are_left)
        assert (await api.read("streams/s/history"))["channels"][0]["high"][0] == 0.75
    async with serving(tmp_path, history_retention=0.1):
        await eventually(no_tile_is_left)


@pytest.mark.parametrize("query", ["start=5&end=5", "start=nan", "end=1e300", "start=soon"])
async def test_a_bad_span_is_refused(api, query):
    response = await api.get(f"/v1/streams/s/history?{query}")
    assert query.partition("=")[0] in str(problem(response, 422))
    problem(await api.get("/v1/streams/other/history"), 404)
