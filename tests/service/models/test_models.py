import asyncio
import os
import signal

import pytest

from faultwave import Kernels
from kernels_offline import examples
from tests.service.support import eventually, healthy, problem, serving, small_kernels
from tests.service.workers import ended, make_endless, worker_of


@pytest.fixture
def endless(monkeypatch):
    make_endless(monkeypatch)


async def test_a_real_design(api):
    source = examples.text("benchmark").replace("step: 0.003", "step: 0.01")
    form = {"content-type": "application/x-www-form-urlencoded"}
    accepted = await api.put("/v1/models/real", content=source, headers=form)
    assert (accepted.status_code, accepted.json()["state"]) == (202, "designing")
    status = (await api.put("/v1/models/real?wait=true", content=source)).json()
    kernels = Kernels.from_bytes((await api.get("/v1/models/real/kernels")).content)
    assert (status["state"], kernels.taps.shape) == ("ready", (3001, 4, 3))
    assert status["thresholds"] == dict(zip(["f1", "f2", "f3"], kernels.thresholds, strict=True))


async def test_bad_files_change_nothing(api):
    before = await api.read("models")
    bad = examples.text("benchmark").replace("Q0: [[0, -1], [-0.5, 0]]", "Q0: [[0, -1, 2]]")
    assert problem(await api.put("/v1/models/new", content=bad), 422)["key"].startswith("plant.Q0")
    assert problem(await api.put("/v1/models/m", content=small_kernels().to_bytes()[:300]), 422)
    assert "curl -d" in problem(await api.put("/v1/models/m", content=bad.replace("\n", "")), 422)["detail"]
    assert "--data-binary" in problem(await api.put("/v1/models/m", files={"file": bad}), 422)["detail"]
    assert await api.read("models") == before


async def test_a_failed_design_leaves_the_old_kernels_and_tells_why(api):
    short = examples.text("benchmark").replace("window: 30", "window: 3")
    detail = problem(await api.put("/v1/models/m?wait=true", content=short), 422)["detail"]
    status = await api.read("models/m")
    assert "5.5" in detail
    assert (status["state"], status["error"], status["estimates"]) == ("ready", detail, ["f", "g"])


async def test_a_model_in_use_cannot_be_deleted(api):
    assert problem(await api.delete("/v1/models/m"), 409)["code"] == "model_in_use"
    await api.delete("/v1/streams/s")
    assert (await api.delete("/v1/models/m")).status_code == 204
    problem(await api.get("/v1/models/m"), 404)


async def test_ingest_goes_on_during_a_design_and_the_death_of_its_worker_is_reported(api, endless):
    await api.put("/v1/models/slow", content="anything")
    worker = await worker_of(api, "slow")
    await api.feed(healthy(20))
    problem(await api.put("/v1/streams/early", json={"model": "slow"}), 409)
    os.kill(worker, signal.SIGKILL)

    async def failed():
        return (await api.read("models/slow"))["state"] == "failed"

    await eventually(failed)
    assert "killed by signal 9" in problem(await api.get("/v1/models/slow/kernels"), 409)["detail"]


async def test_workers_end_on_replacement_shutdown_and_deletion(tmp_path, endless):
    async with serving(tmp_path) as api:
        waiting = asyncio.create_task(api.put("/v1/models/slow?wait=true", content="first"))
        first = await worker_of(api, "slow")
        await api.put("/v1/models/slow", content="second")
        assert problem(await waiting, 409)["code"] == "design_stopped"
        await eventually(lambda: ended(first))
        second = await worker_of(api, "slow")
    assert await ended(second)
    async with serving(tmp_path) as api:
        resumed = await worker_of(api, "slow")
        await api.delete("/v1/models/slow")
        await eventually(lambda: ended(resumed))
