"""Calibrating a linear model that has tolerances."""

import numpy as np
import pytest

from benchmarks.tolerances import CASES
from faultwave import Monitor
from faultwave.recordings import write_csv
from kernels_offline import calibrate, design, load_model, simulate
from kernels_offline.model.load import named_value

CASE = CASES["heat_exchanger"]
DOCUMENT = CASE.document() | {"tolerances": CASE.tolerances, "design": {"window": 100, "step": 0.5}}


def record(path, truth, seed=0, inputs=CASE.inputs):
    run = simulate(load_model(DOCUMENT), {"duration": 1200, "inputs": inputs, "seed": seed}, set=truth)
    with path.open("w") as stream:
        write_csv(stream, ["t", *run.channels], [np.column_stack((run.t, run.samples))])
    return run.samples


def test_the_floors_leave_to_the_allowance_what_it_covers(tmp_path):
    path, truth = tmp_path / "run.csv", {"conductance": "+8%", "hot_flow": "-4%"}
    # The hot inlet also stays above its offset, which must not pass for a bias.
    inputs = CASE.inputs | {"T_hot_in": CASE.inputs["T_hot_in"] + " + 5*(1 - exp(-(t/20)**2))"}
    busy = record(path, truth, inputs=inputs)
    tolerant, exact = (design(calibrate(x, path).model) for x in (DOCUMENT, DOCUMENT | {"tolerances": None}))
    designed = design(load_model(DOCUMENT)).thresholds
    assert (exact.thresholds > 5 * designed).all()
    np.testing.assert_allclose(tolerant.thresholds, designed, rtol=0.1)
    for samples in (busy, record(path, truth, 1, {})):
        assert [event["kind"] for event in Monitor(tolerant).push(samples).events] == ["ready"]


def test_an_error_beyond_the_tolerances_raises_the_floors(tmp_path):
    samples = record(tmp_path / "run.csv", {"conductance": "+40%"})
    result = calibrate(DOCUMENT, tmp_path / "run.csv")
    assert result.estimates["lost_heat"]["empirical"]
    assert [event["kind"] for event in Monitor(design(result.model)).push(samples).events] == ["ready"]


@pytest.mark.parametrize(("seed", "names"), [(0, ["conductance", "hot_flow"]), (1, ["conductance"])])
def test_the_truth_stays_within_the_tolerances_that_a_fit_leaves(tmp_path, seed, names):
    truth = {"conductance": 10800, "hot_flow": 1.91}
    record(tmp_path / "run.csv", truth, seed)
    model = calibrate(DOCUMENT, tmp_path / "run.csv", fit=names).model
    for name, value in truth.items():
        assert abs(named_value(model, name).value - value) <= model.tolerances[name]
    if len(names) == 2:
        assert model.tolerances["conductance"] < 500
