"""`faultwave backup` and `restore`, and databases that were copied by hand."""

import asyncio
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from faultwave import Client
from service.errors import StorageError
from service.storage import backups
from service.storage.database import Database
from service.storage.sqlite import SqliteStore
from tests.service.processes import Load, Service
from tests.service.support import PATIENCE, Api, eventually, faulty, healthy, problem, serving


async def faultwave(*arguments):
    """Return the command's JSON, or its error as one line."""
    process = await asyncio.create_subprocess_exec(
        Path(sys.executable).with_name("faultwave"),
        *arguments,
        "--json",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    output, _ = await asyncio.wait_for(process.communicate(), PATIENCE)
    return " ".join(output.decode().split()) if process.returncode else json.loads(output)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.glob("faultwave.db*") if "shm" not in file.name}


async def test_a_busy_service_is_backed_up_and_no_restore_uses_an_id_again(tmp_path):
    data, file, stop = tmp_path / "data", tmp_path / "backup.db", asyncio.Event()
    service = Service(data)
    try:
        await service.start()
        async with Api(service.url) as api, Client(service.url) as client:
            await api.create()
            load = asyncio.create_task(Load("s", 1).run(client, stop))
            await eventually(api.events)
            assert (await faultwave("backup", file, "--data", data))["bytes"] == file.stat().st_size
            assert "Another service is using" in await faultwave("restore", file, "--data", data)
            stop.set()
            await load
            original = await api.events("limit=100000")
    finally:
        await service.kill()
    before = contents(data)
    assert before["faultwave.db-wal"]
    replaced = Path((await faultwave("restore", file, "--data", data))["replaced"])
    assert contents(replaced) == before

    seen = original[-1]["id"]
    for folder in (data, tmp_path / "another machine", tmp_path / "a third"):
        if folder != data:
            assert backups.restore(file, folder).replaced is None
        async with serving(folder) as api:
            kept = await api.events("limit=100000")
            assert 0 < len(kept) < len(original)
            assert kept == original[: len(kept)]
            assert any((await api.read("streams/s/history"))["estimates"][0]["exceeds"])
            await api.feed(healthy(200))
            await api.feed(faulty())
            new = await api.events(f"after={seen}")
            assert new == await api.events(f"after={kept[-1]['id']}")
            assert "isolated" in [event["kind"] for event in new]
            seen = new[-1]["id"]
    assert seen < 2**53  # which JavaScript can hold

    backups.restore(replaced / "faultwave.db", data)  # undoes the first restore, with what the log held
    async with serving(data) as api:
        assert await api.events("limit=100000") == original


async def test_a_cluster_is_pointed_to_the_tools_of_nats(tmp_path):
    assert "nats account backup" in await faultwave("backup", tmp_path / "b", "--nats", "nats://127.0.0.1:1")


@pytest.fixture
async def backup(tmp_path):
    """A backup of the stopped service in `data`."""
    async with serving(tmp_path / "data") as api:
        await api.create()
        await api.feed(faulty())
    backups.back_up(tmp_path / "data", tmp_path / "backup.db")
    return tmp_path / "backup.db"


def test_a_bad_backup_changes_nothing(backup, tmp_path):
    data, whole = tmp_path / "data", backup.read_bytes()
    before = contents(data)
    with pytest.raises(StorageError, match="exists already"):
        backups.back_up(data, backup)
    for content, cause in (
        (whole[: len(whole) // 2], "malformed"),
        (b"text" * 100, "not a database"),
        (b"", "not a database of Faultwave"),
        (whole[:63] + b"\x63" + whole[64:], "newer release"),
    ):
        backup.write_bytes(content)
        with pytest.raises(StorageError, match=cause):
            backups.restore(backup, data)
    assert contents(data) == before
    assert not [path for path in data.iterdir() if path.is_dir()]


def test_a_backup_that_was_copied_into_place_is_refused(backup, tmp_path):
    shutil.copy(backup, tmp_path / "faultwave.db")
    with pytest.raises(StorageError, match="event ids would be used again"):
        SqliteStore(tmp_path)


@pytest.mark.parametrize("database", ["own", "older", "newer", "foreign", "missing"])
async def test_a_log_is_applied_only_to_its_own_database(tmp_path, database):
    async def run(folder, name, crash_into=None):
        store = SqliteStore(tmp_path / folder)
        await store.put_blob(name, bytes(50_000))
        if crash_into:
            shutil.copytree(tmp_path / folder, crash_into, ignore=shutil.ignore_patterns("reserve"))
        await store.close()
        shutil.copy(tmp_path / folder / "faultwave.db", tmp_path / name)

    crashed = tmp_path / "crashed"
    await run("a", "older")
    await run("a", "last", crash_into=crashed)
    await run("a", "newer")
    await run("b", "foreign")
    if database == "own":
        store = SqliteStore(crashed)
        assert await store.blob("last") == bytes(50_000)
        await store.close()
        return
    (crashed / "faultwave.db").unlink()
    if database != "missing":
        shutil.copy(tmp_path / database, crashed / "faultwave.db")
    before = contents(crashed)
    with pytest.raises(StorageError, match="does not belong"):
        SqliteStore(crashed)
    with pytest.raises(StorageError, match=r"does not belong|no file"):
        backups.restore(crashed / "faultwave.db", tmp_path / "restored")
    assert contents(crashed) == before


def test_an_old_copy_beside_a_log_without_stamps_is_refused(tmp_path):
    live, copy = tmp_path / "live.db", tmp_path / "faultwave.db"
    with closing(sqlite3.connect(live, isolation_level=None)) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); PRAGMA wal_checkpoint")
        shutil.copy(live, copy)
        insert = "INSERT INTO t VALUES (randomblob(50000))"
        connection.executescript(f"{insert}; PRAGMA wal_checkpoint; {insert}")
        shutil.copy(f"{live}-wal", f"{copy}-wal")
    before = contents(tmp_path)
    with pytest.raises(StorageError, match="does not belong"):
        SqliteStore(tmp_path)
    assert contents(tmp_path) == before


async def test_a_service_that_has_met_corruption_is_not_ready(backup, tmp_path):
    path = tmp_path / "data" / "faultwave.db"
    with closing(sqlite3.connect(path)) as connection:
        (page,) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'clips'").fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    async with serving(path.parent) as api:
        alarm = next(event["id"] for event in await api.events() if event["kind"] == "detected")
        problem(await api.get(f"/v1/alarms/{alarm}/samples"), 503)
        assert "faultwave restore" in problem(await api.get("/readyz"), 503)["detail"]


async def test_commits_and_checkpoints_ask_for_a_full_sync(tmp_path):
    def settings(connection):
        names = ("synchronous", "fullfsync", "checkpoint_fullfsync")
        return [connection.execute(f"PRAGMA {name}").fetchone()[0] for name in names]

    database = Database(tmp_path)
    assert await database.write(settings) == [2, 1, 1]
    await database.close()
