"""A signal model, reduced to its distinct modes."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import linalg

from faultwave.arrays import Bools, Complexes, Floats
from kernels_offline.errors import ModelError
from kernels_offline.model.expressions import Parameters, count, not_negative
from kernels_offline.model.matrices import Axis, read_array, shape_of
from kernels_offline.model.model import Mode
from kernels_offline.model.values import plain, section

MAX_ORDER = 64
_ROUNDING = 1e-13  # the error that S may carry, relative to its norm
_NEGLIGIBLE = 1e-8  # the same, for what is computed from S


def read_signal(value: object, key: str, parameters: Parameters) -> tuple[Mode, ...]:
    given = section(value, key, ("degree", "frequencies", "S", "R"))
    if "S" in given or "R" in given:
        if "degree" in given or "frequencies" in given:
            raise ModelError("give either `degree` and `frequencies`, or `S` and `R`, not both kinds", key)
        modes = _read_matrices(section(given, key, ("S", "R"), required=("S", "R")), key, parameters)
    else:
        modes = _read_terms(given, key, parameters)
    if not modes:
        raise ModelError(
            "this signal is empty; give `degree` (0 for a constant), `frequencies`, or both", key
        )
    _check_order(sum(mode.multiplicity * (2 if mode.s.imag else 1) for mode in modes), key)
    return tuple(sorted(modes, key=lambda mode: (mode.s.imag, mode.s.real)))


def _check_order(order: int, key: str) -> None:
    if order > MAX_ORDER:
        raise ModelError(f"this signal model has order {order:g}; use at most {MAX_ORDER}", key)


def _read_terms(given: Mapping[str, object], key: str, parameters: Parameters) -> list[Mode]:
    modes = [Mode(0j, count(given["degree"], f"{key}.degree", parameters) + 1)] if "degree" in given else []
    listed = plain(given.get("frequencies", []))
    frequencies = [
        not_negative(item, f"{key}.frequencies[{index}]", parameters)
        for index, item in enumerate(listed if isinstance(listed, list) else [listed])
    ]
    for frequency in sorted(frequencies):
        if not modes or not math.isclose(frequency, modes[-1].s.imag, rel_tol=1e-12):
            modes.append(Mode(complex(0, frequency)))
    return modes


def _read_matrices(given: Mapping[str, object], key: str, parameters: Parameters) -> list[Mode]:
    states = Axis((shape_of(given["S"], f"{key}.S") or (1,))[0], "state of the signal model")
    _check_order(states.size, f"{key}.S")
    S = read_array(given["S"], f"{key}.S", (states, states), parameters)
    nested = len(shape_of(given["R"], f"{key}.R")) == 2
    R = read_array(given["R"], f"{key}.R", (Axis(1, "signal"), states) if nested else (states,), parameters)
    if not R.any():
        raise ModelError("this is zero, so the signal would be too; give it a nonzero entry", f"{key}.R")
    return observable_modes(S, R.ravel())


def observable_modes(S: Floats, R: Floats) -> list[Mode]:
    """The modes of the signals R·exp(S·t)·v, for S of shape (n, n) and R of shape (n,)."""
    # Balancing rescues a companion matrix of high frequencies, but would inflate rounding noise.
    S = np.where(np.abs(S) < 1e-14 * min(np.abs(S).max(), 1), 0.0, S)
    S, (scaling, _) = linalg.matrix_balance(S, permute=False, separate=True)
    scale = float(np.abs(S).max()) or 1.0
    S, R = S / scale, R / np.abs(R).max() * scaling
    eigenvalues = np.diag(linalg.schur(S, output="complex")[0])
    groups = _group(S, eigenvalues)
    modes = []
    for group in np.unique(groups):
        block, basis = _restrict(S, eigenvalues, groups == group)
        mean = complex(np.trace(block)) / len(block)
        multiplicity = _chain_length(block - mean * np.eye(len(block)), R / np.linalg.norm(R) @ basis)
        s = _snap(S, mean)
        if multiplicity and s.imag >= 0:
            modes.append(Mode(s * scale, multiplicity))
    return modes


def _joined(S: Floats, first: complex, second: complex) -> bool:
    """Whether rounding in S could move an eigenvalue all the way from one point to the other.

    Distance cannot tell: rounding scatters a Jordan block of size m by its m-th root.
    """
    for share in (0.47, 0.23, 0.79, 1.0):
        shifted = S - (first + share * (second - first)) * np.eye(len(S))
        if np.linalg.svd(shifted, compute_uv=False)[-1] > _ROUNDING * len(S):
            return False
    return True


def _group(S: Floats, eigenvalues: Complexes) -> np.typing.NDArray[np.intp]:
    """The same label for all eigenvalues that are one, but for rounding."""
    groups = np.arange(len(S))
    for i, j in zip(*np.triu_indices(len(S), 1), strict=True):
        if groups[i] != groups[j] and _joined(S, eigenvalues[i], eigenvalues[j]):
            groups[groups == groups[j]] = groups[i]
    return groups


def _restrict(S: Floats, eigenvalues: Complexes, chosen: Bools) -> tuple[Complexes, Complexes]:
    """S on the invariant subspace of the chosen eigenvalues, and an orthonormal basis of that."""
    triangle, basis, size = linalg.schur(
        S.astype(complex), output="complex", sort=lambda s: bool(chosen[np.abs(eigenvalues - s).argmin()])
    )
    return triangle[:size, :size], basis[:, :size]


def _chain_length(nilpotent: Complexes, row: Complexes) -> int:
    """The least k with row·nilpotentᵏ = 0."""
    for length in range(len(nilpotent)):
        size = np.linalg.norm(row)
        if size < _NEGLIGIBLE:
            return length
        row = row / size @ nilpotent
    return len(nilpotent)


def _snap(S: Floats, s: complex) -> complex:
    for exact in (0j, complex(0, s.imag), complex(s.real, 0)):
        if abs(s - exact) < _NEGLIGIBLE and _joined(S, s, exact):
            return exact
    return s
