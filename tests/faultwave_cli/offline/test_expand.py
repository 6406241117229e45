import json

import numpy as np
import pytest

from kernels_offline import examples, load_model
from kernels_offline.model.load import read_document
from kernels_offline.templates.expansion import expand
from tests.cli import faultwave


def test_a_pipeline_in_service_has_no_general_form():
    outcome = faultwave("expand", "diesel_line")
    assert (outcome.code, "fir estimator only" in outcome.err) == (2, True)


@pytest.mark.parametrize("name", [name for name in examples.names() if name != "diesel_line"])
def test_what_is_printed_reads_back_as_the_general_form(name, tmp_path):
    path = tmp_path / "other.yaml"
    assert faultwave("expand", name, "-o", path).code == 0
    assert path.read_text(encoding="utf-8") == faultwave("expand", name).out
    general = read_document(path)[0]
    assert "template" not in general
    assert general == expand(read_document(name)[0]) == json.loads(faultwave("expand", name, "--json").out)
    np.testing.assert_array_equal(load_model(path).mixing, load_model(name).mixing)


def test_the_model_is_never_overwritten(tmp_path):
    path = tmp_path / "main.yaml"
    path.write_text(examples.text("pipeline"))
    outcome = faultwave("expand", path, "-o", path)
    assert (outcome.code, path.read_text()) == (2, examples.text("pipeline"))


def test_a_bad_model_is_not_expanded(tmp_path):
    path = tmp_path / "main.yaml"
    path.write_text(examples.text("pipeline").replace("rise:", "rize:"))
    outcome = faultwave("expand", path)
    assert (outcome.code, outcome.out) == (2, "")
    assert "alarms.rize" in outcome.err
