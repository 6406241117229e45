"""Runs the manual's commands and snippets, page by page and in order, and follows its links."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kernels_offline
from faultwave import BlockingClient
from kernels_offline import examples
from service.protocol.alarm_kinds import ALARM_KINDS
from tests.cli import faultwave

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
INDEX = ROOT / "docs/README.md"
ADDRESS = "127.0.0.1:8000"
# These never end, take minutes or need Docker. Each has a test of its own, apart from Docker.
LEFT_OUT = re.compile(r"(?m)^(make|docker|nats-server|faultwave (serve|demo|figures|sweep|migrate))\b.*$")


def label(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, *languages):
    found = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text())
    return [(language, code) for language, code in found if language in languages]


def runnable(page):
    steps = [(kind, LEFT_OUT.sub("", code)) for kind, code in blocks(page, "sh", "python", "js")]
    return [(kind, code) for kind, code in steps if code.strip()]


@pytest.fixture(scope="module")
def materials(tmp_path_factory):
    """The files that the pages take the reader to have."""
    folder = tmp_path_factory.mktemp("materials")
    (folder / "plant.yaml").write_text(examples.text("pipeline"))
    (folder / "main.yaml").write_text(blocks(ROOT / "docs/tutorial/your-pipeline.md", "yaml")[0][1])
    assert faultwave("design", "pipeline", "-o", folder / "plant.npz").code == 0
    assert faultwave("simulate", "pipeline", "-o", folder / "leak.csv").code == 0
    assert faultwave("simulate", "pipeline", "--healthy", "-o", folder / "healthy.csv").code == 0
    return folder


@pytest.fixture(scope="module")
def address(materials, tmp_path_factory):
    command = [sys.executable, "-m", "faultwave_cli", "serve", "--port", "0"]
    with subprocess.Popen(
        command, cwd=tmp_path_factory.mktemp("service"), stdout=subprocess.PIPE, text=True
    ) as service:
        try:
            found = re.search(r"127\.0\.0\.1:\d+", service.stdout.readline())[0]
            with BlockingClient(f"http://{found}") as client:
                client.put_model("plant", materials / "plant.npz")
                client.put_stream("line-1", "plant")
            yield found
        finally:
            service.terminate()


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=label)
def test_the_commands_and_snippets_run(page, materials, request, tmp_path):
    folder = shutil.copytree(materials, tmp_path / "reader")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    runners = {
        "sh": ["bash", "-ec"],
        "python": [sys.executable, "-c"],
        "js": ["node", "--experimental-websocket", "-e"],
    }
    for kind, code in runnable(page):
        if kind == "js" and not node_has_websockets():
            pytest.skip("the JavaScript producer needs Node 20.10 or later")
        if "curl" in code and not shutil.which("curl"):
            pytest.skip("curl is absent")
        if ADDRESS in code:
            code = code.replace(ADDRESS, request.getfixturevalue("address"))
        done = subprocess.run(
            [*runners[kind], code.replace("curl ", "curl --fail ")],
            cwd=folder,
            env=os.environ | {"PATH": path, "NO_PROXY": "*"},
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
        assert "// the acknowledgement" not in code or "'ack'" in done.stdout
        assert "# the leak is confirmed" not in code or '"isolated"' in done.stdout
        assert "# the acknowledgement" not in code or '"ack"' in done.stdout


def node_has_websockets():
    command = ["node", "--experimental-websocket", "-e", "WebSocket"]
    return shutil.which("node") and subprocess.run(command, capture_output=True).returncode == 0


def test_the_models_in_the_manual_load(tmp_path):
    models = [
        code
        for page in PAGES
        for _, code in blocks(page, "yaml")
        if re.search("(?m)^(plant|template):", code)
    ]
    assert len(models) > 3
    for code in models:
        (tmp_path / "model.yaml").write_text(code)
        assert kernels_offline.load_model(tmp_path / "model.yaml").name


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        place = page.parent / target if target else page
        assert place.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", place.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_index_lists_every_page():
    listed = {INDEX.parent / target for target in re.findall(r"\]\(([^)#]+)", INDEX.read_text())}
    assert listed == set(INDEX.parent.rglob("*.md")) - {INDEX}


def test_the_architecture_names_files_that_exist():
    text = (ROOT / "docs/architecture.md").read_text()
    paths = re.findall(r"`((?:faultwave|kernels_offline|service|tests)/[\w/.]*)`", text)
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_operator_is_told_what_to_do_for_each_kind_of_alarm():
    text = (ROOT / "docs/how-to/when-an-alarm-comes.md").read_text()
    assert [kind for kind in ALARM_KINDS if f"(`{kind}`)" not in text] == []
