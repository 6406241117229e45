"""The plant, with every matrix present and of the right shape.

x'(z,t) = Γ ẋ + A x + A0 x⁻(0) + ∫₀ᶻ D x dζ + H1 w + domain
x⁺(0)   = Q0 x⁻(0) + H2 w + left
x⁻(1)   = Q1 x⁺(1) + H3 w + right
ẇ       = F w + L2 x⁻(0) + ode
y       = x⁻(0) + output
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from faultwave.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Field:
    """An array whose entries vary with z and, in D, with ζ ≤ z."""

    shape: tuple[int, ...]
    entries: dict[tuple[int, ...], Callable[[Floats, Floats], ArrayLike]]  # those that are not zero
    breaks: tuple[float, ...] = ()  # where, inside (0, 1), an entry has a step or a kink in z or in ζ

    def __call__(self, z: ArrayLike, zeta: ArrayLike = 0.0) -> Floats:
        """The values, as (*the broadcast shape of z and zeta, *self.shape)."""
        points, sources = np.broadcast_arrays(np.asarray(z, dtype=float), np.asarray(zeta, dtype=float))
        values = np.zeros(points.shape + self.shape)
        for index, entry in self.entries.items():
            values[(slice(None),) * points.ndim + index] = np.asarray(entry(points, sources), dtype=float)
        return values

    @property
    def nonzero(self) -> Bools:
        mask = np.zeros(self.shape, dtype=bool)
        for index in self.entries:
            mask[index] = True
        return mask


@dataclass(frozen=True, kw_only=True, eq=False)
class Ports:
    """Where one scalar signal enters: its columns of the paper's B, E or G matrices 1 to 5."""

    domain: Field  # (n_x,)
    left: Floats  # (n_plus,)
    right: Floats  # (n_minus,)
    ode: Floats  # (n_w,)
    output: Floats  # (n_minus,)


@dataclass(frozen=True, kw_only=True, eq=False)
class Plant:
    """The coefficients of the equations above, under the paper's names."""

    Gamma: Field  # (n_x,): the diagonal; the n_minus positive entries come first
    A: Field  # (n_x, n_x)
    A0: Field  # (n_x, n_minus)
    D: Field  # (n_x, n_x)
    H1: Field  # (n_x, n_w)
    Q0: Floats  # (n_plus, n_minus)
    Q1: Floats  # (n_minus, n_plus)
    F: Floats  # (n_w, n_w)
    H2: Floats  # (n_plus, n_w)
    H3: Floats  # (n_minus, n_w)
    L2: Floats  # (n_w, n_minus)

    @property
    def n_x(self) -> int:
        return self.Gamma.shape[0]

    @property
    def n_minus(self) -> int:
        return int(self.Q0.shape[1])

    @property
    def n_plus(self) -> int:
        return int(self.Q0.shape[0])

    @property
    def n_w(self) -> int:
        return len(self.F)

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.Gamma, self.A, self.A0, self.D, self.H1
