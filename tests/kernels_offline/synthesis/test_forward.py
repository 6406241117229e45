import numpy as np
import pytest

from kernels_offline import load_model
from kernels_offline.synthesis.forward import frequency_response
from kernels_offline.synthesis.kernel_map import KernelMap
from kernels_offline.synthesis.solvers.direct import DirectSolver
from tests.exact import Oracle
from tests.plants import random_plant


def ports(model):
    return [signal.ports for signal in model.signals]


def test_response_of_a_damped_line_with_reflections_has_its_closed_form():
    document = random_plant(0, 1, 1, "none")
    document["plant"] = {"Gamma": ["1 + z", -2], "A": [[0.3, 0], [0, -0.1]], "Q0": [[0.8]], "Q1": [[-0.5]]}
    document["inputs"] = {"u": {"enters": {"right": [1]}}}
    model = load_model(document)
    s = 0.05 + 1j * np.linspace(0, 60, 7)
    down, up = np.exp(-1.5 * s - 0.3), np.exp(-2 * s - 0.1)
    response = frequency_response(model.plant, ports(model), s)
    assert response[:, 0, 0] == pytest.approx(down / (1 + 0.4 * down * up), abs=1e-10)


def test_response_agrees_with_global_collocation():
    model = load_model("general")
    s = np.array([0.1, 0.05 + 1.7j, -0.2 + 9j])
    expected = [Oracle(model).response(point) for point in s]
    assert frequency_response(model.plant, ports(model), s) == pytest.approx(np.array(expected), abs=1e-10)


@pytest.mark.parametrize("source", ["benchmark", "general", random_plant(3, 2, 3, "unstable", equal=True)])
def test_direct_solver_gives_kernels_that_annihilate_the_plant(source):
    model = load_model(source)
    s = np.array([0.07, 0.07 + 2j, -1 + 20j, 0.07 + 120j])
    kernels = KernelMap(model.plant, ports(model), DirectSolver, print)(s)
    N, M = np.split(kernels, [model.plant.n_minus], axis=1)
    response = frequency_response(model.plant, ports(model), s)
    assert np.abs(response.transpose(0, 2, 1) @ N + M).max() < 1e-9 * np.abs(N).max()
