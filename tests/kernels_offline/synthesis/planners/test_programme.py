import numpy as np
import pytest
from scipy import linalg, optimize

from kernels_offline.synthesis.planners.programme import Programme


@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_that_of_a_linear_programming_library(seed):
    random = np.random.default_rng(seed)
    rows, target = linalg.orth(random.normal(size=(30, 4))).T, random.normal(size=4)
    bounded = random.normal(size=(80, 30)) * 10.0 ** random.uniform(-2, 0, (80, 1))
    reference = optimize.linprog(
        np.r_[np.zeros(30), np.ones(160)],
        A_eq=np.block([[rows, np.zeros((4, 160))], [bounded, -np.eye(80), np.eye(80)]]),
        b_eq=np.r_[target, np.zeros(80)],
        bounds=[(None, None)] * 30 + [(0, None)] * 160,
    )
    best = Programme(rows, bounded=bounded, noise=np.zeros((0, 30)), gain=np.eye(30)).solve(target)
    assert rows @ best == pytest.approx(target, abs=1e-12)
    assert np.abs(bounded @ best).sum() == pytest.approx(reference.fun, rel=2e-3)


def test_among_equal_optima_the_quietest_is_taken():
    gain = np.array([1.0, 2.0, 4.0])
    best = Programme(
        np.ones((1, 3)) / 3**0.5, bounded=np.eye(3), noise=np.zeros((0, 3)), gain=np.diag(gain)
    ).solve(np.array([3**-0.5]))
    assert best == pytest.approx((1 / gain) / (1 / gain).sum(), abs=1e-3)
