import asyncio
import json
import signal
import socket
import sys
from contextlib import asynccontextmanager

from tests.cli import faultwave
from tests.service.support import PATIENCE, Api, binary, faulty, healthy, kinds, receive, serving


@asynccontextmanager
async def service():
    command = (sys.executable, "-m", "faultwave_cli", "serve", "--port", "0", "--json")
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        async with Api(json.loads(await asyncio.wait_for(process.stdout.readline(), PATIENCE))["url"]) as api:
            yield process, api
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def test_acknowledged_samples_survive_a_kill_and_all_survive_sigterm(tmp_path, monkeypatch):
    monkeypatch.setenv("FAULTWAVE_DATA", str(tmp_path))
    async with service() as (process, api):
        await api.create()
        await api.feed(faulty())
    async with service() as (process, api), api.socket("streams/s/ingest?reply=estimates") as producer:
        assert (await receive(producer))["next_seq"] == 200
        await producer.send(binary(200, healthy(5)))
        await receive(producer)
        process.send_signal(signal.SIGTERM)
        assert await asyncio.wait_for(process.wait(), PATIENCE) == 0
    async with serving(tmp_path) as api:
        assert len((await api.get("/v1/streams/s/samples")).text.splitlines()) == 1 + 205
        assert "isolated" in await kinds(api)


def refused(*arguments):
    outcome = faultwave("serve", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    return outcome.err


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refused("--port", taken.getsockname()[1], "--data", tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_a_data_folder_that_cannot_be_used(tmp_path):
    (tmp_path / "faultwave.db").write_text("These are someone's notes, not a database. " * 10)
    assert "not a database" in refused("--port", 0, "--data", tmp_path)
    assert "Cannot keep data in" in refused("--port", 0, "--data", tmp_path / "faultwave.db" / "below")


def test_a_bad_setting_is_named_as_it_was_given(monkeypatch):
    assert "--port is '70000'" in refused("--port", 70000)
    monkeypatch.setenv("FAULTWAVE_RETENTION", "long")
    assert "FAULTWAVE_RETENTION is 'long'" in refused("--port", 0)
