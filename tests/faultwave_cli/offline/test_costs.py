"""What `check`, `design`, `report` and `sweep` make of tolerances."""

import json

import numpy as np
import pytest

from benchmarks.tolerances import CASES
from faultwave import Monitor
from kernels_offline import design, load_model, simulate
from kernels_offline.analysis.pipeline import PipelineAnalysis
from tests.cli import faultwave

CASE = CASES["drill_string"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tolerances = {"string_damping": "1%", "length": "2%"}
    (tmp_path / "model.json").write_text(json.dumps(CASE.document() | {"tolerances": tolerances}))
    (tmp_path / "moves.json").write_text(json.dumps({"duration": 60, "inputs": CASE.inputs}))
    return tmp_path


def test_the_costs_are_ranked_and_are_what_a_monitor_adds():
    printed = json.loads(faultwave("check", "model.json", "--scenario", "moves.json", "--json").out)
    (found,) = printed["tolerance_costs"]["thresholds"]
    first, second = found["costs"]
    assert (first["name"], second["name"], found["unit"]) == ("length", "string_damping", "kNm")
    model = load_model("model.json")
    kernels = design(model)
    moving, still = (
        Monitor(kernels).push(simulate(model, scenario).samples).thresholds - found["threshold"]
        for scenario in ("moves.json", {"duration": 50})
    )
    assert first["moving"] <= np.nanmax(moving) <= first["moving"] + second["moving"]
    assert np.nanmean(still) == pytest.approx(first["at_rest"] + second["at_rest"], rel=0.15)


def test_each_command_shows_them(folder):
    assert "What each tolerance costs" in faultwave("design", "model.json", "-o", "k.npz").out
    for source, words in (("model.json", "Moving, at most"), ("k.npz", "on the model")):
        assert faultwave("report", source).code == 0
        assert words in (folder / "report.html").read_text()
    rows = json.loads(faultwave("sweep", "model.json", "--windows", "10,12", "--json").out)["rows"]
    assert [row["refused"] for row in rows] == [None, None]
    assert "needs a model with `tolerances`" in faultwave("check", "pipeline", "--scenario", "pipeline").err


def test_a_lines_costs_add_up_to_its_allowances():
    line = PipelineAnalysis(design(load_model("diesel_line")))
    printed = json.loads(faultwave("check", "diesel_line", "--json").out)["tolerance_costs"]["thresholds"]
    for found, index in zip(printed, (0, -1), strict=True):
        steady, moving = line.windows()[index], [cost["moving"] for cost in found["costs"]]
        assert sum(cost["at_rest"] for cost in found["costs"]) == pytest.approx(steady.allowance)
        assert moving == sorted(moving, reverse=True)
        assert moving[0] < line.sample_transient()[1][:, index].max() - steady.least <= sum(moving)
