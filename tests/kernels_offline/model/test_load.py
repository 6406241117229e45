import copy
import json
import pickle
import re
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest

from kernels_offline import ModelError, examples, load_model
from kernels_offline.documents.parsing import parse_document
from kernels_offline.model.load import parse_model
from kernels_offline.model.model import AlarmSettings, DesignSettings, Mode

FAULT = {"signal": {"degree": 0}, "enters": {"output": [1]}}
INPUT = {"enters": {"right": [1]}}
SMALLEST = {"plant": {"Gamma": [1]}, "faults": {"f": FAULT}, "design": {"window": 3}}


def test_the_benchmark_is_the_papers_plant(benchmark_model):
    model = pickle.loads(pickle.dumps(benchmark_model))  # as a worker process receives it
    np.testing.assert_allclose(model.plant.Gamma([0, 1]), [[1, 3, -3, -0.5], [2, 2.5, -2.5, -0.5]])
    assert model.plant.D(0.5, 0.2)[1, 2] == pytest.approx(np.exp(0.6) / 10)
    np.testing.assert_array_equal(model.plant.F, [[0, 1], [-26, -10]])
    assert [fault.modes for fault in model.faults] == [(Mode(1j / 3),), (Mode(0, 2),), (Mode(0),)]
    np.testing.assert_array_equal(model.faults[1].ports.right, [0, 1])
    assert model.disturbances[0].ports.domain.breaks == (0.2, 0.8)
    assert [disturbance.bound for disturbance in model.disturbances] == [0, 0.7, 0.3]
    assert model.alarms == AlarmSettings(dwell=69)


@pytest.mark.parametrize("name", examples.names())
def test_examples_load_by_name(name):
    assert load_model(name).name == name


def test_the_manuals_example_loads():
    manual = (Path(__file__).parents[3] / "docs/reference/model-file.md").read_text(encoding="utf-8")
    assert parse_model(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]).plant.n_x == 2


def test_defaults():
    model = load_model(SMALLEST)
    assert (model.name, model.inputs, model.outputs, model.disturbances) == ("model", (), ("y1",), ())
    assert (model.design, model.alarms) == (DesignSettings(window=3), AlarmSettings())


def test_yaml_words_and_parameters():
    model = parse_model("""
        parameters: {lambda: 1e-4, twice: 2*lambda}
        plant: {Gamma: [twice]}
        inputs:
        outputs:
          on:
        faults:
          no: {signal: {degree: 0}, enters: {output: [1]}, alarm: no, floor: twice, bias: -lambda, unit: 1}
        design: {window: 5*twice, step: lambda/10, planner: any}
        alarms: {bridge: 0, rise: 2}
    """)
    (fault,) = model.faults
    assert (fault.name, fault.alarm, fault.floor, fault.bias, fault.unit) == ("no", False, 2e-4, -1e-4, "1")
    assert model.outputs == ("on",)
    assert model.design == DesignSettings(window=1e-3, step=1e-5, planner="any")
    assert model.alarms == AlarmSettings(bridge=0, rise=2)


def test_numpy_values_in_a_mapping():
    plant = {"Gamma": np.array([2.0]), "F": np.eye(2), "L2": (np.ones(1), [np.int64(3)])}
    faults = {"f": {**FAULT, "alarm": np.False_, "signal": {"frequencies": np.array([1, 2])}}}
    model = load_model({**SMALLEST, "format": np.int32(1), "plant": plant, "faults": faults})
    np.testing.assert_array_equal(model.plant.L2, [[1], [3]])
    assert (model.faults[0].alarm, model.faults[0].modes) == (False, (Mode(1j), Mode(2j)))


def test_a_file_comes_before_an_example_and_names_the_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("general").mkdir()
    for name in ("benchmark", "my pipe.json"):
        Path(name).write_text(json.dumps(SMALLEST))
    assert load_model("benchmark").plant.n_x == 1
    assert load_model("general").plant.n_x == 3
    assert load_model(Path("my pipe.json")).name == "my pipe"
    with pytest.raises(ModelError, match="holds the text"):
        parse_model("benchmark")


def test_unreadable_sources(tmp_path):
    for source, cause in [("benchmrk", "'benchmark'"), (tmp_path, "cannot read"), ("a: 1\n", "not its text")]:
        with pytest.raises(ModelError, match=cause):
            load_model(source)
    with pytest.raises(ModelError, match="no bundled example"):
        examples.text("nothing")


@pytest.mark.parametrize(
    ("change", "key", "cause"),
    [
        ({"format": 2, "novelty": 1}, "format", "upgrade"),
        ({"format": True}, "format", "unknown format"),
        ({"format": 0}, "format", "unknown format"),
        ({"fualts": {}}, "fualts", "did you mean 'faults'"),
        ({"plant": None}, "plant", "required"),
        ({"parameters": {"a": "b", "b": 1}}, "parameters.a", "before its use"),
        ({"parameters": {"z": 1}}, "parameters.z", "another name"),
        ({"parameters": {"wave-speed": 1}}, "parameters.wave-speed", "letters"),
        ({"outputs": {"a": {}, "b": {}}}, "outputs", "expected 1, but found 2"),
        ({"outputs": ["t"]}, "outputs.t", "time column"),
        ({"inputs": {"y1": INPUT}}, "outputs.y1", "inputs.y1"),
        ({"inputs": {"f": INPUT}}, "faults.f", "inputs.f"),
        ({"inputs": {1: INPUT}}, "inputs", "quotes"),
        ({"inputs": {"u\n": INPUT}}, "inputs", "cannot be a name"),
        ({"inputs": {"u": None}}, "inputs.u.enters", "required"),
        ({"inputs": {"u": {"enters": {"right": [0], "domain": ["z - z"]}}}}, "inputs.u.enters", "nowhere"),
        ({"inputs": {"u": {"enters": {"rigth": [1]}}}}, "inputs.u.enters.rigth", "'right'"),
        ({"inputs": {"u": {"enters": {"right": [1, 0]}}}}, "inputs.u.enters.right", "length 1.*length 2"),
        ({"inputs": {"u": {"enters": {"ode": [1]}}}}, "inputs.u.enters.ode", "no ODE"),
        ({"faults": {}}, "faults", "nothing to monitor"),
        ({"faults": {"f": INPUT}}, "faults.f.signal", "required"),
        ({"faults": {"t": FAULT}}, "faults.t", "time column"),
        ({"faults": {"quality": FAULT}}, "faults.quality", "replay"),
        ({"faults": {"f_exceeds": FAULT, "f": FAULT}}, "faults.f_exceeds", "replay"),
        ({"faults": {"f": {**FAULT, "alarm": "maybe"}}}, "faults.f.alarm", "true or false"),
        ({"faults": {"f": {**FAULT, "floor": -1}}}, "faults.f.floor", "0 or more"),
        ({"disturbances": {"d": INPUT}}, "disturbances.d", "exactly one"),
        ({"disturbances": {"d": {**FAULT, "bound": 1}}}, "disturbances.d", "exactly one"),
        ({"disturbances": {"d": {**INPUT, "bound": -1}}}, "disturbances.d.bound", "0 or more"),
        ({"disturbances": {"f": FAULT}}, "disturbances.f", "faults.f"),
        ({"design": None}, "design.window", "required"),
        ({"design": {"window": True}}, "design.window", "boolean"),
        ({"design": {"window": 1, "step": 0}}, "design.step", "positive"),
        ({"alarms": {"dwell": 0}}, "alarms.dwell", "positive"),
        ({"alarms": {"bridge": 1.5}}, "alarms.bridge", "whole"),
    ],
)
def test_errors_name_the_key_and_the_cause(change, key, cause):
    with pytest.raises(ModelError, match=cause) as caught:
        load_model({**SMALLEST, **change})
    assert caught.value.key == key


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


@pytest.mark.parametrize("junk", [[[{}], 1], [[[1]]], {"?": 1}, b"1"], ids=str)
def test_a_value_of_the_wrong_kind_is_refused_wherever_it_stands(junk):
    document = parse_document("""
        format: 1
        name: all
        parameters: {a: 1}
        plant: {Gamma: [1], A: [[1]], F: [[1]]}
        inputs: {u: {enters: {domain: [1]}}}
        outputs: {y: {}}
        faults: {f: {signal: {S: [[0]], R: [1]}, enters: {ode: [1]}, unit: m, alarm: true}}
        disturbances: {d: {signal: {degree: 0, frequencies: [1]}, enters: {right: [1]}}}
        design: {window: 3, planner: optimal}
        alarms: {bridge: 1}
    """)
    assert load_model(document).name == "all"
    for *parents, last in places(document):
        broken = copy.deepcopy(document)
        reduce(getitem, parents, broken)[last] = junk
        with pytest.raises(ModelError) as caught:
            load_model(broken)
        assert caught.value.key.startswith(parents[0] if parents else last)
