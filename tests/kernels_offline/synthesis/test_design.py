import copy
from dataclasses import replace

import numpy as np
import pytest

from faultwave import Monitor
from kernels_offline import DesignError, ModelError, design, examples, load_model
from kernels_offline.documents.parsing import parse_document
from kernels_offline.synthesis import designer
from kernels_offline.synthesis.planners.optimal import plan_optimal
from tests.exact import exact_run, identification_error
from tests.plants import random_plant


def delay_line(**changes):
    """y(t) = u(t − 2) + f + d."""
    document = {
        "plant": {"Gamma": [2]},
        "inputs": {"u": {"enters": {"right": [1]}}},
        "faults": {"f": {"signal": {"degree": 0}, "enters": {"output": [1]}}},
        "disturbances": {"d": {"bound": 0.25, "enters": {"output": [1]}}},
        "design": {"window": 6, "step": 0.02},
    }
    return load_model(document | changes)


def benchmark_with(**faults):
    document = copy.deepcopy(parse_document(examples.text("benchmark")))
    document["faults"] |= faults
    return load_model(document)


def test_benchmark_thresholds_are_near_the_limit(benchmark_kernels):
    assert np.all(benchmark_kernels.thresholds <= [0.23, 0.57, 0.59])
    # d1 = 0.7 and d2 = −0.3 held constant look exactly like f3 = 0.56, so no filter can do better.
    assert benchmark_kernels.thresholds[2] == pytest.approx(0.56, rel=1e-3)
    assert benchmark_kernels.taps.shape == (10001, 4, 3)
    assert benchmark_kernels.design["T0"] == 5.5


def test_thresholds_and_taps_follow_from_the_sampled_kernels(benchmark_kernels):
    kernels = benchmark_kernels
    # The bounded disturbances enter where the inputs do, so M_B is their kernel too.
    norms = np.trapezoid(np.abs(kernels.M_B), dx=kernels.step, axis=0)
    assert kernels.thresholds == pytest.approx([0.7, 0.3] @ norms, rel=2e-5)
    assert kernels.taps[1:-1] == pytest.approx(kernels.step * np.hstack([kernels.M_B, kernels.N])[1:-1])


def test_benchmark_identifies_faults_on_exact_data(benchmark_model, benchmark_kernels):
    samples, faults = exact_run(benchmark_model, 30)
    estimates = Monitor(benchmark_kernels).push(samples).estimates
    assert np.abs(estimates - faults)[10000:].max() < 1e-5


def test_general_example_identifies_faults_on_exact_data():
    model = load_model("general")
    assert identification_error(model, design(model)) < 1e-5


@pytest.mark.parametrize(
    ("n_minus", "n_plus", "ode", "equal"),
    [
        (1, 0, "none", False),
        (1, 1, "unstable", False),
        (1, 2, "undamped", True),
        (2, 1, "integrator", False),
        (2, 0, "resonant", True),
        (2, 2, "none", True),
        (1, 4, "stiff", False),
        (4, 2, "defective", False),
    ],
)
def test_random_plants_identify_faults_on_exact_data(n_minus, n_plus, ode, equal):
    model = load_model(random_plant(10 * n_minus + n_plus, n_minus, n_plus, ode, equal=equal))
    assert identification_error(model, design(model)) < 1e-5


def test_delay_line_has_the_closed_form_filter():
    kernels = design(delay_line())
    assert kernels.thresholds[0] == pytest.approx(0.25, rel=1e-3)
    assert kernels.N[:-100, 0, 0] == pytest.approx(-kernels.M_B[100:, 0, 0], abs=1e-5)
    # Every positive kernel attains the threshold; the quietest is flat over the 4 s that are free.
    assert kernels.N[30:170, 0, 0] == pytest.approx(0.25, rel=0.2)


def test_a_disturbance_resting_on_its_bound_raises_no_alarm():
    result = Monitor(design(delay_line())).push(np.tile([1.0, 1.25], (400, 1)))
    assert result.estimates[-1] == pytest.approx(0.25)
    assert not result.exceeds.any()


def test_thresholds_do_not_depend_on_the_unit_of_time():
    fast = delay_line(plant={"Gamma": [2e-6]}, design={"window": 6e-6, "step": 2e-8})
    assert design(fast).taps == pytest.approx(design(delay_line()).taps, abs=1e-6)


def test_T0_follows_the_slower_wave_where_speeds_cross():
    document = random_plant(0, 2, 0, "none")
    document["plant"]["Gamma"] = ["1 + z", "2 - z"]
    model = load_model(document)
    kernels = design(model)
    assert kernels.design["T0"] == pytest.approx(1.75)
    assert identification_error(model, kernels) < 1e-5


def test_an_undisturbed_estimate_raises_no_alarm_and_the_design_says_what_to_add():
    kernels = design(delay_line(disturbances={}))
    assert kernels.thresholds[0] == 0
    assert "f raises no alarm" in kernels.design["warnings"][0]
    assert "`floor`" in kernels.design["warnings"][0]


def test_a_dwell_too_short_for_isolation_is_pointed_out():
    assert "never isolated" in design(delay_line(alarms={"dwell": 11})).design["warnings"][0]


def test_the_window_is_rounded_to_whole_steps():
    assert design(delay_line(), window=5.013).window == pytest.approx(5.02)


@pytest.mark.parametrize("window", [5.5, 2, -1, float("nan")])
def test_a_window_not_above_T0_is_refused(benchmark_model, window):
    with pytest.raises(DesignError, match=r"T0 = 5\.5 s"):
        design(benchmark_model, window=window)


def test_a_window_with_no_room_for_a_kernel_is_refused():
    with pytest.raises(DesignError, match="too little time beyond T0"):
        design(delay_line(), window=2.06)


def test_faults_that_look_alike_are_named():
    model = benchmark_with(twin={"signal": {"degree": 0}, "enters": {"output": [2, 0]}})
    with pytest.raises(DesignError, match="twin cannot be identified: it cannot be told from f3") as error:
        design(model)
    assert "f1" not in str(error.value)


def test_a_fault_that_an_integrator_absorbs_is_named():
    with pytest.raises(DesignError, match="f cannot be identified: it leaves no lasting trace"):
        design(delay_line(plant={"Gamma": [2], "F": [[0]], "H3": [[1]]}))


def test_an_integrator_that_the_outputs_cannot_see_is_no_obstacle():
    assert design(delay_line(plant={"Gamma": [2], "F": [[0]], "L2": [[1]]})).thresholds[0] < 0.251


def test_a_fault_beyond_the_nyquist_frequency_is_refused():
    with pytest.raises(DesignError, match=r"Shorten design\.step"):
        design(delay_line(faults={"f": {"signal": {"frequencies": [200]}, "enters": {"output": [1]}}}))


def test_an_unknown_planner_is_refused():
    with pytest.raises(ModelError, match="optimal"):
        design(delay_line(), planner="best")


@pytest.mark.parametrize("rows", [slice(0, 1), slice(1, 2), slice(3, 4), slice(None)])
def test_the_self_check_refuses_kernels_that_are_slightly_wrong(monkeypatch, rows):
    def spoiled(task):
        plan = plan_optimal(task)
        kernels = plan.kernels.copy()
        kernels[:, rows] *= 1.001
        return replace(plan, kernels=kernels)

    monkeypatch.setitem(designer.PLANNERS, "optimal", spoiled)
    with pytest.raises(DesignError, match="fail their self-check"):
        design(delay_line())


def test_kernels_too_large_to_store_are_refused_at_once():
    with pytest.raises(DesignError, match="more than 2,000,000 taps"):
        design(delay_line(), window=1e6)
    faults = {f"f{k}": {"signal": {"frequencies": [k]}, "enters": {"output": [1]}} for k in range(20)}
    with pytest.raises(DesignError, match="the limit is 1,024 MiB"):
        design(delay_line(faults=faults), window=30_000)
