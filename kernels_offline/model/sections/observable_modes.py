"""The distinct modes of a signal model given as matrices, in spite of rounding."""

import cmath
import operator
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from faultwave.arrays import Bools, Complexes, Floats
from kernels_offline.model.model import Mode

_ROUNDING = 1e-13  # the error that S may carry, relative to its norm
_NEGLIGIBLE = 1e-8  # the same, for what is computed from S
_CANCELLED = 1e-4  # generous, as a doubtful case only goes on to the test by invariant subspaces


def observable_modes(S: Floats, R: Floats) -> list[Mode]:
    """The modes of the signals R·exp(S·t)·v, for S of shape (n, n) and R of shape (n,)."""
    # Balancing rescues a companion matrix of high frequencies, but would inflate rounding noise.
    S = np.where(np.abs(S) < 1e-14 * min(np.abs(S).max(), 1), 0.0, S)
    R = np.where(np.abs(R) < 1e-15 * np.abs(R).max(), 0.0, R)
    # Blocks are taken one by one, so that a fast one does not blur the modes of a slow one.
    modes = []
    for block, seen in ((S[part][:, part], R[part]) for part in _parts(S, "weak") if R[part].any()):
        if _fully_observable(block, seen):
            diagonal = (block[part][:, part] for part in _parts(block, "strong"))
            modes += _merge([mode for square in diagonal for mode in _modes(square)], operator.add)
        else:
            modes += _modes(block, seen)
    return _merge(modes, max)


def _parts(S: Floats, connection: Literal["weak", "strong"]) -> list[Bools]:
    """The states of each block in the block diagonal (weak) or block triangular (strong) form of S."""
    parts, labels = connected_components(S != 0, connection=connection)
    return [labels == label for label in range(parts)]


def _merge(modes: list[Mode], combine: Callable[[int, int], int]) -> list[Mode]:
    multiplicities: dict[complex, int] = {}
    for mode in modes:
        s = next((s for s in multiplicities if cmath.isclose(s, mode.s, rel_tol=1e-11)), mode.s)
        multiplicities[s] = combine(multiplicities.get(s, 0), mode.multiplicity)
    return [Mode(s, multiplicity) for s, multiplicity in multiplicities.items()]


def _fully_observable(S: Floats, R: Floats) -> bool:
    """Whether R, R·S, R·S² and so on are clearly independent.

    An entry counts as zero only by cancellation, never by its size: in a companion matrix, modes that
    matter are seen many orders of magnitude more weakly than others.
    """
    S = S / (np.abs(S).max() or 1)
    pivots: dict[int, Floats] = {}
    row = R
    while len(pivots) < len(S):
        column = int(np.abs(row).argmax())
        pivots[column] = row / row[column]
        row, terms = pivots[column] @ S, np.abs(pivots[column]) @ np.abs(S)
        for column, pivot in pivots.items():
            row, terms = row - row[column] * pivot, terms + np.abs(row[column] * pivot)
        if (np.abs(row) <= _CANCELLED * terms).all():
            break
    return len(pivots) == len(S)


def _modes(S: Floats, R: Floats | None = None) -> list[Mode]:
    """The eigenvalues with their algebraic multiplicities or, given R, with as much of those as it sees."""
    balanced, (scaling, _) = linalg.matrix_balance(S, permute=False, separate=True)
    scale = float(np.abs(balanced).max()) or 1.0
    S = np.asarray(balanced / scale, dtype=float)
    eigenvalues = np.diag(linalg.schur(S, output="complex")[0])
    groups = _group(S, eigenvalues)
    modes = []
    for chosen in (groups == group for group in np.unique(groups)):
        mean, multiplicity = complex(eigenvalues[chosen].mean()), int(chosen.sum())
        if R is not None:
            block, basis = _restrict(S, eigenvalues, chosen)
            row = R * scaling / np.abs(R * scaling).max() @ basis
            multiplicity = _chain_length(block - mean * np.eye(len(block)), row)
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


def _group(S: Floats, eigenvalues: Complexes) -> NDArray[np.intp]:
    """The same label for all eigenvalues that are one, but for rounding."""
    groups = np.arange(len(S))
    for i, j in zip(*np.triu_indices(len(S), 1), strict=True):
        if groups[i] != groups[j] and _joined(S, eigenvalues[i], eigenvalues[j]):
            groups[groups == groups[j]] = groups[i]
    return groups


def _restrict(S: Floats, eigenvalues: Complexes, chosen: Bools) -> tuple[Complexes, Complexes]:
    """S on the invariant subspace of the chosen eigenvalues, and an orthonormal basis of that."""

    def is_chosen(s: complex, _: float = 0.0) -> bool:  # SciPy passes one argument, but its stubs ask for two
        return bool(chosen[np.abs(eigenvalues - s).argmin()])

    triangle, basis, size = linalg.schur(S, output="complex", sort=is_chosen)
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
