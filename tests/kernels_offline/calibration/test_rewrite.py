import json

import pytest

from kernels_offline.calibration.rewrite import rewrite
from kernels_offline.documents.parsing import parse_document

TEXT = """\
# Größe
parameters:
  a: 1.0   # a guess
  b: "2 * a"
channels:
  x:
    unit: m   # metres

  # the far end
  y: {unit: m, std: 0.1}

design: {window: 10}
"""
CHANGES = {("parameters", "a"): 1.2345, ("channels", "x", "std"): 0.5, ("channels", "y", "std"): 0.0123}
WANTED = (
    TEXT.replace("1.0  ", "1.2345").replace("metres\n", "metres\n    std: 0.5\n").replace("0.1}", "0.0123}")
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_only_the_values_change(encoding, ending):
    original = TEXT.replace("\n", ending).encode(encoding)
    assert rewrite(original, CHANGES, ".yaml") == WANTED.replace("\n", ending)


def test_channels_that_share_an_alias_get_their_own_values():
    text = b"# kept\nchannels:\n  x: &sensor {unit: m}\n  y: *sensor\n  z: {<<: *sensor}\n"
    result = rewrite(text, {("channels", name, "std"): index for index, name in enumerate("xyz")}, ".yaml")
    assert parse_document(result)["channels"] == {n: {"unit": "m", "std": i} for i, n in enumerate("xyz")}
    assert "# kept" in result


def test_the_suffix_chooses_the_format():
    as_json = rewrite(TEXT.encode(), CHANGES, ".json")
    assert json.loads(as_json) == parse_document(WANTED)
    as_yaml = rewrite(as_json.encode(), {}, ".yml")
    assert as_yaml.startswith("parameters:") and parse_document(as_yaml) == json.loads(as_json)
