import copy
import math

import pytest

from kernels_offline import ModelError, load_model
from kernels_offline.model.load import read_document
from kernels_offline.templates.expansion import expand, physical_values
from kernels_offline.templates.quantities import in_units, scale


def pipeline(**changes):
    document = read_document("pipeline")[0]
    for key, change in changes.items():
        document[key] = {**document.get(key, {}), **change} if isinstance(change, dict) else change
    return document


@pytest.mark.parametrize(
    ("unit", "si", "worth"),
    [
        *((unit, "m3/s", 1 / 3600) for unit in ("m3/h", "m³/h", "m^3/hr")),
        ("l/s", "m3/s", 1e-3),
        ("L/min", "m3/s", 1e-3 / 60),
        ("gpm", "m3/s", 3.785411784e-3 / 60),
        ("bbl/d", "m3/s", 0.158987294928 / 86400),
        *((unit, "Pa", 1e5) for unit in ("bar", "barg", "bar(g)")),
        *((unit, "Pa", 6894.757293) for unit in ("psi", "psig")),
        ("kPa", "Pa", 1e3),
        ("MPa", "Pa", 1e6),
        ("mH2O", "Pa", 9806.65),
        ("mmH2O", "Pa", 9.80665),
        ("ft", "m", 0.3048),
        *((unit, "K", 1) for unit in ("degC", "°C")),
        ("°F", "K", 5 / 9),
        ("rpm", "rad/s", math.pi / 30),
        ("kNm", "N*m", 1e3),
    ],
)
def test_units(unit, si, worth):
    assert scale(unit, {si: 1}, "key") == pytest.approx(worth, rel=1e-9)


def test_values_are_numbers_expressions_or_quantities():
    given = {"length": "1.2km", "diameter": "400 mm", "wave_speed": "1e3", "friction": "4 * fanning"}
    values = physical_values(pipeline(pipeline=given, parameters={"fanning": 0.005}))
    assert list(values.values()) == pytest.approx([1200, 0.4, 1000, 0.02, 1000, 9.8, 0])
    assert in_units("20 °C", "K", "key", {}) == pytest.approx(293.15)


def test_the_general_form_comes_back_as_it_is():
    document = read_document("benchmark")[0]
    assert expand(document) == document
    assert physical_values(document) == {}


def test_the_users_keys_are_laid_over_the_templates():
    document = pipeline(
        faults={"leak_in": {"bias": 0.5}},
        combinations={"leak": {"floor": 0.25}},
        disturbances={"draw": {"bound": 1, "enters": {"left": [1, 0]}}},
        calibration={"short": True},
    )
    before = copy.deepcopy(document)
    model = load_model(document)
    assert document == before
    assert [(fault.bias, fault.alarm) for fault in model.faults] == [(0.5, False), (0, False)]
    assert (model.combinations[0].floor, model.combinations[0].of) == (0.25, {"leak_in": 1, "leak_out": 1})
    assert (model.disturbances[0].name, model.calibration) == ("draw", {"short": True})


def test_the_files_order_of_channels_is_kept():
    document = pipeline()
    document["channels"] = dict(reversed(document["channels"].items()))
    assert [each.name for each in load_model(document).channels] == ["Q_out", "H_out", "Q_in", "H_in"]


@pytest.mark.parametrize(
    ("length", "given", "expected"),
    [(1000, {}, (10, 0.01)), ("35 km", {}, (500, 0.5)), (1000, {"step": 1}, (100, 1))],
)
def test_the_default_timing_follows_the_plant(length, given, expected):
    settings = load_model({**pipeline(pipeline={"length": length}), "design": given}).design
    assert (settings.window, settings.step) == expected


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"template": "pipelin"}, "template", "did you mean 'pipeline'"),
        ({"template": None}, "pipeline", "add `template: pipeline`"),
        ({"pipeline": None}, "pipeline", "length, diameter, wave_speed, friction"),
        ({"plant": {"Gamma": [1]}}, "plant", "the template writes this key"),
        ({"pipeline": {"lenght": 1}}, "pipeline.lenght", "did you mean 'length'"),
        ({"pipeline": {"length": None}}, "pipeline.length", "required"),
        ({"pipeline": {"length": "-1 km"}}, "pipeline.length", "must be positive"),
        ({"pipeline": {"length": "3 bar"}}, "pipeline.length", "wrong dimension"),
        ({"pipeline": {"length": "3 furlongz"}}, "pipeline.length", "cannot read the unit"),
        ({"pipeline": {"length": "3 m**9**9**9"}}, "pipeline.length", "cannot read the unit"),
        ({"pipeline": {"diameter": 1e-200}}, "pipeline", "check the units"),
        ({"channels": {"Qin": {}}}, "channels.Qin", "did you mean 'Q_in'"),
        ({"channels": {"Q_in": {"unit": "bar", "offset": 1}}}, "channels.Q_in.unit", "m3/s or kg/s"),
        ({"channels": {"H_in": {"std": 1}}}, "channels.H_in.offset", "required"),
        ({"channels": {"H_in": {"offset": 1, "sdt": 1}}}, "channels.H_in.sdt", "did you mean 'std'"),
        ({"faults": {"leak": {"floor": 1}}}, "faults.leak", "among its combinations"),
        ({"faults": {"leakin": {"floor": 1}}}, "faults.leakin", "did you mean 'leak_in'"),
    ],
)
def test_errors_name_the_users_key(changes, key, words):
    with pytest.raises(ModelError, match=words) as caught:
        load_model(pipeline(**changes))
    assert caught.value.key == key
