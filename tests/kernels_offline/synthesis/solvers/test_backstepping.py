from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from kernels_offline import DesignError, design, load_model
from kernels_offline.synthesis.kernel_map import KernelMap
from kernels_offline.synthesis.solvers.backstepping import transformation
from kernels_offline.synthesis.solvers.backstepping.grid import Grid
from kernels_offline.synthesis.solvers.backstepping.solver import BacksteppingSolver
from kernels_offline.synthesis.solvers.backstepping.target import TargetSystem
from kernels_offline.synthesis.solvers.direct import DirectSolver
from tests.plants import random_plant

PLANTS = {"2+1": (1, 2, 1, "stable"), "1+3": (2, 1, 3, "unstable"), "3+2": (3, 3, 2, "resonant")}


def quiet(_text):
    pass


@cache
def model_of(name):
    return load_model(random_plant(*PLANTS[name], paper_class=True) if name in PLANTS else name)


@cache
def transformed(name, cells):
    grid = Grid(model_of(name).plant, cells)
    return grid, transformation.transform(grid, quiet)


def weights_of(model):
    return [model.plant.H1, model.plant.A0, *(signal.ports.domain for signal in model.signals)]


def small_model(domain=None, **plant):
    """Two waves towards the sensors and one back, unless `plant` says otherwise."""
    enters = {"right": [1, 0]} | ({"domain": domain} if domain else {})
    return load_model(
        {
            "plant": {"Gamma": [1, 2, -1], "Q0": [[0.5, 0.2]], "Q1": [[0.3], [0.6]]} | plant,
            "faults": {"f": {"signal": {"degree": 0}, "enters": enters}},
            "design": {"window": 8, "step": 0.02},
        }
    )


def coupling(size):
    return [[0, size, size], [size, 0, size], [size, size, 0]]


def errors(model, outputs, s):
    """Against the direct solver, relative to the largest output at each s."""
    exact = np.concatenate(DirectSolver(model.plant, weights_of(model), quiet)(s), axis=1)
    return np.abs(outputs - exact).max(axis=(1, 2)) / np.abs(exact).max(axis=(1, 2))


def kernels_of_a_pulse(name, solver):
    """(τ, kernels, n_minus) for a Gaussian χ, damped so that the ODE's tail does not wrap round."""
    model, period = model_of(name), 16
    s = 0.8 + 2j * np.pi * np.arange(100) / period
    transfer = KernelMap(model.plant, [signal.ports for signal in model.signals], solver, quiet)(s)
    pulse = np.exp((0.12 * s) ** 2 / 2 - 4 * s)
    damped = np.fft.irfft(transfer * pulse[:, None, None], 1024, axis=0)
    return damped[:512] * np.exp(0.8 * period / 1024 * np.arange(512))[:, None, None]


def difference_on_grid(name, cells, exact, **changes):
    """In the 1-norm, for the worst kernel. `changes` replace parts of the transformation."""
    grid, found = transformed(name, cells)

    class OnOneGrid(BacksteppingSolver):
        def __init__(self, plant, weights, _progress):
            self._n_x, self._target = plant.n_x, TargetSystem(grid, replace(found, **changes), weights)

    difference = np.abs(kernels_of_a_pulse(name, OnOneGrid) - exact)
    return (difference.sum(axis=(0, 2)) / np.abs(exact).sum(axis=(0, 2))).max()


@pytest.mark.parametrize("name", ["benchmark", *PLANTS])
def test_kernels_of_a_fixed_chi_converge_to_the_direct_ones_at_second_order(name):
    exact = kernels_of_a_pulse(name, DirectSolver)
    coarse, medium, fine = (difference_on_grid(name, cells, exact) for cells in (32, 64, 128))
    assert fine < 5e-4
    assert coarse > 2 * medium > 4 * fine
    assert coarse > 3**2 * fine


@pytest.mark.parametrize(
    ("name", "planner"), [("benchmark", "gramian"), ("1+3", "optimal"), ("1+3", "gramian")]
)
def test_designs_agree_with_the_direct_solver(name, planner):
    direct, ours = (design(model_of(name), planner=planner, solver=s) for s in ("direct", "backstepping"))
    for kernel in ("N", "M_B", "M_E", "M_G"):
        exact = getattr(direct, kernel)
        difference = np.abs(getattr(ours, kernel) - exact).sum(axis=(0, 1))
        assert np.all(difference < 5e-3 * np.abs(exact).sum(axis=(0, 1)))
    assert ours.thresholds == pytest.approx(direct.thresholds, rel=1e-3)


@pytest.mark.parametrize("name", ["benchmark", "1+3"])
def test_stated_accuracy_holds_and_large_s_does_no_harm(name):
    model = model_of(name)
    solver = BacksteppingSolver(model.plant, weights_of(model), quiet)
    s = np.array([0, 0.5j, 0.1 + 2j, -5 + 1j, 10j, 300j, 70, -70 + 3j])
    found = errors(model, np.concatenate(solver(s), axis=1), s)
    assert found[:5].max() < solver.accuracy <= 3e-4
    assert found.max() < 5e-4


def test_pure_transport_past_a_step_has_its_closed_form():
    model = small_model(domain=[0, "step(z - 0.37)", 0])
    s = np.array([0.1, 3j, 200j, -20 + 5j])
    start, moments = BacksteppingSolver(model.plant, [model.faults[0].ports.domain], quiet)(s)
    V = np.array([[1, 0], [0, 1], [-0.3, -0.6]])
    assert start == pytest.approx(np.exp(np.outer(s, [1, 2, -1]))[..., None] * V, rel=1e-9)
    assert moments[:, 0, 1] == pytest.approx(np.expm1(2 * 0.63 * s) / (2 * s), rel=2e-3)


def pde_residual(name, cells, *, printed=False):
    """The mean residual against smooth test functions, since K has jumps and kinks.

    `printed` takes Λ Āᵀ at z, as the paper does.
    """
    grid, found = transformed(name, cells)
    plant, z, K = model_of(name).plant, grid.z, found.K.swapaxes(1, 2)
    speeds = 1 / plant.Gamma(1 - z)
    a, d = plant.A(1 - z).swapaxes(1, 2), plant.D(1 - z, 1 - z[:, None]).swapaxes(2, 3)
    right = (
        speeds[:, None, :, None] * d - K @ (speeds[..., None] * a)[np.s_[:, None] if printed else np.s_[:]]
    )
    for b in range(cells):
        for end in range(b + 1, cells + 1):
            inner = (K[end, b : end + 1] * speeds[b : end + 1, None]) @ d[b : end + 1, b]
            right[end, b] -= np.trapezoid(inner, dx=z[1], axis=0)
    worst = 0
    for centre, middle in [(0.5, 0.2), (0.8, 0.2), (0.8, 0.5)]:
        x, y = np.meshgrid((z - centre) / 0.18, (z - middle) / 0.18, indexing="ij")
        base = np.maximum(1 - x**2 - y**2, 0)[..., None, None]
        bump, along_z, along_zeta = base**3, *(-6 * base**2 * u[..., None, None] / 0.18 for u in (x, y))
        row_speeds = speeds[:, None, :, None]
        by_parts = (
            along_z * row_speeds + bump * np.gradient(row_speeds, z, axis=0) + along_zeta * speeds[:, None]
        )
        worst = max(worst, np.abs((K * by_parts + bump * right).sum(axis=(0, 1))).max() / bump.sum())
    return worst / np.abs(right[grid.below]).max()


@pytest.mark.parametrize("name", ["benchmark", "3+2"])
def test_K_solves_its_pde(name):
    coarse, fine = pde_residual(name, 64), pde_residual(name, 128)
    assert fine < min(2e-3, coarse / 2)


@pytest.mark.parametrize("name", ["benchmark", *PLANTS])
def test_K_meets_its_boundary_conditions(name):
    grid, found = transformed(name, 128)
    plant, speeds = model_of(name).plant, 1 / grid.Gamma
    # Within a few cells of the origin, the nodes hold means across the jumps.
    away = grid.z > 0.1
    diagonal = np.einsum("aiaj->aij", found.K)
    commutator = speeds[:, :, None] * diagonal - diagonal * speeds[:, None]
    assert commutator[away] == pytest.approx((speeds[..., None] * plant.A(1 - grid.z).mT)[away], abs=1e-7)
    A0_tilde = -grid.Gamma[..., None] * (found.K[:, :, 0] * speeds[0]) @ grid.V
    assert A0_tilde[away] == pytest.approx(found.A0_tilde[away], abs=1e-7)
    assert np.abs(np.triu(A0_tilde[away, : plant.n_minus])).max() < 1e-7 < np.abs(A0_tilde).max()


@pytest.mark.parametrize("name", ["benchmark", "3+2"])
def test_K_I_inverts_K(name):
    grid, found = transformed(name, 128)

    def integral(kernel, m):
        inner = np.einsum("aibj,bj->abi", kernel, m)
        return np.array([np.trapezoid(inner[a, : a + 1], dx=grid.z[1], axis=0) for a in range(len(m))])

    m = np.cos(np.outer(grid.z, 1 + np.arange(grid.n_x)))
    m_tilde = m - integral(found.K, m)
    assert np.abs(m_tilde - m).max() > 0.05
    assert m_tilde + integral(found.K_I, m_tilde) == pytest.approx(m, abs=1e-4)


def test_misprint_the_coupling_in_the_pde_is_taken_at_zeta():
    assert pde_residual("benchmark", 64, printed=True) > max(0.02, 20 * pde_residual("benchmark", 64))


def test_misprint_A0_tilde_has_the_factor_minus_Gamma():
    grid, found = transformed("benchmark", 64)
    exact = kernels_of_a_pulse("benchmark", DirectSolver)
    printed = -found.A0_tilde / grid.Gamma[..., None]
    assert difference_on_grid("benchmark", 64, exact, A0_tilde=printed) > 0.05


def test_misprint_B2_and_B3_are_swapped():
    """A signal's kernel is ∫ B̃₁ m̃ + B̃₂ m̃(0) + B̃₃ m̃(1), where m̃(0) = V χ and the rest is in m(1)."""
    plant, ports = model_of("benchmark").plant, model_of("benchmark").faults[0].ports
    s = np.array([0.3j, 1j, 3j])
    exact = KernelMap(plant, [ports], DirectSolver, quiet)(s)[:, -1]
    M_plus = TargetSystem(*transformed("benchmark", 64), [ports.domain])(s)[:, 2:4]
    B2, B3 = -ports.right, ports.left
    assert B2 + B3 @ M_plus == pytest.approx(exact, abs=1e-3)
    assert np.abs(B3 + B2 @ M_plus - exact).max() > 0.5 * np.abs(exact).max()


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        ({"Gamma": [1, 1, -1]}, "waves 1 and 2 are equal"),
        ({"Gamma": [2, 1, -1]}, "waves 1 and 2 are unsorted"),
        ({"Gamma": ["1 + z", 1.4, -1]}, "waves 1 and 2 cross near z = 0.4"),
        ({"Gamma": ["1 + z", 2, -1]}, "waves 1 and 2 meet near z = 1"),
        ({"Gamma": [1, 2, -1, -2], "Q0": [[1, 0], [0, 1]], "Q1": [[0, 0], [0, 0]]}, "3 and 4 are unsorted"),
        ({"Gamma": [1, "2 + step(z - 0.5)", -1]}, "Gamma has a step at z = 0.5"),
        ({"A": [[0, 0, 0], [0, "z", 0], [0, 0, 0]]}, "no diagonal.*row 2"),
        ({"A": coupling("step(z - 0.25)")}, "A has a step at z = 0.25"),
        ({"D": coupling("step(z - 0.25)")}, "D has a step at z = 0.25"),
        ({"D": coupling("step(zeta - 0.75)")}, "D has a step at z = 0.75"),
    ],
)
def test_a_plant_outside_the_class_is_sent_to_the_direct_solver(plant, cause):
    with pytest.raises(DesignError, match=f"{cause}.*--solver direct"):
        design(small_model(**plant), solver="backstepping")


def test_a_kink_is_served_and_progress_is_reported():
    model, texts = small_model(A=coupling("abs(z - 0.3)/4")), []
    solver = BacksteppingSolver(model.plant, weights_of(model), texts.append)
    s = np.array([0, 2j])
    assert errors(model, np.concatenate(solver(s), axis=1), s).max() < 1e-4
    assert "row 3 of 3" in texts[-1]


def test_a_successive_approximation_that_diverges_is_an_error():
    with pytest.raises(DesignError, match=r"successive approximation .* does not converge.*--solver direct"):
        design(small_model(A=coupling(500)), solver="backstepping")


def test_grids_that_disagree_are_an_error(monkeypatch):
    monkeypatch.setattr(BacksteppingSolver, "grids", (8, 16))
    with pytest.raises(DesignError, match=r"does not converge as the grid is refined.*--solver direct"):
        design(small_model(A=coupling(1)), solver="backstepping")
