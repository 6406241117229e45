"""Plants that differ from their models."""

import numpy as np
import pytest

from kernels_offline import ModelError, load_model, simulate
from kernels_offline.model.load import read_document
from tests.cli import faultwave

DELAY = {
    "parameters": {"delay": 0.2},
    "plant": {"Gamma": ["delay"]},
    "inputs": {"u": {"enters": {"right": [1]}}},
    "faults": {"offset": {"signal": {"degree": 0}, "enters": {"output": [1]}}},
    "disturbances": {"d": {"bound": "10 * delay", "enters": {"right": [1]}}},
    "design": {"window": "10 * delay", "step": "delay / 20"},
}


@pytest.mark.parametrize("value", [0.3, "0.3", "+50%", " + 50 % "])
def test_the_plant_has_the_new_delay_and_the_models_step(value):
    run = simulate(load_model(DELAY), {"duration": 3, "inputs": {"u": "sin(t)**4"}}, set={"delay": value})
    assert run.t[1] == pytest.approx(0.01)
    np.testing.assert_allclose(run.samples[30:, 1], run.samples[:-30, 0], atol=1e-4)


def test_the_default_scenario_stays_the_models():
    model = load_model(DELAY)
    own, other = simulate(model), simulate(model, set={"delay": 2})
    np.testing.assert_array_equal(other.faults["offset"], own.faults["offset"])
    np.testing.assert_array_equal(other.samples[:, 0], own.samples[:, 0])


def test_a_templates_value_takes_a_unit_and_changes_the_sensors_too():
    document, scenario = read_document("pipeline")[0], {"duration": 5, "inputs": {"from_inlet": "sin(t)**2"}}
    edited = load_model(document | {"pipeline": document["pipeline"] | {"diameter": 0.38}})
    run = simulate(load_model(document), scenario, set={"diameter": "380 mm"})
    np.testing.assert_allclose(run.samples, simulate(edited, scenario).samples, rtol=1e-12)


def test_a_line_loses_more_head_and_its_meter_reads_high():
    model, scenario = load_model("diesel_line"), {"duration": 5, "noise": False}
    own, other = (
        simulate(model, scenario, set=values).samples[-1]
        for values in ({}, {"friction": "+10%", "outlet_zero": "+1%"})
    )
    lift = 40 * 840 * 9.80665 / 1e5
    assert (other[0] - other[2] - lift) / (own[0] - own[2] - lift) == pytest.approx(1.1, rel=1e-3)
    assert other[3] - other[1] == pytest.approx(3.6, rel=1e-3)


def test_a_longer_line_keeps_the_models_day():
    model = load_model("diesel_line")
    np.testing.assert_array_equal(simulate(model, set={"length": "+30%"}).t, simulate(model).t)


@pytest.mark.parametrize(
    ("example", "values", "words"),
    [
        ("drill_string", {"lenght": 1}, "did you mean 'length'"),
        ("drill_string", {"length": "8%"}, "give its sign"),
        ("drill_string", {"length": "3 kg"}, "wrong dimension"),
        ("drill_string", {"length": "-100%"}, "no plant has"),
        ("drill_string", {"bit_damping": "+5%"}, "value that is 0"),
        ("diesel_line", {"friction_exponent": 0.2}, "viscosity"),
        ("diesel_line", {"inlet_lag": -1}, "0 or more"),
    ],
)
def test_a_bad_value_is_named(example, values, words):
    with pytest.raises(ModelError, match=words) as caught:
        simulate(load_model(example), set=values)
    assert next(iter(values)) in str(caught.value)


def test_the_command_writes_the_same_and_refuses_a_malformed_setting(tmp_path):
    command = "simulate", "drill_string", "-o", tmp_path / "run.csv", "--set", "length=+2%", "--set"
    assert "NAME=VALUE" in faultwave(*command, "density").err
    assert "twice" in faultwave(*command, "length=1").err
    assert not (tmp_path / "run.csv").exists()
    assert "length = +2%" in faultwave(*command, "drive_inertia=1800 kg m2").out
    run = simulate(load_model("drill_string"), set={"length": 3060, "drive_inertia": "-10%"})
    written = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(written[:, 1:3], run.samples, rtol=1e-9)
