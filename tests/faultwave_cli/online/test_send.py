import asyncio
import json
import time

import numpy as np
import pytest

from faultwave import Monitor
from faultwave.kernels.signals import Channel
from tests.cli import faultwave
from tests.service.conftest import api  # noqa: F401
from tests.service.support import faulty, healthy, noisy_kernels, small_kernels

# ruff: noqa: F811


def write(path, samples, header="t,a,b,c", seqs=None):
    times = np.arange(len(samples)) if seqs is None else np.array(seqs)
    np.savetxt(path, np.column_stack([times / 100, samples]), "%.12g", ",", header=header, comments="")
    return path


async def send(api, *arguments):
    return await asyncio.to_thread(faultwave, "send", api.base_url, *arguments)


async def test_it_appends_and_shows_events_in_the_time_of_the_recording(api, tmp_path):
    await api.feed(healthy(30))
    outcome = await send(api, "s", write(tmp_path / "r.csv", faulty()))
    assert outcome.code == 0
    assert "0.62 s  isolated  f = 5" in outcome.out
    assert "200 samples, from seq 30 to 229" in outcome.out
    assert (await api.read("streams/s"))["stored_seq"] == 230


async def test_columns_units_holes_and_speed_are_honoured(api, tmp_path):
    channels = (Channel(name="a", unit="m", column="level"), Channel(name="b"), Channel(name="c"))
    await api.put("/v1/models/n", content=small_kernels(channels).to_bytes())
    await api.put("/v1/streams/t", json={"model": "n"})
    seqs = [*range(40), *range(140, 180)]
    path = write(tmp_path / "r.csv", np.tile([0.25, 500, 0.125], (80, 1)), "t,c,level [mm],b", seqs)
    began = time.monotonic()
    summary = json.loads((await send(api, "t", path, "--json", "--speed", 4)).out)
    assert time.monotonic() - began >= 1.79 / 4
    assert (summary["samples"], summary["skipped"], summary["next_seq"]) == (80, 100, 180)
    assert [event["kind"] for event in summary["events"]] == ["ready", "blind", "ready"]
    last = (await api.get("/v1/streams/t/samples")).text.splitlines()[-1]
    assert [float(cell) for cell in last.split(",")] == pytest.approx([1.79, 0.5, 0.125, 0.25])


async def test_a_recording_that_goes_bad_late_sends_nothing(api, tmp_path):
    path = write(tmp_path / "r.csv", np.zeros((40_100, 3)), seqs=[*range(40_000), *range(100)])
    outcome = await send(api, "s", path)
    assert outcome.code == 2
    assert "r.csv" in outcome.err
    assert (await api.read("streams/s"))["next_seq"] == 0


async def test_bad_arguments_are_explained(api, tmp_path):
    path = write(tmp_path / "r.csv", healthy(20))
    for arguments, words in [
        (["nothing", path], "nothing"),
        (["s", path, "--speed", 0], "above 0"),
        (["s", path, "--speed", 2, "--real-time"], "one of them"),
        (["s", path, "--token-file", path], "one token"),
    ]:
        outcome = await send(api, *arguments)
        assert outcome.code == 2
        assert words in outcome.err


async def test_a_long_file_is_sent_as_aligned_rows_with_the_thresholds_of_its_slow_tag(api, tmp_path):
    lines = [
        f"{tag},{n / 100},{n}"
        for tag, every in zip("abc", (1, 1, 2), strict=True)
        for n in range(0, 81, every)
    ]
    (path := tmp_path / "r.csv").write_text("\n".join(["tag,time,value", *lines]))
    await api.put("/v1/models/m", content=noisy_kernels().to_bytes())
    outcome = await send(api, "s", path)
    monitor = Monitor(noisy_kernels())
    monitor.allow_for([1, 1, 2])
    assert (outcome.code, monitor.thresholds["g"] > 1) == (0, True)
    assert (await api.read("streams/s"))["thresholds"] == pytest.approx(monitor.thresholds)
    row = (await api.get("/v1/streams/s/samples")).text.splitlines()[-2]
    assert [float(cell) for cell in row.split(",")] == pytest.approx([0.79, 79, 79, 79])
