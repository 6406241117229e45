import re
import sys
from pathlib import Path

import pytest

from faultwave_cli.bridge.config import load_config
from tests.cli import faultwave

GOOD = """
service: {url: "http://127.0.0.1:9", token: hunter2}
sources:
  plant:
    type: mqtt
    url: mqtt://127.0.0.1:9
    streams: {s: {a: plc/a}}
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("token:", "tokn:", "service.tokn: unknown key; did you mean 'token'?"),
        ("hunter2", "{env: NO_SUCH_VARIABLE}", "service.token: the environment variable NO_SUCH_VARIABLE"),
        ("hunter2", "{file: absent}", "service.token.file: there is no file"),
        ("hunter2", "[hunter2]", "service.token: expected text"),
        ("hunter2", "@hunter2", "line 2: this is not valid YAML"),
        ("type: mqtt", "type: mqqt", "sources.plant.type: give the kind of source; did you mean 'mqtt'?"),
        ("mqtt://", "mqtt://me:hunter2@", "sources.plant.url: expected mqtt://"),
        ("type: mqtt", "type: mqtt\n    password: hunter2", "sources.plant.user: this key is required"),
        ("type: mqtt", "type: sparkplug", "streams.s.a.group: this key is required"),
        ("plc/a", "plc/#", "streams.s.a.topic: 'plc/#' is no single topic"),
        ("plc/a", "{topic: a, value: 'x..y'}", "streams.s.a.value: expected a path"),
        ("plc/a", "{topic: a, on_change: true}", "streams.s.a.alive: a tag that is reported on change"),
        ("{s: {a: plc/a}}", "", "sources.plant.streams: this key is required"),
    ],
)
def test_an_error_names_its_key_and_no_secret(tmp_path, old, new, message):
    (tmp_path / "bridge.yaml").write_text(GOOD.replace(old, new))
    outcome = faultwave("bridge", tmp_path / "bridge.yaml", "--check")
    assert outcome.code == 2
    assert message in outcome.err
    assert "hunter2" not in outcome.err


@pytest.mark.parametrize("given", ["{env: THE_TOKEN}", "{file: token.txt}"])
def test_a_secret_comes_from_the_environment_or_a_file(tmp_path, monkeypatch, given):
    monkeypatch.setenv("THE_TOKEN", "sesame")
    (tmp_path / "token.txt").write_text("sesame\n")
    (tmp_path / "bridge.yaml").write_text(GOOD.replace("hunter2", given))
    config = load_config(tmp_path / "bridge.yaml")
    assert config.service.token == "sesame"
    assert "sesame" not in repr(config)


def test_without_the_extra_the_message_gives_the_install_command(tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("faultwave_cli.bridge.sources.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "aiomqtt", None)
    (tmp_path / "bridge.yaml").write_text(GOOD)
    assert "pip install '.[bridge]'" in faultwave("bridge", tmp_path / "bridge.yaml").err


def test_the_manuals_files_load(tmp_path, monkeypatch):
    monkeypatch.setenv("FAULTWAVE_TOKEN", "sesame")
    pages = sorted((Path(__file__).parents[3] / "docs").glob("*/bridge.md"))
    blocks = re.findall(r"(?ms)^```yml\n(.*?)^```", "".join(page.read_text() for page in pages))
    files = [block for block in blocks if block.startswith("service:") and "opcua" not in block]
    assert len(files) >= 2
    for block in files:
        (tmp_path / "bridge.yaml").write_text(block)
        assert load_config(tmp_path / "bridge.yaml").streams == ["line-1"]
