"""Each template and the paper's benchmark, on plants at the corners of their tolerances and within them."""

from pathlib import Path

import pytest

from benchmarks.tolerances import CASES, Trial

STEPS = {"benchmark": 0.03, "pipeline": 0.02, "heat_exchanger": 0.5}


@pytest.mark.parametrize("name", CASES)
def test_tolerances_end_the_false_alarms_and_keep_the_fault_and_the_quiet_threshold(name):
    trial = Trial(CASES[name], STEPS.get(name))
    plants = trial.plants(2)
    tolerant, exact = trial.tallies(plants)
    assert (tolerant.false_alarms, tolerant.wrong_isolations, tolerant.isolations) == (0, 0, len(plants))
    assert exact.false_alarms >= 2
    assert 0 < trial.rise_at_rest() <= 0.15


@pytest.mark.parametrize("name", sorted(CASES.keys() - {"benchmark"}))
def test_each_templates_page_shows_the_tolerances_that_are_tried(name):
    page = (Path(__file__).parents[2] / "docs/reference/templates.md").read_text()
    written = ", ".join(f"{key}: {value}" for key, value in CASES[name].tolerances.items())
    assert f"tolerances: {{{written}}}" in page.split(f"## `{name}`")[1].split("\n## ")[0]
