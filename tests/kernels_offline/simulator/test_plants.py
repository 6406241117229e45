"""The simulator against closed forms, and against a frequency response found by shooting."""

import warnings

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.integrate import solve_ivp
from scipy.special import erf

from faultwave import FaultwaveError
from kernels_offline import examples, load_model
from kernels_offline.simulator.discretisation.space import StateSpace, discretise
from kernels_offline.simulator.discretisation.stepper import Stepper
from kernels_offline.simulator.simulation import simulate
from kernels_offline.simulator.waveforms import Waveform

PULSE = "exp(-(t - 3)**2 * 4)"


def pulse(t):
    return np.exp(-((t - 3) ** 2) * 4)


def model_of(plant, enters, step=0.01):
    waves = len(enters.get("right", [1]))
    return load_model(
        {
            "plant": plant,
            "inputs": {"u": {"enters": enters}},
            "outputs": {f"y{k}": {} for k in range(waves)},
            "faults": {"f": {"signal": {"degree": 0}, "enters": {"output": [1] * waves}}},
            "design": {"window": 1000 * step, "step": step},
        }
    )


def respond(plant, enters, u=PULSE, duration=12, step=0.01, **options):
    run = simulate(model_of(plant, enters, step), {"duration": duration, "inputs": {"u": u}}, **options)
    return run.t, run.samples[:, 1:].squeeze()


@pytest.mark.parametrize(
    ("plant", "delay", "gain"),
    [
        ({"Gamma": [1.234]}, 1.234, 1),
        ({"Gamma": ["1 + z**2"], "A": [["z"]]}, 4 / 3, np.exp(-0.5)),
        ({"Gamma": ["0.5 + 2*step(z - 0.37)"], "A": [["-step(z - 0.81)"]]}, 1.76, np.exp(0.19)),
        ({"Gamma": [1e-6]}, 1e-6, 1),
        ({"Gamma": [1], "A": [["100*exp(-((z - 0.4)/0.002)**2)"]]}, 1, np.exp(-0.2 * np.sqrt(np.pi))),
    ],
    ids=["constant", "varying", "steps", "far shorter than a sample", "narrow bump"],
)
def test_one_wave_is_a_delay_and_a_gain(plant, delay, gain):
    t, y = respond(plant, {"right": [1]})
    np.testing.assert_allclose(y, gain * pulse(t - delay), atol=1e-7)


def test_a_travel_time_of_many_samples_across_blocks():
    t, y = respond({"Gamma": [200]}, {"right": [1]}, "exp(-((t - 40)/8)**2)", duration=300)
    np.testing.assert_allclose(y, np.exp(-(((t - 240) / 8) ** 2)), atol=1e-8)


def test_equal_and_crossing_speeds_keep_their_own_delays():
    t, y = respond({"Gamma": ["0.5 + z", "2 - 1.5*z", "0.5 + z"]}, {"right": [1, 2, 3]})
    expected = np.column_stack([pulse(t - 1), 2 * pulse(t - 1.25), 3 * pulse(t - 1)])
    np.testing.assert_allclose(y, expected, atol=1e-8)


def test_lossless_reflections_go_on_undiminished():
    t, y = respond({"Gamma": [0.7, -0.4], "Q0": [[1]], "Q1": [[-1]]}, {"right": [1]}, duration=100)
    echoes = sum((-1) ** k * pulse(t - 0.7 - 1.1 * k) for k in range(100))
    np.testing.assert_allclose(y, echoes, atol=1e-8)


def test_a_source_in_part_of_the_domain_is_a_moving_integral():
    t, y = respond({"Gamma": [2]}, {"domain": ["step(z - 0.2) - step(z - 0.75)"]})
    expected = -np.sqrt(np.pi) / 8 * (erf(2 * (t - 3.4)) - erf(2 * (t - 4.5)))
    np.testing.assert_allclose(y, expected, atol=1e-9)


@pytest.mark.parametrize("rate", [-1e7, -1, 0, 0.5], ids=["stiff", "stable", "integrator", "unstable"])
def test_an_ode_ahead_of_the_wave(rate):
    scale = max(1, abs(rate))
    t, y = respond({"Gamma": [0.5], "F": [[rate]], "H3": [[1]]}, {"ode": [scale]}, "sin(t)")
    late = t[t > 1] - 0.5
    expected = scale * (np.exp(rate * late) - rate * np.sin(late) - np.cos(late)) / (1 + rate**2)
    np.testing.assert_allclose(y[t > 1], expected, atol=1e-8, rtol=1e-8)


def test_an_undamped_ode_resonates():
    plant = {"Gamma": [0.5], "F": [[0, 1], [-1, 0]], "H3": [[1, 0]]}
    t, y = respond(plant, {"ode": [0, 1]}, "sin(t)", duration=200)
    late = t[t > 1] - 0.5
    np.testing.assert_allclose(y[t > 1], (np.sin(late) - late * np.cos(late)) / 2, atol=1e-7)


def test_a_jump_between_samples_keeps_its_time():
    t, y = respond({"Gamma": [0.5], "F": [[0]], "H3": [[1]]}, {"ode": [1]}, "step(t - 1.00371)")
    np.testing.assert_allclose(y[t > 2], t[t > 2] - 1.50371, atol=1e-9)


def test_overflow_is_an_error_that_gives_the_time():
    with (
        pytest.warns(UserWarning, match="rounding will swamp"),
        pytest.raises(FaultwaveError, match=r"overflow near t = 14\d.*unstable"),
    ):
        respond({"Gamma": [0.5], "F": [[5]], "H3": [[1]]}, {"ode": [1]}, duration=200)


@pytest.mark.parametrize(
    ("refine", "message"), [(0, "whole number"), (1.5, "whole number"), (999, "or less")]
)
def test_a_refinement_that_cannot_be_done(refine, message):
    with pytest.raises(FaultwaveError, match=message):
        respond({"Gamma": [1]}, {"right": [1]}, refine=refine)


def test_the_ringing_of_a_jump_falls_in_proportion_to_refinement():
    errors = []
    for refine in (1, 4):
        t, y = respond({"Gamma": [0.12]}, {"right": [1]}, "step(t - 0.1)", duration=1, refine=refine)
        errors.append(np.abs(y - (t > 0.22))[np.abs(t - 0.22) > 0.005].max())
    assert errors[1] < errors[0] / 4


def test_a_signal_too_fast_for_the_elements_warns_and_the_advice_cures_it():
    slow = {"Gamma": [3] * 6}, {"right": [1] * 6}, "sin(30*t)"
    with pytest.warns(UserWarning, match=r"u varies at some 30 rad/s.* refine to 2,"):
        respond(*slow)
    with warnings.catch_warnings(action="error"):
        t, y = respond(*slow, refine=2)
    np.testing.assert_allclose(y[t > 5, 0], np.sin(30 * (t[t > 5] - 3)), atol=1e-4)


def shot_response(plant, ports, s, z_breaks):
    """y/v at s for the general example, whose D is a sum of products: each product adds one state."""
    left = lambda z: np.array(  # noqa: E731
        [[0.2 * z, -0.2, 0, 0, 0, 0], [0, 0, 0.1, 0.3 * z, 0, 0], [0, 0, 0, 0, -0.2 * np.exp(-z), 0.1]]
    )
    right = lambda z: np.array(  # noqa: E731
        [[0, 1, 0], [0, z, 0], [1, 0, 0], [0, 0, z], [0, np.exp(z), 0], [0, 0, 1]]
    )
    np.testing.assert_allclose(left(0.7) @ right(0.2), plant.D(0.7, 0.2), atol=1e-15)

    # The columns stand for x⁻(0), which is unknown, and for the signal.
    start, signal = np.eye(2, 3), np.array([0, 0, 1])
    w = np.linalg.solve(s * np.eye(2) - plant.F, plant.L2 @ start + np.outer(ports.ode, signal))

    def slope(z, state):
        x, integrals = np.split(state.reshape(9, 3), [3])
        change = (s * np.diag(plant.Gamma(z)) + plant.A(z)) @ x + left(z) @ integrals
        change += plant.A0(z) @ start + plant.H1(z) @ w + np.outer(ports.domain(z), signal)
        return np.vstack([change, right(z) @ x]).ravel()

    state = np.vstack(
        [start, plant.Q0 @ start + plant.H2 @ w + np.outer(ports.left, signal), np.zeros((6, 3))]
    )
    for span in z_breaks:
        state = solve_ivp(slope, span, state.ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    x = state.reshape(9, 3)
    miss = x[:2] - plant.Q1 @ x[2:3] - plant.H3 @ w - np.outer(ports.right, signal)
    return np.linalg.solve(miss[:, :2], -miss[:, 2]) + ports.output


@pytest.fixture(scope="module")
def general():
    return load_model("general")


SPANS = [(0, 0.4 - 1e-14), (0.4, 1)]


def test_every_matrix_and_port_against_shooting():
    document = YAML(typ="safe").load(examples.text("general"))
    document["design"]["step"] = 0.05
    model = load_model(document)
    rates = {signal.name: 0.9 + 0.8 * k for k, signal in enumerate(model.signals)}
    run = simulate(
        model,
        {
            "duration": 120,
            "inputs": {each.name: f"cos({rates[each.name]}*t)" for each in model.inputs},
            "faults": {
                each.name: {"onset": 0, "value": f"cos({rates[each.name]}*t)"} for each in model.faults
            },
            "disturbances": {each.name: f"0.01*cos({rates[each.name]}*t)" for each in model.disturbances},
        },
    )
    late = run.t > 110
    expected = 0
    for signal in model.signals:
        s, size = 1j * rates[signal.name], 0.01 if signal in model.disturbances else 1
        response = shot_response(model.plant, signal.ports, s, SPANS)
        expected += size * np.outer(np.exp(s * run.t[late]), response).real
    np.testing.assert_allclose(run.samples[late, 2:], expected, atol=1e-7)


@pytest.mark.parametrize("nodes", [2, 3, 4])
def test_the_order_in_space_is_twice_the_nodes_less_one(general, nodes):
    s, ports = 4j, general.inputs[0].ports
    exact = shot_response(general.plant, ports, s, SPANS)
    errors = []
    for elements in (8, 16):
        system = discretise(general.plant, [ports], np.linspace(0, 1, elements + 1), nodes)
        response = system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B) + system.D
        errors.append(np.abs(response[:, 0] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * nodes - 1, abs=0.3)


@pytest.mark.parametrize(("rate", "order"), [(1, 8), (1e9, 4)], ids=["resolved", "stiff"])
def test_the_order_in_time(rate, order):
    lag = StateSpace(*np.array([-rate, rate, 1, 0], dtype=float).reshape(4, 1, 1))
    errors = []
    for step in (0.5, 0.25):
        t = np.arange(0, 20, step)
        series = Waveform(lambda t: np.sin(2 * t)).coefficients(t, step, 4)
        y = Stepper(lag, step, 4).advance(series[..., None])[:, 0]
        exact = rate * (rate * np.sin(2 * t) - 2 * np.cos(2 * t) + 2 * np.exp(-rate * t)) / (rate**2 + 4)
        errors.append(np.abs(y - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)
