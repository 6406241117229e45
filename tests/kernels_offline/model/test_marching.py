"""The model file of a pipeline with the marching estimator."""

import json

import pytest

from kernels_offline import ModelError, load_model
from kernels_offline.calibration.rewrite import changed

LINE = {
    "template": "pipeline",
    "pipeline": {"length": "40 km", "diameter": "300 mm", "wave_speed": 1000, "friction": 0.02},
    "channels": {"Q_in": {"unit": "m3/h", "offset": 360}, "Q_out": {"unit": "m3/h", "offset": 360}},
    "design": {"estimator": "marching", "step": 0.5},
}
SECTIONS = [{"length": "30 km"}, {"length": 10_000, "diameter": "10 in", "wave_speed": "1.25 km/s"}]


def edited(changes):
    return changed(LINE, {tuple(key.split(".")): value for key, value in changes.items()})


def load(changes):
    return load_model(edited(changes))


def test_sections_have_units_and_take_what_they_lack_from_the_pipeline():
    pipe = load({"pipeline.sections": SECTIONS}).pipe
    first, second = (list(vars(each).values()) for each in pipe.sections)
    assert first == pytest.approx([30_000, 0.3, 1000, 0.02])
    assert second == pytest.approx([10_000, 0.254, 1250, 0.02])
    assert pipe.travel_time == pytest.approx(38)


def test_an_elevation_may_be_negative_and_is_free_if_left_out():
    model = load({"pipeline.elevation": "-100 ft"})
    assert (model.pipe.elevation, model.tolerances["elevation"]) == pytest.approx((-30.48, 10))
    assert load({}).tolerances["elevation"] == 1000


def test_the_density_converts_pressures_and_mass_flows():
    model = load({"pipeline.density": "0.8 g/cm3", "channels.H_in.unit": "bar", "channels.Q_in.unit": "t/h"})
    assert model.scales["H_in"] == pytest.approx(1e5 / 800 / 9.80665)
    assert model.scales["Q_in"] == pytest.approx(1000 / 800 / 3600)


@pytest.mark.parametrize(
    ("name", "spellings", "expected"),
    [
        ("wave_speed", ["5%", "5 %", "±5%", 50, "50 m/s", "0.05 km/s"], 0.05),
        ("friction", ["10%", 0.002], 0.1),
        ("elevation", ["10%", 5, "500 cm", "+/- 5 m"], 5),
        ("outlet_zero", ["1%", 0.001, "3.6 m3/h"], 0.001),
        ("outlet_gain", ["0.2%", 0.002], 0.002),
        ("inlet_lag", [0.5, "500 ms"], 0.5),
    ],
)
def test_a_tolerance_is_the_same_in_each_spelling(name, spellings, expected):
    for spelling in spellings:
        model = load({"pipeline.elevation": -50, f"tolerances.{name}": spelling})
        assert model.tolerances[name] == pytest.approx(expected)


def test_windows_are_sorted_and_by_default_follow_the_travel_time():
    assert load({"design.windows": ["2 min", 10, 10]}).windows == (10, 120)
    assert load({}).windows == (10, 40, 160, 640)
    assert load({"pipeline.length": "400 km"}).windows[0] == 100


def test_a_json_file_gives_the_same_model(tmp_path):
    document = edited({"pipeline.sections": SECTIONS, "tolerances.friction": "3%"})
    (tmp_path / "line.json").write_text(json.dumps(document))
    loaded, direct = load_model(tmp_path / "line.json"), load_model(document)
    assert (loaded.name, loaded.pipe, loaded.tolerances) == ("line", direct.pipe, direct.tolerances)


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"design.step": 60}, "design.step", "too long for this pipe"),
        ({"channels.Q_out.offset": -360}, "channels.Q_out.offset", "sign differs"),
        ({"channels.Q_in.unit": "m3/s"}, "channels.Q_in.offset", "check this channel's unit"),
        ({"pipeline.density": 0.84}, "pipeline.density", "no liquid"),
        ({"pipeline.density": 8400}, "pipeline.density", "no liquid"),
        ({"pipeline.wave_speed": 1.1}, "pipeline.wave_speed", "no pressure wave"),
        ({"pipeline.diameter": 300}, "pipeline.diameter", "300 mm"),
        ({"pipeline.elevation": "3 bar"}, "pipeline.elevation", "bar"),
        ({"pipeline.outlet_gain": 2}, "pipeline.outlet_gain", "beyond"),
        ({"pipeline.sections": []}, "pipeline.sections", "1 to 100"),
        ({"pipeline.sections": SECTIONS[:1]}, "pipeline.length", "add up to 30000"),
        ({"pipeline.sections": [{"diameter": 0.3}]}, "pipeline.sections[0].length", "required"),
        ({"pipeline.sections": [{"length": 4e4, "bore": 1}]}, "pipeline.sections[0].bore", "diameter"),
        ({"tolerances.wavespeed": 1}, "tolerances.wavespeed", "wave_speed"),
        ({"tolerances.friction": "-1%"}, "tolerances.friction", "negative"),
        ({"tolerances.friction": "100%"}, "tolerances.friction", "less than 100%"),
        ({"tolerances.inlet_lag": "10%"}, "tolerances.inlet_lag", "give a number"),
        ({"tolerances.wave_speed": "5 kg"}, "tolerances.wave_speed", "kg"),
        ({"design.window": 10}, "design.window", "design.windows"),
        ({"design.planner": "optimal"}, "design.planner", "fir"),
        ({"design.solver": "direct"}, "design.solver", "fir"),
        ({"faults.drift": {}}, "faults", "fir"),
        ({"disturbances.hum": {}}, "disturbances", "fir"),
        ({"design.windows": []}, "design.windows", "1 to 8"),
        ({"design.windows": list(range(10, 19))}, "design.windows", "1 to 8"),
        ({"design.windows": [10, -40]}, "design.windows[1]", "-40"),
        ({"design.windows": [0.5, 40]}, "design.windows", "too short"),
        ({"design.windows": [1, 1e6]}, "design.windows", "too far apart"),
        ({"design.estimator": "marchin"}, "design.estimator", "'marching'"),
        ({"template": "drill_string"}, "design.estimator", "pipelines only"),
        ({"template": "Pipeline"}, "template", "'pipeline'"),
        ({"design.estimator": "fir", "design.windows": [10]}, "design.windows", "marching"),
        ({"design.estimator": "fir", "pipeline.sections": SECTIONS}, "pipeline.sections", "marching"),
    ],
)
def test_a_model_that_cannot_work_is_refused_at_its_key(changes, key, words):
    with pytest.raises(ModelError, match=words) as refusal:
        load(changes)
    assert refusal.value.key == key
