import numpy as np
import pytest
from scipy.linalg import block_diag, companion

from kernels_offline import ModelError
from kernels_offline.model.model import Mode
from kernels_offline.model.sections.signal_models import read_signal


def modes(**signal):
    return read_signal(signal, "signal", {})


def assert_modes(found, expected):
    assert [mode.multiplicity for mode in found] == list(expected.values())
    for mode, s in zip(found, expected, strict=True):
        assert mode.s == pytest.approx(s, rel=1e-8, abs=0)
        assert (mode.s.real == 0, mode.s.imag == 0) == (s.real == 0, s.imag == 0)


def jordan(s, size):
    core = np.array([[s.real, s.imag], [-s.imag, s.real]] if s.imag else [[s.real]])
    return np.kron(np.eye(size), core) + np.kron(np.eye(size, k=1), np.eye(len(core)))


def test_terms_are_merged():
    assert modes(degree=2, frequencies=[3, 0, "0.1 + 0.2", 0.3, 3]) == (Mode(0, 3), Mode(0.3j), Mode(3j))
    assert modes(frequencies=[0]) == modes(degree=0) == modes(S=[[0]], R=[[2]]) == (Mode(0),)
    assert modes(frequencies=2) == (Mode(2j),)


@pytest.mark.parametrize(
    "expected",
    [{0: 2}, {0: 5}, {2j: 3}, {-1: 3, 0: 2}, {0: 3, 0.5j: 1, -0.2 + 3j: 2}, {0: 1, 1j: 1, 1.001j: 1}],
    ids=str,
)
@pytest.mark.parametrize("scale", [1e-3, 1, 1e5])
def test_jordan_blocks_in_any_basis(expected, scale):
    J = block_diag(*(jordan(s, size) for s, size in expected.items()))
    random = np.random.default_rng(0)
    for _ in range(5):
        basis = random.normal(size=J.shape)
        found = modes(S=scale * basis @ J @ np.linalg.inv(basis), R=random.normal(size=len(J)))
        assert_modes(found, {scale * s: size for s, size in expected.items()})


@pytest.mark.parametrize("seed", range(20))
def test_only_the_observable_part_counts(seed):
    J = block_diag(jordan(0, 3), jordan(0, 1), jordan(1j, 1), jordan(1j, 1), jordan(2j, 1))
    R = np.array([0, 1, 0, 1, 1, 0, 0, 1, 0, 0])
    basis = np.random.default_rng(seed).normal(size=J.shape) if seed else np.eye(len(J))
    assert_modes(modes(S=np.linalg.solve(basis, J @ basis), R=R @ basis), {0: 2, 1j: 1})


@pytest.mark.parametrize(
    ("S", "R", "expected"),
    [
        ([[0, 1], [-1e14, 0]], [1, 0], {1e7j: 1}),
        ([[0, 1], [-1e-10, 0]], [1, 0], {1e-5j: 1}),
        ([[0, 1], [1e-17, 0]], [1, 0], {0: 2}),
        ([[-1e-9]], [1e-20], {-1e-9: 1}),
        (companion([1, 0, 2e4, 0, 1e8, 0, 0]), np.eye(6)[-1], {0: 2, 100j: 2}),
        (block_diag(jordan(0, 2), jordan(1e-3j, 1), jordan(314j, 1)), [1, 0] * 3, {0: 2, 1e-3j: 1, 314j: 1}),
        (block_diag(jordan(0, 4), jordan(1e-3j, 1), jordan(314j, 1)), [1, 0] * 4, {0: 4, 1e-3j: 1, 314j: 1}),
        (block_diag(jordan(0, 6), jordan(0.01j, 1)), [1, 0] * 4, {0: 6, 0.01j: 1}),
    ],
)
def test_time_scales_far_apart(S, R, expected):
    assert_modes(modes(S=S, R=R), expected)


@pytest.mark.parametrize(
    "expected",
    [{0: 2, 1j: 1, 314j: 1}, {0: 3, 0.5j: 1, 30j: 1}, {0: 2, 1e6j: 1}, {0: 2, 314j: 1, 942j: 1, 1570j: 1}],
    ids=str,
)
def test_companion_forms_lose_no_mode(expected):
    roots = [root for s, size in expected.items() for root in [*{s, s.conjugate()}] * size]
    S, unit = companion(np.poly(roots).real), np.eye(len(roots))
    assert_modes(modes(S=S, R=unit[-1]), expected)
    assert_modes(modes(S=S, R=unit[-1] + unit[-2]), expected)
    assert_modes(modes(S=S.T, R=unit[0]), expected)


@pytest.mark.parametrize(
    ("signal", "key", "cause"),
    [
        ({}, "signal", "empty"),
        ({"frequencies": []}, "signal", "empty"),
        ({"degree": 1.5}, "signal.degree", "whole"),
        ({"degree": -1}, "signal.degree", "0 or more"),
        ({"degree": 1e9}, "signal", "at most"),
        ({"frequencies": [1, -1]}, "signal.frequencies[1]", "0 or more"),
        ({"frequency": [1]}, "signal.frequency", "'frequencies'"),
        ({"S": [[0]]}, "signal.R", "required"),
        ({"S": [[0]], "R": [1], "degree": 0}, "signal", "not both"),
        ({"S": [[0, 1]], "R": [1]}, "signal.S", "1 × 1.*1 × 2"),
        ({"S": np.eye(2), "R": np.eye(2)}, "signal.R", "1 × 2.*2 × 2"),
        ({"S": [[0]], "R": [0]}, "signal.R", "zero"),
    ],
)
def test_errors(signal, key, cause):
    with pytest.raises(ModelError, match=cause) as caught:
        modes(**signal)
    assert caught.value.key == key
