"""Tolerances in the model file, and models that are rebuilt with other values."""

import pytest

from kernels_offline import load_model
from kernels_offline.errors import ModelError
from kernels_offline.model.load import named_value, read_document, shifted, with_values
from kernels_offline.model.uncertain import require_general_tolerances


def load(example, tolerances, parameters=None, **values):
    document = read_document(example)[0] | {"tolerances": tolerances, "parameters": parameters}
    document[document["template"]] |= values
    return load_model(document)


@pytest.mark.parametrize("spelling", ["10%", "±10 %", 1000, "1 kW/K"])
def test_each_spelling_gives_the_same_tolerance(spelling):
    assert load("heat_exchanger", {"conductance": spelling}).tolerances == {"conductance": 1000}


def test_values_follow_those_that_they_are_defined_from():
    model = load("drill_string", {}, {"stand": 30, "depth": "100 * stand"}, length="depth")
    assert named_value(with_values(model, {"stand": 31}), "length").value == 3100
    assert named_value(shifted(model, {"length": 1, "depth": 10, "stand": 1}), "length").value == 3111


def test_a_rebuilt_model_keeps_the_default_window():
    model = load_model(read_document("drill_string")[0] | {"design": None})
    assert with_values(model, {"length": 9000}).design == model.design


@pytest.mark.parametrize(
    ("tolerances", "key", "words"),
    [
        ({"lenght": 1}, "tolerances.lenght", "did you mean 'length'"),
        ({"length": "-1%"}, "tolerances.length", "negative"),
        ({"length": "100%"}, "tolerances.length", "length lower by 3000, the plant is impossible"),
        ({"inner_diameter": "10 mm", "outer_diameter": "10 mm"}, "tolerances", "less than outer_diameter"),
    ],
)
def test_a_bad_tolerance_is_named(tolerances, key, words):
    with pytest.raises(ModelError, match=words) as caught:
        load("drill_string", tolerances)
    assert caught.value.key == key


@pytest.mark.parametrize("name", ["length", "depth"])
def test_expanding_refuses_to_lose_a_tolerance(name):
    with pytest.raises(ModelError, match="would be lost"):
        require_general_tolerances(load("drill_string", {name: 5}, {"depth": 3000}, length="depth"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("length", {"wave_speed": 1, "impedance_factor": 1, "friction": 1}),
        ("diameter", {"wave_speed": 0, "impedance_factor": 2, "friction": 5}),
    ],
)
def test_a_marching_line_turns_its_size_into_equivalent_tolerances(name, expected):
    exact, loose = load("diesel_line", {}).tolerances, load("diesel_line", {name: "0.1%"}).tolerances
    assert {each: (loose[each] - exact[each]) * 1000 for each in expected} == pytest.approx(
        expected, abs=0.03
    )
