import json

import pytest

from tests.cli import faultwave


def constant(**enters):
    return {"signal": {"degree": 0}, "enters": enters}


@pytest.fixture
def check(tmp_path):
    def run(*options, plant=None, window=10, **sections):
        plant = plant or {"Gamma": [1, 2], "A": [["log(2)", 0], [0, 0]]}  # the first line halves its signal
        path = tmp_path / "plant.json"
        path.write_text(json.dumps({"plant": plant, "design": {"window": window}, **sections}))
        outcome = faultwave("check", path, *options)
        assert outcome.code == 0
        return json.loads(outcome.out) if options else outcome.out

    return run


def test_the_benchmark_is_identifiable():
    report = json.loads(faultwave("check", "benchmark", "--json").out)
    assert (report["T0"], report["tau_plus"], report["window_ok"]) == (5.5, 2.75, True)
    assert [fault["identifiable"] for fault in report["faults"].values()] == [True] * 3


def test_faults_that_look_alike_come_with_the_combination_that_can_be_estimated(check):
    faults = {
        "pump": constant(right=[1, 0]),
        "sensor": constant(output=[-3e6, 0]),
        "other": constant(output=[0, 1]),
    }
    report = check("--json", faults=faults)
    assert report["faults"]["pump"] == {"identifiable": False, "confused_with": ["sensor"]}
    assert report["faults"]["other"]["identifiable"]
    assert report["combinations"] == [pytest.approx({"pump": 1, "sensor": -6e6})]
    assert "pump - 6000000 * sensor" in check(faults=faults)


def test_three_faults_on_two_sensors_leave_two_combinations(check):
    faults = {"a": constant(output=[1, 0]), "b": constant(output=[0, 1]), "c": constant(output=[2, -1])}
    assert check("--json", faults=faults)["combinations"] == [{"a": 1, "c": 2}, {"b": 1, "c": -1}]


def test_ramps_that_arrive_at_different_times_have_no_combination(check):
    ramp = {"signal": {"degree": 1}}
    faults = {"pump": constant(right=[1, 0]) | ramp, "sensor": constant(output=[1, 0]) | ramp}
    assert "No combination" in check(faults=faults)


def test_a_modelled_disturbance_is_named(check):
    text = check(faults={"f": constant(output=[1, 0])}, disturbances={"load": constant(right=[1, 0])})
    assert "f: cannot be identified; it cannot be told from load" in text


def test_a_short_window_does_not_stop_the_check(check):
    text = check(window=1, faults={"f": constant(output=[1, 0])})
    assert "T0 = 2 s" in text
    assert "too short" in text
    assert "f: can be identified" in text


def test_a_cure_that_the_model_already_has_is_not_advised(check):
    faults = dict.fromkeys("ab", constant(output=[1, 0]) | {"estimate": False})
    text = check(faults=faults, combinations={"total": {"of": {"a": 1, "b": 1}}})
    assert "Every estimate that the model asks for can be made" in text
    assert "Add one" not in text
