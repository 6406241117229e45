import numpy as np
import pytest
from scipy import integrate, linalg

from faultwave import Monitor
from kernels_offline import DesignError, design, load_model, simulate
from tests.exact import identification_error
from tests.plants import random_plant


@pytest.fixture(scope="module")
def gramian_kernels(benchmark_model):
    return design(benchmark_model, planner="gramian")


def test_benchmark_reproduces_the_paper(benchmark_model, gramian_kernels):
    kernels = gramian_kernels
    assert kernels.thresholds == pytest.approx([4.165, 8.031, 11.689], rel=0.003)
    assert kernels.thresholds == pytest.approx([4.202, 8.102, 11.792], rel=0.015)
    assert (kernels.design["W0_shape"], kernels.design["W0_rank"]) == ([9, 18], 9)
    assert identification_error(benchmark_model, kernels) < 1e-5


def test_optimal_beats_the_paper_with_half_its_window(benchmark_model):
    assert np.all(design(benchmark_model, window=15).thresholds < [4.202, 8.102, 11.792])


def test_chi_is_that_of_the_printed_formulas_where_they_can_be_evaluated():
    """Two delay lines, y = u(t − θ) + f·(1, 2) with a ramp f: η = Q, F̃ = Sᵀ, and M_B = −χ."""
    delays, seen, T = np.array([1.0, 2.0]), np.array([1.0, 2.0]), 8
    model = load_model(
        {
            "plant": {"Gamma": delays},
            "inputs": {"a": {"enters": {"right": [1, 0]}}, "b": {"enters": {"right": [0, 1]}}},
            "faults": {"f": {"signal": {"degree": 1}, "enters": {"output": seen}}},
            "design": {"window": T, "step": 0.005},
        }
    )
    # η(0) = −adj(d/dτ − Sᵀ) (1, 0)ᵀ Σ seen·φ(τ + θ) at τ = 0, for φ = ξ₁ + ξ₂ τ.
    W0 = -np.block([[0 * seen, seen], [seen, seen * delays]])
    xi = np.linalg.pinv(W0) @ [1, 0]
    A, B = np.kron([[0, 1], [0, 0]], np.eye(2)), np.kron([[0], [1]], np.eye(2))

    def reach(tau):
        return linalg.expm(A * (2 - tau)) @ B

    gramian = integrate.quad_vec(lambda tau: reach(tau) @ reach(tau).T, 2, T)[0]
    inside = np.arange(440, 1560, 40)
    chi = [-reach(0.005 * k).T @ np.linalg.solve(gramian, linalg.expm(2 * A) @ xi) for k in inside]
    assert -design(model, planner="gramian").M_B[inside, :, 0] == pytest.approx(np.array(chi), abs=1e-6)


@pytest.mark.parametrize(
    ("n_minus", "n_plus", "ode"),
    [(1, 0, "integrator"), (2, 1, "unstable"), (1, 2, "resonant"), (1, 1, "defective")],
)
def test_random_plants_identify_faults_with_thresholds_above_the_optimal_ones(n_minus, n_plus, ode):
    model = load_model(random_plant(7, n_minus, n_plus, ode))
    kernels = design(model, planner="gramian")
    assert identification_error(model, kernels) < 1e-4
    assert np.all(kernels.thresholds > 0.99 * design(model).thresholds)


def test_a_mode_too_fast_for_W0_points_to_the_other_planner():
    with pytest.raises(DesignError, match="--planner optimal"):
        design(load_model(random_plant(0, 1, 1, "stiff")), planner="gramian")


def test_the_worst_case_stays_under_the_thresholds_of_kernels_that_jump(benchmark_model, gramian_kernels):
    run = simulate(benchmark_model, "benchmark-worst-case", kernels=gramian_kernels)
    reached = np.nanmax(np.abs(Monitor(gramian_kernels).push(run.samples).estimates), axis=0)
    assert np.all((reached / gramian_kernels.thresholds > 0.99) & (reached < gramian_kernels.thresholds))


def test_the_papers_route_reproduces_its_thresholds(benchmark_model):
    kernels = design(benchmark_model, planner="gramian", solver="backstepping")
    assert kernels.thresholds == pytest.approx([4.202, 8.102, 11.792], rel=0.015)
    assert identification_error(benchmark_model, kernels) < 1e-2
