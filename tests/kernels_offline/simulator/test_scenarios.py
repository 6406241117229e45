import json

import numpy as np
import pytest
from ruamel.yaml import YAML

from kernels_offline import ModelError, examples, load_model
from kernels_offline.simulator.defaults import choose_scenario
from kernels_offline.simulator.simulation import simulate

# Faults and disturbances reach the outputs directly, and the input not at all, so each can be seen.
WIRES = {
    "plant": {"Gamma": [0.01, 0.01], "F": [[-1]]},
    "inputs": {"u": {"enters": {"ode": [1]}}},
    "outputs": ["faulty", "disturbed"],
    "faults": {
        "drift": {"signal": {"degree": 2}, "enters": {"output": [1, 0]}},
        "shake": {"signal": {"degree": 0, "frequencies": [3]}, "enters": {"output": [1, 0]}},
    },
    "disturbances": {
        "noise": {"bound": 0.5, "enters": {"output": [0, 1]}},
        "hum": {"signal": {"frequencies": [7]}, "enters": {"output": [1, 0]}},
    },
    "design": {"window": 3, "step": 0.003},
}


@pytest.fixture(scope="module")
def wires():
    return load_model(WIRES)


def test_a_fault_lasts_from_its_onset_to_its_end(wires):
    fault = {"onset": "start", "end": 0.9, "value": "1 + sqrt(elapsed) + t"}
    run = simulate(wires, {"parameters": {"start": 0.3}, "duration": 1.2, "faults": {"drift": fault}})
    expected = np.zeros(401)
    expected[100:300] = 1 + np.sqrt(0.003 * np.arange(200)) + 0.003 * np.arange(100, 300)
    assert run.channels == ("u", "faulty", "disturbed")
    assert run.t[-1] == 1.2
    np.testing.assert_allclose(run.faults["drift"], expected, atol=1e-12)
    np.testing.assert_allclose(run.samples[:, 1], expected, atol=1e-12)
    assert not run.faults["shake"].any()


def test_random_disturbances_are_admissible_smooth_and_repeatable(wires):
    def noise(duration, seed):
        scenario = {"duration": duration, "seed": seed, "disturbances": {"noise": "random"}}
        return simulate(wires, scenario).samples[:, 2]

    long, short = noise(250, 1), noise(30, 1)
    assert 0.44 < np.abs(long).max() <= 0.45
    assert np.abs(np.diff(long)).max() < 0.9 * 1.875 * 0.003 / 0.1
    np.testing.assert_array_equal(long[: len(short)], short)
    assert np.abs(noise(30, 2) - short).max() > 0.1


def test_passing_a_bound_warns_once(wires):
    with pytest.warns(UserWarning, match=r"noise passes its bound of 0.5 at t = 5.001") as caught:
        simulate(wires, {"duration": 60, "disturbances": {"noise": "t/10"}})
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": None}, "duration: this key is required"),
        ({"duration": -1}, "duration: must be positive"),
        ({"format": 2}, "upgrade"),
        ({"fault": {}}, "did you mean 'faults'"),
        ({"parameters": {"t": 1}}, "parameters.t: "),
        ({"inputs": {"U": 1}}, "inputs.U: .*did you mean 'u'"),
        ({"inputs": {"u": "elapsed"}}, "inputs.u: .*unknown name"),
        ({"inputs": {"u": "sqrt(0.6 - t)"}}, "inputs.u: .*no finite value at t = 0.603"),
        ({"faults": {"drift": 1}}, "faults.drift: a fault needs an onset"),
        ({"faults": {"drift": {"onset": 1}}}, "faults.drift.value"),
        ({"faults": {"drift": {"onset": 2, "end": 1, "value": 1}}}, "faults.drift.end: must be after"),
        ({"disturbances": {"hum": "random"}}, "disturbances.hum: only a disturbance with a bound"),
        ({"disturbances": {"noise": {"interval": 1e-9}}}, "noise.interval: must be at least the step"),
        ({"worst_case": [{"estimate": "drift", "at": 4}]}, "worst_case: .*pass kernels"),
    ],
)
def test_a_wrong_scenario_names_its_key(wires, change, message):
    with pytest.raises(ModelError, match=message):
        simulate(wires, {"duration": 1, **change})


def test_a_scenario_file_is_read_and_named_in_errors(wires, tmp_path):
    path = tmp_path / "run.json"
    path.write_text(json.dumps({"duration": 0.3, "inputs": {"u": "2*t"}}), encoding="utf-16")
    assert simulate(wires, path).samples[-1, 0] == 0.6
    with pytest.raises(ModelError, match=r"scenario benchmark: inputs\.u1"):
        simulate(wires, "benchmark")
    with pytest.raises(ModelError, match="did you mean 'general'"):
        simulate(wires, "genral")


def test_the_default_has_each_fault_in_turn_in_its_own_shape(wires):
    run = simulate(wires)
    drift, shake = run.faults["drift"], run.faults["shake"]
    assert [run.t[np.flatnonzero(fault)[0]] for fault in (drift, shake)] == [9, 18]
    assert run.t[-1] == 27
    t, late = run.t[run.t >= 18], run.t >= 18
    for fault, shapes in [(drift, [t**0, t, t**2]), (shake, [t**0, np.cos(3 * t), np.sin(3 * t)])]:
        weights, residual, *_ = np.linalg.lstsq(np.transpose(shapes), fault[late])
        assert residual < 1e-18
        assert abs(weights[-1]) > 1e-3
    assert run.samples.std(axis=0).min() > 0.1


def test_an_edited_example_keeps_its_scenario_only_while_it_fits():
    document = YAML(typ="safe").load(examples.text("benchmark"))
    document["plant"]["Q1"][0][1] = 0.4
    assert choose_scenario(load_model(document), None).name == "benchmark"
    document["faults"]["f1"]["signal"] = {"frequencies": [2]}
    assert choose_scenario(load_model(document), None).name == "default"
