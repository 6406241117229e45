"""A leak sent as shuffled tags, with a kill in the middle, held against a bare monitor and a replay."""

import asyncio
import gzip
import json
from datetime import datetime

import numpy as np
import pytest

import kernels_offline
from faultwave import Monitor
from faultwave.readings.aligner import Aligner
from tests.leaking_line import line_kernels, working_day
from tests.service.processes import Service
from tests.service.support import Api, receive
from tests.service.tags import START, assert_as_from_a_file, post

WAIT_STEPS, BODY = 10, 500


def shuffled(kernels, samples):
    """Readings as (channel, time, value) in their order of arrival. Flows come at half the rate."""
    flows = [name.startswith("Q") for name in kernels.channel_names]
    readings = [
        (channel, round(START + row * kernels.step, 3), value)
        for (row, channel), value in np.ndenumerate(samples)
        if not (flows[channel] and row % 2) and not np.isnan(value)
    ]
    delays = np.random.default_rng(1).uniform(0, (WAIT_STEPS - 3) * kernels.step, len(readings))
    return [readings[index] for index in np.argsort(np.array(readings)[:, 1] + delays)]


def directly(kernels, readings):
    """The events and the thresholds, from all readings at once."""
    aligner, monitor = Aligner(kernels.channels, kernels.step, WAIT_STEPS * kernels.step), Monitor(kernels)
    channels, times, values = np.array(readings).T
    aligner.add(channels.astype(int), times, values)
    events = []
    while rows := aligner.take():
        monitor.allow_for(rows.slowness)
        events += monitor.skip(rows.seq - monitor.next_seq) + monitor.push(rows.samples).events
    return events, monitor.thresholds


async def over_http(api, bodies):
    for body in bodies:
        await post(api, body, "http")


async def over_socket(api, bodies):
    async with api.socket("streams/socket/ingest?reply=acks&producer=one") as socket:
        await receive(socket)
        for body in bodies:
            await socket.send(json.dumps({"readings": body}))
        for body in bodies:
            ack = await receive(socket)
            assert ack["accepted"] + sum(ack["refused"].values()) == len(body)


async def as_lines(api, bodies):
    for body in bodies:
        lines = (
            f"plant {each['tag']}={each['value']} {round(each['time'] * 1000) * 10**6}\n" for each in body
        )
        packed = {"content": gzip.compress("".join(lines).encode()), "headers": {"Content-Encoding": "gzip"}}
        assert (await api.post("/api/v2/write?org=any&bucket=lines", **packed)).status_code == 204


async def check(folder, kernels, samples):
    readings = shuffled(kernels, samples)
    expected, thresholds = directly(kernels, readings)
    isolated = next(each for each in expected if each["kind"] == "isolated")
    named = [{"tag": kernels.channel_names[k], "time": time, "value": float(x)} for k, time, x in readings]
    bodies = [named[first : first + BODY] for first in range(0, len(named), BODY)]
    middle = next(k for k, body in enumerate(bodies) if body[-1]["time"] > START + isolated["t"])
    ways = {"http": over_http, "socket": over_socket, "lines": as_lines}
    service = Service(folder)
    try:
        await service.start()
        async with Api(service.url) as api:
            (await api.put("/v1/models/m", content=kernels.to_bytes())).raise_for_status()
            for name in ways:
                await api.put(f"/v1/streams/{name}", json={"model": "m", "wait": WAIT_STEPS * kernels.step})
            await asyncio.gather(*(send(api, bodies[:middle]) for send in ways.values()))
        await service.kill()
        await service.start()
        async with Api(service.url) as api:
            # An old body is sent again, but not the last, whose readings still waited at the kill.
            await asyncio.gather(
                *(send(api, [bodies[middle - 2], *bodies[middle:]]) for send in ways.values())
            )
            for name in ways:
                events = await api.events(f"stream={name}")
                for each in events:
                    sampled = datetime.fromisoformat(each.pop("sample_time")).timestamp()
                    assert sampled == pytest.approx(START + each["t"], abs=1e-3)
                    del each["id"], each["stream"], each["time"]
                    each.pop("context", None)  # the service adds it for the alarm's wording
                assert events == expected
                status = await api.read(f"streams/{name}")
                assert (status["thresholds"], status["readings"]["accepted"]) == (thresholds, len(readings))
            await assert_as_from_a_file(api, "http", kernels, named, folder)
    finally:
        await service.kill()
    return isolated


async def test_a_simulated_leak(tmp_path):
    await check(tmp_path, line_kernels(), working_day())


async def test_the_diesel_lines_leak(tmp_path, shared):
    healthy = shared / "recordings" / "diesel-line-day-1.csv"
    calibration = kernels_offline.calibrate(shared / "models" / "diesel-line.yaml", healthy, end=480)
    kernels = kernels_offline.design(calibration.model)
    table = np.genfromtxt(shared / "recordings" / "diesel-line-leak-steady.csv", delimiter=",", names=True)
    samples = np.column_stack([table[name] for name in kernels.channel_names])
    assert 2000 < (await check(tmp_path, kernels, samples))["t"] < 2200
