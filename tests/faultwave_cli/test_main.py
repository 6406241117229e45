"""The commands work in a folder where the user has a `service` of their own."""

import asyncio
import json
import os
import subprocess
import sys
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager
from importlib import import_module
from pathlib import Path

import pytest

from faultwave_cli.main import COMMANDS, main
from kernels_offline import examples
from tests.service.support import PATIENCE, Api

SCRIPT = [Path(sys.executable).with_name("faultwave")]
MODULE = [sys.executable, "-m", "faultwave_cli"]


def add_users_file(folder, name):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text("raise SystemExit('The file of the user was imported.')")


@asynccontextmanager
async def started(command, folder, first_on_path=None, **variables):
    entries = [first_on_path, os.environ.get("PYTHONPATH")]
    path = os.pathsep.join(entry for entry in entries if entry is not None)
    if first_on_path == "":
        path += os.pathsep  # Python ignores a PYTHONPATH that is wholly empty
    environment = os.environ | {"PYTHONPATH": path} | variables
    process = await asyncio.create_subprocess_exec(
        *command, cwd=folder, env=environment, stdout=PIPE, stderr=PIPE
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.terminate()
        await process.communicate()


@pytest.mark.parametrize(
    ("command", "users_file", "first_on_path"),
    [
        (SCRIPT, "service.py", "."),
        (MODULE, "service/__init__.py", ""),
        (MODULE, "service/server.py", None),  # a plain folder comes before an editable install
    ],
)
async def test_the_service_designs_a_model_and_is_healthy(tmp_path, command, users_file, first_on_path):
    add_users_file(tmp_path, users_file)
    async with started([*command, "serve", "--port", "0", "--json"], tmp_path, first_on_path) as process:
        line = await asyncio.wait_for(process.stdout.readline(), PATIENCE)
        assert line, await process.stderr.read()
        url = json.loads(line)["url"]
        async with Api(url) as api:
            source = examples.text("benchmark").replace("step: 0.003", "step: 0.01")
            status = (await api.put("/v1/models/m?wait=true", content=source)).json()
        assert status.get("state") == "ready", status
        health, port = [sys.executable, "-m", "faultwave_cli.health"], url.rpartition(":")[2]
        async with started(health, tmp_path, first_on_path, FAULTWAVE_PORT=port) as check:
            assert await asyncio.wait_for(check.wait(), PATIENCE) == 0


async def test_the_demo_starts(tmp_path):
    add_users_file(tmp_path, "service.py")
    async with started([*MODULE, "demo"], tmp_path) as process:
        assert b"The dashboard is at" in await asyncio.wait_for(process.stderr.readline(), PATIENCE)


@pytest.mark.parametrize(("command", "flag"), [([], "--version"), (["demo"], "--once")])
def test_help_shows_a_flag_without_a_value(command, flag, capsys):
    with pytest.raises(SystemExit):
        main([*command, "--help"])
    said = capsys.readouterr().out
    assert flag in said and "<bool>" not in said


def test_the_help_says_what_each_command_says_and_loads_no_numerics():
    for name, (module, summary) in COMMANDS.items():
        assert getattr(import_module(f"faultwave_cli.{module}"), name).__doc__.splitlines()[0] == summary
    command = [sys.executable, "-X", "importtime", "-m", "faultwave_cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in COMMANDS)
    assert " typer" in done.stderr and " numpy" not in done.stderr
