"""The bridge as a process, between a real broker and a real service."""

import asyncio
import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

import kernels_offline
from tests import leaking_line
from tests.faultwave_cli.bridge.feeding import T0, Bridge, until, write_config
from tests.peers.mqtt import encode_sparkplug
from tests.service.processes import Service
from tests.service.support import Api, serving
from tests.service.tags import assert_as_from_a_file

pytestmark = pytest.mark.peers
ROOT = Path(__file__).parents[3]
CHANNELS, WAIT = ("H_in", "Q_in", "H_out", "Q_out"), 5


def as_tags(samples, step):
    """Readings with the flows at half the rate, in an order that is shuffled within `WAIT`."""
    readings = [
        {"tag": name, "time": T0 + seq * step, "value": value}
        for seq, row in enumerate(samples.tolist())
        for name, value in zip(CHANNELS, row, strict=True)
        if name[0] == "H" or seq % 2 == 0
    ]
    delays = np.random.default_rng(0).uniform(0, WAIT - 3 * step, len(readings))
    return [readings[index] for index in np.argsort([each["time"] for each in readings] + delays)]


def small_leak():
    leak = leaking_line.LEAK * (np.arange(900) >= 600)
    samples = leaking_line.line_readings(np.zeros(900), leak, np.random.default_rng(0))
    return as_tags(samples, leaking_line.STEP)


async def create(api, kernels):
    (await api.put("/v1/models/m", content=kernels.to_bytes())).raise_for_status()
    for name in ("bridged", "direct"):
        (await api.put(f"/v1/streams/{name}", json={"model": "m", "wait": WAIT})).raise_for_status()


def bridge_for(folder, broker, api):
    streams = {"bridged": {name: f"line/{name}" for name in CHANNELS}}
    source = {"type": "mqtt", "url": broker.url, "value": "value", "time": "time", "streams": streams}
    return Bridge(write_config(folder, source, str(api.base_url)))


async def publish(broker, readings):
    async with broker.client() as client:
        for each in readings:
            await client.publish(f"line/{each['tag']}", json.dumps(each), qos=1)


async def caught_up(api, readings):
    """Send these readings directly, in the order of time, and wait until the bridged stream is as far."""
    readings = sorted(readings, key=lambda each: each["time"])
    for first in range(0, len(readings), 2000):
        body = {"readings": readings[first : first + 2000]}
        (await api.post("/v1/streams/direct/readings", json=body)).raise_for_status()
    end = (await api.read("streams/direct"))["next_seq"]

    async def is_as_far():
        return (await api.read("streams/bridged"))["stored_seq"] >= end

    await until(is_as_far)


async def same_as_direct(api, readings):
    """Hold the bridged stream's samples and events against those of the readings, and return both."""
    await caught_up(api, readings)
    samples, events = [], []
    for name in ("bridged", "direct"):
        samples.append((await api.get(f"/v1/streams/{name}/samples")).text.splitlines())
        found = await api.events(f"stream={name}")
        events.append([(each["kind"], each["seq"], each.get("name"), each["sample_time"]) for each in found])
    assert samples[0] == samples[1]
    assert events[0] == events[1]
    return samples[0], [event[0] for event in events[0]]


@pytest.mark.parametrize("recorded", [False, True], ids=["simulated", "recorded"])
async def test_a_leak_gives_the_same_events_over_mqtt(tmp_path, broker, request, recorded):
    if recorded:
        shared = request.getfixturevalue("shared")
        kernels = kernels_offline.design(kernels_offline.load_model(shared / "models/diesel-line.yaml"))
        table = np.loadtxt(shared / "recordings/diesel-line-leak-steady.csv", delimiter=",", skiprows=1)
        readings = as_tags(table[:, 1:5], 0.5)
    else:
        kernels, readings = leaking_line.line_kernels(), small_leak()
    await broker.start()
    async with serving(tmp_path / "data") as api:
        await create(api, kernels)
        bridge = bridge_for(tmp_path, broker, api)
        try:
            await bridge.start()
            await publish(
                broker, [*readings[:99], {"tag": "Q_in", "value": "oops", "time": T0}, *readings[99:]]
            )
            _, kinds = await same_as_direct(api, readings)
            await assert_as_from_a_file(api, "bridged", kernels, readings, tmp_path)
            bridge.process.terminate()
            assert await bridge.process.wait() == 0
        finally:
            await bridge.kill()
    assert "isolated" in kinds and "blind" not in kinds
    assert "Q_in: refused: expected a number, but found 'oops'" in bridge.log


async def test_killing_the_service_and_the_bridge_gives_a_complete_backfill(tmp_path, broker):
    readings, service = small_leak(), Service(tmp_path / "data")
    await asyncio.gather(broker.start(), service.start())
    async with Api(service.url) as api:
        bridge = bridge_for(tmp_path, broker, api)
        try:
            await create(api, leaking_line.line_kernels())
            await bridge.start()
            await publish(broker, readings[:600])
            await service.kill()
            await publish(broker, readings[600:900])
            await until(lambda: "kept in the buffer" in bridge.log)
            publishing = asyncio.create_task(publish(broker, readings[900:2300]))
            await asyncio.sleep(0.05)
            await bridge.kill()
            await publishing
            await asyncio.gather(bridge.start(), service.start())
            await publish(broker, readings[2300:])
            _, kinds = await same_as_direct(api, readings)
        finally:
            await bridge.kill()
            await service.kill()
    assert "isolated" in kinds and "blind" not in kinds


async def test_killing_the_broker_leaves_a_gap_and_an_alarm(tmp_path, broker):
    readings = small_leak()
    before = [each for each in readings if each["time"] < T0 + 50]
    after = [each for each in readings if each["time"] >= T0 + 90]
    await broker.start()
    async with serving(tmp_path / "data") as api:
        await create(api, leaking_line.line_kernels())
        bridge = bridge_for(tmp_path, broker, api)
        try:
            await bridge.start()
            await publish(broker, before)

            async def all_have_come():
                status = (await api.read("streams/bridged")).get("readings")
                return status and status["accepted"] == len(before)

            await until(all_have_come)
            await broker.kill()
            await until(lambda: "Lost the connection" in bridge.log)
            await broker.start()
            await until(lambda: bridge.log.count(": connected.") == 2)
            await publish(broker, after)
            await caught_up(api, before + after)
            events = await api.events("stream=bridged")
            lines = (await api.get("/v1/streams/bridged/samples")).text.splitlines()
        finally:
            await bridge.kill()
    assert [each["seq"] for each in events if each["kind"] == "blind"] == [pytest.approx(200, abs=4)]
    table = np.genfromtxt(lines, delimiter=",", names=True)
    times = table["t"][~np.isnan(table["H_in"])]
    assert not ((times > 51) & (times < 89)).any() and times.max() > 200


async def test_sparkplug_values_stand_until_a_death_and_then_blind_the_stream(tmp_path, broker):
    """Only births are published, so all the rows come from the bridge's repeats."""
    await broker.start()
    async with serving(tmp_path / "data") as api, broker.client() as client:
        await create(api, leaking_line.line_kernels())
        (await api.put("/v1/streams/bridged", json={"model": "m", "wait": 1})).raise_for_status()
        channels = {name: name for name in CHANNELS} | {"Q_out": {"device": "D", "metric": "Q_out"}}
        source = {"type": "sparkplug", "url": broker.url, "group": "G", "node": "N", "heartbeat": 0.25}
        bridge = Bridge(
            write_config(tmp_path, source | {"streams": {"bridged": channels}}, str(api.base_url))
        )

        async def has_rows():
            return (await api.read("streams/bridged"))["stored_seq"] >= 6

        try:
            await bridge.start()
            metrics = [{"name": name, "type": "Double", "value": 250} for name in CHANNELS]
            payloads = [
                {"timestamp": round(time.time() * 1000), "seq": n, "metrics": metrics} for n in range(3)
            ]
            node_birth, device_birth, death = encode_sparkplug(payloads)
            await client.publish("spBv1.0/G/NBIRTH/N", node_birth)
            await client.publish("spBv1.0/G/DBIRTH/N/D", device_birth)
            await until(has_rows)
            assert not await api.events()
            await client.publish("spBv1.0/G/DDEATH/N/D", death)
            [event] = await until(api.events)
        finally:
            await bridge.kill()
    assert (event["kind"], event["cause"], event["channels"]) == ("blind", "missing", ["Q_out"])


async def test_the_compose_profile_runs_as_plain_processes(tmp_path, broker):
    services = YAML(typ="safe").load(ROOT / "docker-compose.yml")["services"]
    (tmp_path / "admin_token").write_text("a" * 32 + "\n")
    (tmp_path / "deploy/bridge").mkdir(parents=True)
    async with serving(tmp_path / "data", tokens=f"admin:admin:{'a' * 32}") as api:
        api.headers["Authorization"] = f"Bearer {'a' * 32}"
        places = {
            "listener 1883": f"listener {broker.port} 127.0.0.1",
            "broker:1883": f"127.0.0.1:{broker.port}",
            "http://faultwave:8000": str(api.base_url),
            "/deploy/": f"{tmp_path}/deploy/",
            **dict.fromkeys(("/mosquitto/data/", "/data/", "/run/secrets/"), f"{tmp_path}/"),
        }

        def here(text):
            for place, local in places.items():
                text = text.replace(place, local)
            return {"broker": "127.0.0.1", "1883": str(broker.port), "python": sys.executable}.get(text, text)

        for name in ("mosquitto.conf", "bridge.yaml", "plant.py"):
            (tmp_path / "deploy/bridge" / name).write_text(here((ROOT / "deploy/bridge" / name).read_text()))
        broker.settings = (tmp_path / "deploy/bridge/mosquitto.conf").read_text()
        await broker.start()
        *command, config = map(here, services["bridge"]["command"])
        assert command == ["faultwave", "bridge"]
        bridge = Bridge(Path(config))
        plant = await asyncio.create_subprocess_exec(*map(here, services["plant"]["command"]))

        async def has_rows():
            assert plant.returncode is None
            return (await api.get("/v1/streams/bridged-line")).json().get("stored_seq", 0) > 1

        try:
            await bridge.start()
            await until(has_rows)
            tags = (await api.read("streams/bridged-line"))["readings"]["tags"]
            assert all(tags[name]["value"] > 0 for name in CHANNELS)
            assert "WARNING plant" not in bridge.log and not await api.events()
        finally:
            plant.kill()
            await asyncio.gather(plant.wait(), bridge.kill())
