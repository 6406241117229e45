"""The allowance for a model's tolerances, against closed forms and the simulator."""

import re

import numpy as np
import pytest

from faultwave import Kernels, Monitor
from kernels_offline import design, load_model
from kernels_offline.errors import DesignError
from kernels_offline.model.load import read_document, with_values
from kernels_offline.simulator.simulation import simulate

# One wave crosses the plant in `delay`, and is reflected at both ends. A sensor of gain 1/`scale` reads it.
ECHO = {
    "parameters": {"delay": 1, "echo": 0.4, "scale": 2, "hum": 1.5, "zero": 3, "back": "-delay / 2"},
    "plant": {"Gamma": ["delay", "back"], "Q0": [["echo"]], "Q1": [[1]]},
    "channels": {"u": {"std": 0.01}, "y": {"std": 0.01, "offset": "zero"}},
    "inputs": {"u": {"enters": {"right": [1]}}},
    "outputs": {"wave": {"from": {"y": "scale"}}},
    "faults": {"f": {"signal": {"frequencies": ["hum"]}, "enters": {"output": [1]}}},
    "design": {"window": 8, "step": 0.02},
}
EXCHANGER = {"conductance": "10%", "hot_flow": "5%"}


def example(name, tolerances):
    return load_model(read_document(name)[0] | {"tolerances": tolerances})


def gains(taps, omega):
    return np.tensordot(np.exp(-1j * omega * 0.02 * np.arange(len(taps))), taps, 1)


def echo_errors(taps, delay, echo, scale, hum):
    """The taps' response to inputs at three frequencies, and to the fault, from the plant's closed form."""
    responses = []
    for omega in (0, 0.7, 2):
        y = np.exp(-1j * omega * delay) / (1 - echo * np.exp(-1.5j * omega * delay))
        responses.append(np.array([1, y / scale]) @ gains(taps, omega))
    return np.array([*responses, gains(taps, hum)[1] / scale])


@pytest.mark.parametrize("solver", ["direct", "backstepping"])
@pytest.mark.parametrize("planner", ["optimal", "gramian"])
def test_each_filter_gives_the_error_that_its_value_causes(planner, solver):
    values = {name: ECHO["parameters"][name] for name in ("delay", "echo", "scale", "hum")}
    model = load_model(ECHO | {"tolerances": dict.fromkeys(values, "1%")})
    kernels = design(model, planner=planner, solver=solver)
    for index, (name, value) in enumerate(values.items()):
        high, low = (echo_errors(kernels.taps, **values | {name: value * x}) for x in (1.0001, 0.9999))
        expected = -1.25 * 0.01 * (high - low) / 0.0002
        found = echo_errors(kernels.allowance_taps[:, :, index], **values)
        assert np.abs(found - expected).max() < 0.01 * np.abs(expected).max()


def test_an_uncertain_offset_raises_the_steady_threshold():
    exact, kernels = design(load_model(ECHO)), design(load_model(ECHO | {"tolerances": {"zero": 0.5}}))
    assert np.array_equal(kernels.taps, exact.taps)
    shift = 0.5 * abs(exact.taps[:, 1].sum())
    assert shift > 1e-4
    assert kernels.thresholds - exact.thresholds == pytest.approx(1.25 * shift)
    assert Kernels.from_bytes(kernels.to_bytes()).design["tolerances"]["zero"]["constant"] == pytest.approx(
        [1.25 * shift]
    )


def test_the_threshold_covers_a_bounded_disturbance_that_acts_more_strongly():
    def document(gain):
        push = {"bound": 0.1, "enters": {"right": ["gain"]}}
        return ECHO | {"parameters": ECHO["parameters"] | {"gain": gain}, "disturbances": {"push": push}}

    exact, kernels = (
        design(load_model(document(1))),
        design(load_model(document(1) | {"tolerances": {"gain": "20%"}})),
    )
    assert kernels.estimates[0].bounded == pytest.approx(
        (1 + 1.25 * 0.2) * exact.estimates[0].bounded, rel=1e-4
    )


def test_a_tolerance_that_is_too_wide_is_refused_with_one_that_passes():
    with pytest.raises(DesignError, match=r"tolerances\.conductance is too wide") as caught:
        design(example("heat_exchanger", {"hot_residence_time": "1%", "conductance": "80%"}))
    advice = re.search(r"Narrow it to ([\d.]+%)", str(caught.value))[1]
    kernels = design(example("heat_exchanger", {"hot_residence_time": "1%", "conductance": advice}))
    assert 0.7 < kernels.design["tolerance_check"]["usage"] <= 1


def test_many_tolerances_are_checked_at_a_sample_of_their_corners():
    kernels = design(load_model(ECHO | {"tolerances": dict.fromkeys(ECHO["parameters"], "1%")}))
    assert 16 < kernels.design["tolerance_check"]["corners"] < 2**6


@pytest.mark.parametrize(
    ("name", "tolerances", "truth", "inputs", "fault", "size"),
    [
        (
            "heat_exchanger",
            EXCHANGER,
            {"conductance": 9200, "hot_flow": 2.08},
            {"T_hot_in": "7*sin(t/25) + 3*sin(t/7)", "T_cold_in": "5*sin(t/40)"},
            "lost_heat",
            25e3,
        ),
        (
            "heat_exchanger",
            EXCHANGER,
            {"conductance": 9000, "hot_flow": 2.1},
            {"T_hot_in": "10*sin(t/25)"},
            "sensor_offset",
            1e4,
        ),
        (
            "drill_string",
            {"length": "2%", "drive_inertia": "10%"},
            {"length": 3045, "drive_inertia": 1840},
            {"torque": "2400*sin(0.5*t) + 900*sin(2.1*t)"},
            "bit_torque",
            0.8,
        ),
    ],
)
def test_a_busy_plant_that_is_not_its_model_has_only_its_fault_isolated(
    name, tolerances, truth, inputs, fault, size
):
    model = example(name, tolerances)
    window = model.design.window
    scenario = {
        "duration": 12 * window,
        "inputs": {key: f"(1 - exp(-(t/{window / 5})**2)) * ({wave})" for key, wave in inputs.items()},
        "faults": {fault: {"onset": 6 * window, "value": size}},
    }
    samples = simulate(with_values(model, truth), scenario).samples

    def alarms(model):
        return [each for each in Monitor(design(model)).push(samples).events if each["kind"] != "ready"]

    events = alarms(model)
    assert events[0]["t"] >= 6 * window > alarms(example(name, {}))[0]["t"]
    assert {each["name"] for each in events if each["kind"] == "isolated"} == {fault}


def test_an_uncertain_length_widens_the_interval_of_a_position():
    (position,) = design(example("pipeline", {"length": "1%"})).ratios
    assert (position.margin, *position.limits) == pytest.approx((10, 0, 1010))
