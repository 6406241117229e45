import json

import numpy as np
import pytest

from tests.cli import faultwave
from tests.plants import random_plant


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "plant.json"
    path.write_text(json.dumps(random_plant(1, 1, 1)))
    return path


def test_design_writes_the_kernel_file_and_reports_the_residual(model, tmp_path):
    outcome = faultwave("design", model, "-o", tmp_path / "k.npz", "--window", 10, "--json")
    report = json.loads(outcome.out)
    with np.load(tmp_path / "k.npz") as arrays:
        assert arrays["taps"].shape == (1001, 3, 2)
        assert arrays["N"].shape == (1001, 1, 2)
        assert list(report["thresholds"].values()) == list(arrays["thresholds"])
    assert 0 < report["residual"] < 1e-7


def test_design_prints_a_table(model, tmp_path):
    outcome = faultwave("design", model, "-o", tmp_path / "k.npz")
    assert "wobble" in outcome.out
    assert "Self-check passed" in outcome.out


def test_a_refused_design_leaves_the_old_file(model, tmp_path):
    (tmp_path / "k.npz").write_text("old")
    outcome = faultwave("design", model, "-o", tmp_path / "k.npz", "--window", 1)
    assert (outcome.code, outcome.out) == (2, "")
    assert "T0 = " in outcome.err
    assert (tmp_path / "k.npz").read_text() == "old"


def test_design_does_not_overwrite_the_model(model):
    assert faultwave("design", model, "-o", model).code == 2
    assert json.loads(model.read_text())["format"] == 1
