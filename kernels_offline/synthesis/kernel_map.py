"""From χ to every kernel, in the Laplace domain:

s P  = Fᵀ P + H2ᵀ M₊(0) − H3ᵀ M₋(1) + ⟨H1, M⟩
N    = M₋(0) + Q0ᵀ M₊(0) + ⟨A0, M⟩ + L2ᵀ P
M_σ  = ⟨domain, M⟩ + leftᵀ M₊(0) − rightᵀ M₋(1) + odeᵀ P − outputᵀ N      for any signal σ
"""

from collections.abc import Sequence

import numpy as np

from faultwave.arrays import Complexes
from kernels_offline.model.plant import Plant, Ports
from kernels_offline.synthesis.solvers.base import Progress, Solver


class KernelMap:
    """The transfer matrices from χ to the kernels, which are stacked as the rows of N, then each M_σ."""

    def __init__(
        self, plant: Plant, ports: Sequence[Ports], solver: type[Solver], progress: Progress
    ) -> None:
        self.plant = plant
        self.ports = ports
        self.solver = solver(plant, [plant.H1, plant.A0, *(port.domain for port in ports)], progress)

    def drive(self, s: Complexes) -> Complexes:
        """(s, n_w, n_minus): the right-hand side of (s − Fᵀ) P = …, which is entire in s."""
        return self._drive(*self.solver(s))

    def __call__(self, s: Complexes) -> Complexes:
        """(s, n_minus + signals, n_minus). No s may be an eigenvalue of F."""
        plant, n_minus, n_w = self.plant, self.plant.n_minus, self.plant.n_w
        M, moments = self.solver(s)
        M_minus, M_plus = M[:, :n_minus], M[:, n_minus:]
        P = np.linalg.solve(s[:, None, None] * np.eye(n_w) - plant.F.T, self._drive(M, moments))
        N = M_minus + plant.Q0.T @ M_plus + moments[:, n_w : n_w + n_minus] + plant.L2.T @ P
        left, right, ode, output = (
            np.array([getattr(port, name) for port in self.ports])
            for name in ("left", "right", "ode", "output")
        )
        signals = moments[:, n_w + n_minus :] + left @ M_plus - right + ode @ P - output @ N
        return np.concatenate([N, signals], axis=1)

    def _drive(self, M: Complexes, moments: Complexes) -> Complexes:
        plant = self.plant
        return np.asarray(plant.H2.T @ M[:, plant.n_minus :] - plant.H3.T + moments[:, : plant.n_w])
