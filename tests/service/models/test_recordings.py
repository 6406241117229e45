"""The limits of an uploaded recording, and that nothing of it stays."""

import json
import os
import sys
import tempfile
from contextlib import AsyncExitStack

import pytest

from service import limits
from service.models import designer
from tests.service.support import eventually, problem, serving

SURVEY, CONTENT = "/v1/commissioning/survey", b"t,a,b\n0,1,2\n"


def body(name="day.csv", size=None, **job):
    return (
        json.dumps({"files": [{"name": name, "size": size or len(CONTENT)}], **job}).encode()
        + b"\n"
        + CONTENT
    )


@pytest.fixture
def kept(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def silent_workers(monkeypatch):
    monkeypatch.setattr(designer, "WORKER", (sys.executable, "-S", "-c", "import sys; sys.stdin.read()"))


async def emptied(folder):
    async def empty():
        return not any(folder.iterdir())

    await eventually(empty)


async def test_an_error_names_the_file_and_not_its_folder(api, kept):
    (left := kept / "faultwave-recording-left").mkdir()
    os.utime(left, (0, 0))
    error = json.loads((await api.post(SURVEY, content=body("../day.csv"))).text.splitlines()[-1])["error"]
    assert error["detail"].startswith("_day.csv has 2 columns or tags with numbers, but four are needed")
    await emptied(kept)


async def test_a_wrong_body_is_refused(api, kept):
    assert (
        problem(await api.post(SURVEY, content=body(size=limits.RECORDING_BYTES + 1)), 413)["key"] == "files"
    )
    for size in (3, 300):
        assert problem(await api.post(SURVEY, content=body(size=size)), 422)["key"] == "files"
    assert (
        problem(await api.post(SURVEY, content=body(options={"decimal": "x"})), 422)["key"]
        == "options.decimal"
    )
    assert "one line of JSON" in problem(await api.post(SURVEY, content=b"{}"), 422)["detail"]
    await emptied(kept)


async def test_only_an_admin_may_upload(tmp_path):
    async with serving(tmp_path, tokens=f"o:operate:{'o' * 32},a:admin:{'a' * 32}") as api:
        problem(await api.post(SURVEY, content=body(), headers={"Authorization": f"Bearer {'o' * 32}"}), 403)


async def test_few_are_worked_on_at_once_and_leaving_frees_the_place(api, kept, silent_workers):
    async with AsyncExitStack() as stack:
        for _ in range(limits.RECORDINGS):
            await stack.enter_async_context(api.stream("POST", SURVEY, content=body()))
        assert [path.read_bytes() for path in kept.glob("*/*")] == [CONTENT] * limits.RECORDINGS
        assert problem(await api.post(SURVEY, content=body()), 503)["code"] == "too_many_recordings"
    await emptied(kept)


async def test_the_work_has_a_time_limit(api, kept, silent_workers, monkeypatch):
    monkeypatch.setattr(limits, "RECORDING_SECONDS", 0.5)
    assert "limit of 0.5 s. Try a shorter recording" in (await api.post(SURVEY, content=body())).text
    await emptied(kept)
