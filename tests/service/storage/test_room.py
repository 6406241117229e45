"""A real service on a disk of 12 MB, which is a tmpfs in a mount namespace of its own."""

import asyncio
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests.service.processes import Service
from tests.service.support import Api, eventually, faulty, healthy

ROWS = 10_000  # 240 kB


@pytest.fixture
async def service(tmp_path):
    """Its `disk` is the data folder as this process can reach it."""
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("needs unshare and nsenter to mount a small disk")
    script = 'mount -t tmpfs -o size=12m tmpfs "$0" && echo mounted && exec cat'
    holder = await asyncio.create_subprocess_exec(
        "unshare", "-rm", "sh", "-c", script, tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    service = Service(tmp_path)
    try:
        if not await holder.stdout.readline():
            pytest.skip("this system lets no user mount a tmpfs")
        service.launcher = ["nsenter", f"--target={holder.pid}", "-U", "-m", "--preserve-credentials"]
        service.disk = Path(f"/proc/{holder.pid}/root{tmp_path}")
        await service.start()
        async with Api(service.url) as api:
            await api.create()
        yield service
    finally:
        if service.process:
            await service.kill()
        holder.stdin.close()
        await holder.wait()


def fill(disk):
    with suppress(OSError), (disk / "other").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(4096))


async def metric(api, name):
    lines = (await api.get("/metrics")).text.splitlines()
    return next(float(line.split()[-1]) for line in lines if line.startswith(f"faultwave_store_{name} "))


async def test_it_warns_first_and_then_gives_up_only_old_samples(service):
    async def warning():
        return (await api.get("/readyz")).raise_for_status().json().get("warning")

    async with Api(service.url) as api:
        await api.feed(faulty())
        events = await api.events()
        clip = f"/v1/alarms/{next(each['id'] for each in events if each['kind'] == 'detected')}/samples"
        evidence = (await api.get(clip)).raise_for_status().text
        assert not await warning()
        while shutil.disk_usage(service.disk).free > 2_300_000:
            with (service.disk / "other").open("ab") as file:
                file.write(bytes(100_000))
        assert "MB free" in await eventually(warning)
        assert (await metric(api, "low"), await metric(api, 'shortenings_total{of="samples"}')) == (1, 0)
        (service.disk / "other").unlink()

        for _ in range(80):  # 19 MB, each frame of which must be acknowledged
            await api.feed(healthy(ROWS))
        assert await metric(api, 'shortenings_total{of="samples"}') > 0
        assert await api.events() == events
        assert (await api.get(clip)).text == evidence
    await service.kill()
    await service.start()
    async with Api(service.url) as api:
        await api.feed(healthy(5))
        assert (await api.read("streams/s"))["stored_seq"] == 205 + 80 * ROWS
        assert await api.events() == events  # no `blind`, so the window was kept


async def test_it_goes_on_and_restarts_on_a_disk_that_something_else_filled(service):
    async def plenty():
        return "warning" not in (await api.get("/readyz")).raise_for_status().json()

    async with Api(service.url) as api:
        for _ in range(12):
            await api.feed(healthy(ROWS))
        fill(service.disk)
        for _ in range(16):
            await api.feed(healthy(ROWS))
        await service.kill()
        fill(service.disk)
        await service.start()
        await api.feed(faulty())
        assert "isolated" in [event["kind"] for event in await api.events()]
        (service.disk / "other").unlink()
        await eventually(plenty)
        await eventually(lambda: asyncio.to_thread((service.disk / "reserve").exists))


async def test_clips_go_when_nothing_else_is_left_and_events_stay(service):
    async with Api(service.url) as api:
        for _ in range(55):  # a stored block that touches a clip is kept whole
            await api.feed(np.concatenate([faulty(), healthy(ROWS)]))
        assert await metric(api, 'shortenings_total{of="clips"}') > 0
        assert [event["kind"] for event in await api.events()].count("isolated") == 55
