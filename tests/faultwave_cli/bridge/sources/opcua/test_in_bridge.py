"""From node-opcua through the bridge into a real service."""

import asyncio
import contextlib
import json
import time

import numpy as np
import pytest

import kernels_offline
from faultwave_cli.bridge.config import load_config
from faultwave_cli.bridge.running import run
from tests import leaking_line
from tests.cli import faultwave
from tests.peers.opcua_server import TAGS
from tests.service.support import eventually, serving
from tests.service.tags import assert_as_from_a_file

pytestmark = pytest.mark.peers
WAIT = 5  # seconds


def config(folder, server, api, on_change=None, **nodes):
    nodes = {tag: f"nsu=urn:example:plant;s={tag}" for tag in TAGS} | nodes
    streams = {"line": {tag: {"node": node, "on_change": on_change} for tag, node in nodes.items()}}
    source = {"type": "opcua", "url": server.url, "security": "None", "sampling": 0, "streams": streams}
    file = folder / "bridge.yaml"
    file.write_text(json.dumps({"service": str(api.base_url).rstrip("/"), "sources": {"plc": source}}))
    return file


@contextlib.asynccontextmanager
async def bridging(file, caplog):
    caplog.set_level("INFO", "faultwave.bridge")

    async def connected():
        return "plc: connected" in caplog.text

    task = asyncio.create_task(run(load_config(file)))
    try:
        await eventually(connected)
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def create(api, kernels, wait, *streams):
    (await api.put("/v1/models/line", content=kernels.to_bytes())).raise_for_status()
    for stream in streams:
        (await api.put(f"/v1/streams/{stream}", json={"model": "line", "wait": wait})).raise_for_status()


async def samples(api, stream):
    """Each row's seconds and values."""
    lines = (await api.get(f"/v1/streams/{stream}/samples")).text.splitlines()
    table = np.genfromtxt(lines, delimiter=",", names=True, ndmin=1)
    return np.column_stack([table[name] for name in ["t", *TAGS]])


def simulated(request):
    return leaking_line.line_kernels(), leaking_line.working_day()[:1200]


def recorded(request):
    shared = request.getfixturevalue("shared")
    recordings = shared / "recordings"
    fit = kernels_offline.calibrate(
        shared / "models" / "diesel-line.yaml", recordings / "diesel-line-day-1.csv"
    )
    rows = np.loadtxt(recordings / "diesel-line-leak-steady.csv", delimiter=",", skiprows=1)[:, 1:5]
    return kernels_offline.design(fit.model), rows


@pytest.mark.parametrize("plant", [simulated, recorded])
async def test_a_leak_gives_the_same_events_over_opc_ua(plant, server, tmp_path, request, caplog):
    kernels, rows = plant(request)
    readings = [
        {"tag": tag, "time": 1.7e9 + seq * kernels.step, "value": value}
        for seq, row in enumerate(rows.tolist())
        for tag, value in zip(TAGS, row, strict=True)
        if tag.startswith("H") or seq % 2 == 0
    ]
    delays = np.random.default_rng(0).uniform(0, WAIT - 2 * kernels.step, len(readings))
    shuffled = [readings[index] for index in np.argsort([each["time"] for each in readings] + delays)]

    async with serving(tmp_path / "data") as api:
        await create(api, kernels, WAIT, "line", "direct")
        # The recording runs far faster than the server's clock, by which unchanged values would be repeated.
        async with bridging(config(tmp_path, server, api, on_change=False), caplog):
            for start in range(0, len(readings), 1500):
                piece = slice(start, start + 1500)
                body = {"readings": readings[piece]}
                (await api.post("/v1/streams/direct/readings", json=body)).raise_for_status()
                server.change(*shuffled[piece])
                sent = start + len(readings[piece])

                async def arrived(count=sent):
                    return (await api.read("streams/line")).get("readings", {}).get("accepted") == count

                await eventually(arrived)
        np.testing.assert_array_equal(await samples(api, "line"), await samples(api, "direct"))
        await assert_as_from_a_file(api, "line", kernels, shuffled, tmp_path)
        bridged, direct = [
            [
                {key: value for key, value in event.items() if key not in ("id", "time", "stream", "context")}
                for event in await api.events(f"stream={stream}")
            ]
            for stream in ("line", "direct")
        ]
    assert [event["kind"] for event in direct] == ["ready", "detected", "isolated"]
    for found, expected in zip(bridged, direct, strict=True):
        for key, value in expected.items():  # sums are rounded differently in batches of other lengths
            assert found[key] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value)


async def test_a_killed_server_raises_an_alarm_and_leaves_a_gap(server, tmp_path, caplog):
    """The values never change while the server runs, so every row rests on its keep-alives."""

    def rows_of(value):
        async def found():
            rows = await samples(api, "line")
            return rows.tolist() if (rows[:, 1:] == value).all(axis=1).sum() >= 4 else None

        return eventually(found)

    async with serving(tmp_path / "data", stale_after=3) as api:
        await create(api, leaking_line.line_kernels(), 1, "line")
        async with bridging(config(tmp_path, server, api), caplog):
            await rows_of(1)
            seen = max((event["id"] for event in await api.events()), default=0)
            server.kill()
            killed = time.time()

            async def alarmed():
                return "stale" in [event["kind"] for event in await api.events(f"after={seen}")]

            try:
                await eventually(alarmed)
                assert "stale" in [alarm["kind"] for alarm in (await api.read("alarms"))["alarms"]]
            finally:
                await asyncio.to_thread(server.start)
            outage = time.time() - killed
            server.change(*({"tag": tag, "value": 2} for tag in TAGS))
            rows = np.array(await rows_of(2))
    before, after = (rows[(rows[:, 1:] == value).any(axis=1), 0] for value in (1, 2))
    assert after.min() - before.max() > outage - 1
    assert np.isnan(rows[(rows[:, 0] > before.max()) & (rows[:, 0] < after.min() - 2), 1:]).all()


async def test_check_shows_each_tag_or_what_is_wrong_with_it(server, tmp_path):
    async with serving(tmp_path / "data") as api:
        await create(api, leaking_line.line_kernels(), WAIT, "line")
        file = config(tmp_path, server, api, H_out="ns=2;s=Nothing")
        outcome = await asyncio.to_thread(faultwave, "bridge", file, "--check", "--json", "--seconds", 4)
    tags = {tag["channel"]: tag for tag in json.loads(outcome.out)["tags"]}
    assert outcome.code == 1
    assert (tags["H_in"]["value"], tags["H_in"]["unit"], tags["H_in"]["problems"]) == (1, "m", [])
    assert "BadNodeIdUnknown" in tags["H_out"]["problems"][0]
    assert tags["Q_in"]["problems"] == ["it is in m, but the channel is in m3/h"]
