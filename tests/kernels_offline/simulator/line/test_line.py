import json
import math

import numpy as np
import pytest

from faultwave import Monitor
from kernels_offline import ModelError, calibrate, design, load_model, simulate
from kernels_offline.simulator.line.days import choose_line_scenario
from kernels_offline.simulator.line.run import LineRun
from tests.cli import faultwave

G, AREA, FLOW = 9.80665, math.pi * 0.4**2 / 4, 0.1
Z = 1000 / G / AREA
SLAM = {"moves": [{"at": 1, "to": 0}]}


def line(**values):
    pipe = {"length": 4000, "diameter": 0.4, "wave_speed": 1000, "friction": 0.02, "rated_flow": FLOW}
    settings = {"estimator": "marching", "step": 0.05}
    return load_model({"format": 1, "template": "pipeline", "pipeline": pipe | values, "design": settings})


def run(model, duration, **scenario):
    result = simulate(model, {"duration": duration, "noise": False, **scenario})
    return {"t": result.t, **dict(zip(result.channels, result.samples.T, strict=True)), **result.faults}


def at(result, name, t):
    return np.interp(t, result["t"], result[name])


def test_steady_flow_loses_darcys_head():
    r = run(line(elevation=25), 20)
    np.testing.assert_allclose([r["Q_in"], r["Q_out"]], FLOW, rtol=1e-9)
    np.testing.assert_allclose(
        r["H_in"] - r["H_out"], 25 + 0.02 * 1e4 * (FLOW / AREA) ** 2 / 2 / G, rtol=1e-9
    )


def test_at_another_flow_the_friction_is_colebrooks():
    r = run(line(), 1, valve={"opening": "20%"})
    speed = r["Q_in"][-1] / AREA
    factor = (r["H_in"] - r["H_out"])[-1] * 2 * G / 1e4 / speed**2
    wall = 10 ** (-0.5 / 0.02**0.5) - 2.51 / (FLOW / AREA * 0.4e6 * 0.02**0.5)
    assert factor > 0.0205
    assert factor == pytest.approx(
        (2 * math.log10(wall + 2.51 / (speed * 0.4e6 * factor**0.5))) ** -2, rel=0.01
    )


def test_laminar_flow_is_poiseuilles():
    r = run(line(friction=64 * 5e-4 / (FLOW / AREA * 0.4)), 1, viscosity="500 cSt", valve={"opening": 0.3})
    np.testing.assert_allclose(
        r["H_in"] - r["H_out"], 32 * 5e-4 * 4000 * r["Q_in"] / AREA / G / 0.16, rtol=1e-6
    )


def test_a_slammed_valve_raises_joukowskys_head_which_arrives_a_travel_time_later():
    r = run(line(friction=0), 6, valve=SLAM)
    assert at(r, "H_out", 2) - r["H_out"][0] == pytest.approx(Z * FLOW, rel=1e-9)
    assert r["t"][np.argmax(r["Q_in"] < FLOW / 2)] == pytest.approx(5, abs=0.051)
    assert r["Q_in"].min() == 0  # the check valve


def test_a_line_with_one_end_closed_rings_in_four_travel_times():
    r = run(line(friction=0), 60, valve=SLAM, pump={"check_valve": False})
    falls = r["t"][1:][np.diff(r["H_out"]) < -5]
    np.testing.assert_allclose(np.diff(falls), [16] * 3, atol=1e-6)


def test_a_change_of_bore_reflects_a_wave():
    sections = [{"length": 3000, "diameter": 0.6}, {"length": 1000}]
    r = run(line(friction=0, sections=sections), 5, valve=SLAM)
    wide = Z * (0.4 / 0.6) ** 2
    # The closed valve doubles what comes back.
    assert at(r, "H_out", 4) - at(r, "H_out", 2) == pytest.approx(2 * Z * FLOW * (wide - Z) / (wide + Z))


@pytest.mark.parametrize("position", [0, 20, 1234, 4000])
def test_the_volume_is_conserved(position):
    leak = {"position": position, "size": "5%", "onset": 5, "end": 50, "over": 2}
    r = run(line(), 200, leaks=[leak], valve={"moves": [{"at": 20, "over": 10, "to": 0.3}]})
    mean = (r["H_in"] + r["H_out"]) / 2
    packed = G * AREA * 4000 / 1000**2 * (mean[-1] - mean[0])
    assert np.trapezoid(r["Q_in"] - r["Q_out"] - r["leak"], r["t"]) == pytest.approx(packed, rel=2e-3)
    assert at(r, "leak", 19) == pytest.approx(0.05 * FLOW, rel=0.02)
    assert at(r, "leak", 48) > 1.03 * at(r, "leak", 19)  # the pressure has risen
    assert at(r, "leak", 53) == 0


def test_without_a_check_valve_a_stopped_line_runs_back():
    r = run(line(), 200, pump={"check_valve": False, "moves": [{"at": 1, "over": 20, "to": 0}]})
    steady = run(line(), 1, pump={"check_valve": False, "speed": 0})
    assert r["Q_out"][-1] == pytest.approx(steady["Q_in"][-1], rel=1e-4)
    assert r["Q_out"][-1] < -FLOW / 2


def test_instruments_have_their_errors():
    meters = {
        "Q_out": {"lag": "2 s", "gain": "1%", "cutoff": "5%"},
        "H_in": {"zero": "1 bar"},
        "Q_in": {"noise": "36 m3/h"},
    }
    r, exact = run(line(), 10, valve=SLAM, instruments=meters), run(line(), 10, valve=SLAM)
    assert at(r, "Q_out", 3.025) == pytest.approx(1.01 * FLOW / math.e, rel=1e-3)
    assert at(r, "Q_out", 6.5) > 0 == at(r, "Q_out", 7.5)
    np.testing.assert_allclose(r["H_in"] - exact["H_in"], 100 / G)
    assert run(line(), 100, noise=True, instruments=meters)["Q_in"].std() == pytest.approx(0.01, rel=0.05)


def test_the_samples_do_not_depend_on_blocks_or_on_other_lines():
    models = [line(inlet_lag=1), line(length=15000, outlet_lag=0.5)]
    day = {"duration": 30, "valve": SLAM, "leaks": [{"position": "1 km", "size": "2%", "onset": 3}]}
    together = LineRun.together([LineRun(each, choose_line_scenario(each, day)) for each in models])
    for model, expected in zip(models, together, strict=True):
        alone = LineRun(model, choose_line_scenario(model, day))
        pieces = [alone.advance(count).samples for count in (1, 1, 1, 1, 297, *[1] * 300)]
        np.testing.assert_allclose(np.vstack(pieces), expected.samples, rtol=1e-9, atol=1e-12)


def test_a_pressure_that_would_boil_the_liquid_is_warned_of():
    with pytest.warns(UserWarning, match="boil"):
        run(line(), 20, valve=SLAM | {"pressure": "1 bar"}, pump={"check_valve": False})


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"leaks": [{"position": "5 km", "size": "1%", "onset": 1}]}, r"leaks\[0\].position.*0 to 4000 m"),
        ({"leaks": [{"position": 1, "size": "1 bar", "onset": 1}]}, "wrong dimension"),
        ({"leaks": [{"position": 1, "size": "1%", "onset": 2, "end": 1}]}, "after the onset"),
        ({"pump": {"speed": 80}}, "pump.speed.*0 to 2"),
        ({"valve": {"moves": [{"at": 1, "over": 5, "to": 0}, {"at": 3, "to": 1}]}}, "until 6 s"),
        ({"valve": {"pressure": "1 bar"}}, "would not run full"),
        ({"viscosity": 4}, "write its unit"),
        ({"faults": {}}, "use pump, valve and leaks"),
    ],
)
def test_a_bad_scenario_names_its_cause(scenario, message):
    with pytest.raises(ModelError, match=message):
        run(line(elevation=-100), 5, **scenario)


def test_calibrated_on_a_healthy_day_the_example_finds_its_leak(tmp_path):
    path = tmp_path / "day.csv"
    outcome = faultwave("simulate", "diesel_line", "--scenario", "healthy-day", "-o", path, "--json")
    assert json.loads(outcome.out)["onsets"] == {}
    assert path.read_text().startswith("t,H_in,Q_in,H_out,Q_out,leak_true\n")
    day = simulate(load_model("diesel_line"))
    result = Monitor(design(calibrate("diesel_line", path).model)).push(day.samples)
    (detected,) = [each["t"] for each in result.events if each["kind"] == "detected"]
    assert 0 < detected - day.t[np.argmax(day.faults["leak"] > 0)] < 30
    assert result.ratios[-1, 0, 0] == pytest.approx(7400, abs=600)
