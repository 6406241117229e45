"""The product as users get it: installed in a clean environment, and run from outside the checkout."""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import httpx
import pytest
from packaging.requirements import Requirement
from ruamel.yaml import YAML

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[1]
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not name.startswith(("PYTHONP", "FAULTW"))
}


def run(*command, cwd, env=ENVIRONMENT):
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.3)


def image_context(folder):
    """What .dockerignore lets into the build."""
    folder.mkdir()
    for name in re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text()):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_demo_runs_from_an_installation(route, tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    pip, source = tmp_path / "env/bin/pip", f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(pip, "wheel", "--no-deps", image_context(tmp_path / "source"), cwd=tmp_path)
        (source,) = tmp_path.glob("*.whl")
        shutil.rmtree(tmp_path / "source")
    run(pip, "install", "--constraint", ROOT / "constraints.txt", source, cwd=tmp_path)
    command = tmp_path / "env/bin/faultwave"
    summary = json.loads(run(command, "demo", "--speed", "200", "--json", cwd=tmp_path))
    assert [fault["isolated"] > fault["onset"] for fault in summary["faults"]] == [True] * 3
    run(command, "report", "pipeline", "-o", "report.html", cwd=tmp_path)
    assert "leak" in (tmp_path / "report.html").read_text()


def lowest_versions():
    """The users' extras, and a pin at its lower bound for each of their and the product's dependencies."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = {name: needs for name, needs in project["optional-dependencies"].items() if name != "dev"}
    pins = []
    for need in map(Requirement, chain(project["dependencies"], *extras.values())):
        if need.name != project["name"]:
            bounds = [each.version for each in need.specifier if each.operator in (">=", "~=", "==")]
            assert len(bounds) == 1, f"Give {need} one lower bound."
            pins.append(f"{need.name}=={bounds[0]}" + (f"; {need.marker}" if need.marker else ""))
    return list(extras), pins


def from_model_to_alarm(command, model, folder):
    """Calibrate and design a bundled pipeline, and find a leak in it, both in a replay and live."""

    def faultwave(line):
        return run(command, *line.split(), cwd=folder)

    faultwave(f"simulate {model} --healthy -o healthy.csv")
    faultwave(f"calibrate {model} healthy.csv -o model.yaml")
    faultwave("design model.yaml -o kernels.npz")
    faultwave(f"simulate {model} --seed 1 -o leak.csv")
    replayed = json.loads(faultwave("replay kernels.npz leak.csv -o estimates.csv --plot leak.png --json"))
    assert replayed["event_counts"]["isolated"]
    serve = [command, "serve", "--port", "0", "--data", model, "--json"]
    with ExitStack() as stack:
        service = stack.enter_context(
            subprocess.Popen(serve, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE)
        )
        stack.callback(service.terminate)
        url = json.loads(service.stdout.readline())["url"]
        client = stack.enter_context(httpx.Client(base_url=url, trust_env=False, timeout=300))
        status = client.put("/v1/models/m?wait=true", content=(folder / "model.yaml").read_bytes()).json()
        assert status.get("state") == "ready", status
        client.put("/v1/streams/s", json={"model": "m"}).raise_for_status()
        assert json.loads(faultwave(f"send {url} s leak.csv --json"))["event_counts"]["isolated"]
        wait_until(
            lambda: client.get("/v1/alarms?state=all&kind=isolated").raise_for_status().json()["alarms"]
        )
        for route in ("/", "/openapi.json", "/metrics", "/v1/models/m/report"):
            client.get(route).raise_for_status()


def test_the_main_job_runs_with_the_lowest_versions_that_are_allowed(tmp_path):
    extras, pins = lowest_versions()
    (tmp_path / "lowest.txt").write_text("\n".join(pins))
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    source = f"{image_context(tmp_path / 'source')}[{','.join(extras)}]"
    run(
        tmp_path / "env/bin/pip",
        "install",
        "--no-compile",
        "--constraint",
        "lowest.txt",
        source,
        cwd=tmp_path,
    )
    command = tmp_path / "env/bin/faultwave"
    assert "calibrate" in run(command, "--help", cwd=tmp_path)
    for model in ("pipeline", "diesel_line"):  # FIR filters, and marching
        from_model_to_alarm(command, model, tmp_path)


def test_the_commands_of_the_image_and_the_compose_file_work(tmp_path):
    """With their paths moved into a scratch folder, and the service on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    moves = {"/opt/faultwave": tmp_path / "env", "/run/secrets": tmp_path, "=/data": f"={tmp_path}/data"}
    moves |= {"/deploy/": f"{ROOT}/deploy/", "http://faultwave:8000": url, "=8000": f"={port}"}
    moves |= {"0.0.0.0": "127.0.0.1", "\\\n": " ", "$$": "$", "RUN python ": f"RUN {sys.executable} "}

    def moved(text):
        return re.sub("|".join(map(re.escape, moves)), lambda match: str(moves[match[0]]), text)

    dockerfile = moved((ROOT / "Dockerfile").read_text())
    run("sh", "-ec", re.search(r"(?m)^RUN (.*)", dockerfile)[1], cwd=image_context(tmp_path / "source"))
    shutil.rmtree(tmp_path / "source")
    variables = re.search(r"(?m)^ENV (.*)", dockerfile)[1].replace("$PATH", "/usr/bin:/bin")
    env = dict(pair.split("=", 1) for pair in shlex.split(variables)) | {"HOME": str(tmp_path)}
    health = json.loads(re.search(r"HEALTHCHECK .* CMD (.*)", dockerfile)[1])
    services = YAML(typ="safe").load(ROOT / "docker-compose.yml")["services"]

    def healthy():
        return subprocess.run(health, cwd=tmp_path, env=env, capture_output=True).returncode == 0

    def start(stack, command):
        process = stack.enter_context(subprocess.Popen(list(map(moved, command)), cwd=tmp_path, env=env))
        stack.callback(process.terminate)

    assert not healthy()
    with ExitStack() as stack:
        start(stack, json.loads(re.search(r"(?m)^CMD (.*)", dockerfile)[1]))
        wait_until(healthy)
    run(*map(moved, services["tokens"]["command"]), cwd=tmp_path, env=env)
    reader = {"Authorization": f"Bearer {(tmp_path / 'read_token').read_text().strip()}"}
    with ExitStack() as stack, httpx.Client(base_url=url, trust_env=False) as client:
        start(stack, services["faultwave"]["command"])
        wait_until(healthy)
        assert client.get("/v1/streams").status_code == 401
        start(stack, services["demo"]["command"])
        wait_until(
            lambda: any(s["stored_seq"] for s in client.get("/v1/streams", headers=reader).json()["streams"])
        )
