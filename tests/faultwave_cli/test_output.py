"""The commands work where standard output and error have a narrow encoding, as in a pipe on Windows."""

import contextlib
import io
import json
import os
import subprocess
import sys

import pytest
from ruamel.yaml import YAML

from faultwave_cli.main import COMMANDS, main
from kernels_offline import examples

NAME = "Süd τ 水 🌊"
pytestmark = pytest.mark.parametrize("encoding", ["cp1252", "ascii"])


def printed(encoding, *arguments, status=0):
    """The bytes of standard output and of standard error."""
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    assert (stop.value.code or 0) == status, err.buffer.getvalue()
    return out.buffer.getvalue(), err.buffer.getvalue()


@pytest.fixture
def model(tmp_path):
    text = examples.text("pipeline").replace("name: pipeline", f"name: {NAME}")
    text = text.replace("H_in: {", f"H_in: {{column: {NAME}, ").replace("step: 0.01", "step: 0.05")
    (tmp_path / "τ.yaml").write_text(text, encoding="utf-8")
    return tmp_path / "τ.yaml"


def test_help_is_printed(encoding):
    for command in [[], *([name] for name in COMMANDS)]:
        assert b"Usage" in printed(encoding, *command, "--help")[0]


def test_text_shows_an_escape_for_what_the_encoding_lacks(encoding, model):
    assert rb"\u03c4" in printed(encoding, "check", model)[0]
    out, err = printed(encoding, "design", model, "-o", model.with_suffix(".npz"))
    assert rb"\u03c4" in out and rb"\u03c4.npz" in err
    assert rb"\u03c4" in printed(encoding, "check", model.with_suffix(".none"), status=2)[1]


def test_yaml_and_json_load_with_the_users_text(encoding, model):
    as_yaml = YAML(typ="safe").load(printed(encoding, "expand", model)[0].decode("utf-8"))
    assert as_yaml == json.loads(printed(encoding, "expand", model, "--json")[0])
    assert as_yaml["name"] == NAME
    assert NAME in json.loads(printed(encoding, "check", model, "--json")[0]).values()


def test_a_recording_on_standard_output_is_utf8(encoding, model):
    command = ["simulate", model, "--healthy", "--duration", "1", "-o", "/dev/stdout"]
    done = subprocess.run(
        [sys.executable, "-m", "faultwave_cli", *command],
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert NAME in done.stdout.decode("utf-8").splitlines()[0]
