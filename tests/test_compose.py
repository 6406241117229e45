import re
import subprocess
import sys
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from service.server import IDLE_SECONDS

ROOT = Path(__file__).parents[1]
FILES = [ROOT / "docker-compose.yml", *ROOT.glob("deploy/**/*compose*.yml")]


def validate(path):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_compose_file_meets_the_schema_and_mounts_what_exists(path):
    outcome = validate(path)
    assert outcome.returncode == 0, outcome.stdout
    compose = YAML(typ="safe").load(path)
    for service in compose["services"].values():
        assert set(service.get("depends_on", [])) <= compose["services"].keys()
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
            assert (path.parent / source).exists() if source.startswith(".") else source in compose["volumes"]


def test_the_schema_catches_a_misspelt_key(tmp_path):
    (tmp_path / "compose.yml").write_text(FILES[0].read_text().replace("restart:", "restrat:"))
    assert "restrat" in validate(tmp_path / "compose.yml").stdout


def test_the_proxy_closes_an_idle_connection_before_a_node_does():
    seconds = re.search(r"(?m)^\s*keepalive (\d+)s$", (ROOT / "deploy/cluster/Caddyfile").read_text())[1]
    assert int(seconds) < IDLE_SECONDS
