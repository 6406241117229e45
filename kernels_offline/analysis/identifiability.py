"""Which faults a plant's sensors can tell apart. The answer does not depend on the window."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from faultwave.arrays import Floats
from kernels_offline.model.model import LinearModel
from kernels_offline.numerics.panels import travel_times
from kernels_offline.synthesis.conditions import Obstacle, culprits, signal_conditions
from kernels_offline.synthesis.kernel_map import KernelMap
from kernels_offline.synthesis.solvers.direct import DirectSolver

_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Finding:
    """Whether one fault or combination can be identified, and if not, what it is confused with."""

    identifiable: bool
    # If it is not identifiable and this is empty, it leaves no lasting trace in the outputs.
    confused_with: tuple[str, ...]


@dataclass(frozen=True)
class Identifiability:
    """What `faultwave check` finds: the travel times, and which faults can be told apart."""

    tau_plus: float
    tau_minus: float
    faults: dict[str, Finding]
    declared: dict[str, Finding]  # the model's own combinations
    combinations: list[dict[str, float]]  # a basis of the sums of unidentifiable faults that can be estimated

    @property
    def T0(self) -> float:
        """The time in seconds that every window must exceed."""
        return self.tau_plus + self.tau_minus

    def allows(self, model: LinearModel) -> bool:
        """Tell whether every estimate that the model asks for can be made."""
        findings = self.faults | self.declared
        return all(findings[estimate.name].identifiable for estimate in model.estimates)


def identifiability(model: LinearModel) -> Identifiability:
    """Find which faults and combinations can be estimated, without designing any kernels."""
    tau_plus, tau_minus = travel_times(model.plant)
    # The window only sets the size of the circles on which the modes are examined.
    window = max(model.design.window, tau_plus + tau_minus)
    model = replace(model, design=replace(model.design, window=window))
    kernel_map = KernelMap(
        model.plant, [signal.ports for signal in model.signals], DirectSolver, lambda _: None
    )
    _, obstacles = signal_conditions(kernel_map, model)
    names = [fault.name for fault in model.faults]

    def finding(name: str, weights: dict[str, float]) -> Finding:
        found = culprits(obstacles, np.array([weights.get(fault, 0.0) for fault in names]))
        return Finding(not found, tuple(sorted(found - {name})))

    faults = {name: finding(name, {name: 1.0}) for name in names}
    stuck = [index for index, name in enumerate(names) if not faults[name].identifiable]
    return Identifiability(
        tau_plus,
        tau_minus,
        faults,
        {combination.name: finding(combination.name, combination.of) for combination in model.combinations},
        [
            {names[index]: float(f"{weight:.9g}") for index, weight in zip(stuck, row, strict=True) if weight}
            for row in (_estimable(obstacles, stuck) if stuck else [])
        ],
    )


def _estimable(obstacles: list[Obstacle], faults: list[int]) -> Floats:
    """(combinations, faults) in reduced echelon form, which names few faults in each."""
    scales = np.abs(np.vstack([obstacle.targets for obstacle in obstacles]))[:, faults].max(axis=0)
    blocked = (
        np.vstack([obstacle.hidden.conj().T @ obstacle.targets for obstacle in obstacles])[:, faults] / scales
    )
    _, values, right = np.linalg.svd(np.vstack([blocked.real, blocked.imag]))
    basis = right[(values > _NEGLIGIBLE).sum() :]
    pivots: list[int] = []
    for column in range(len(faults)):
        if len(pivots) < len(basis) and linalg.svdvals(basis[:, [*pivots, column]])[-1] > _NEGLIGIBLE:
            pivots.append(column)
    echelon = np.linalg.solve(basis[:, pivots], basis)
    echelon[np.abs(echelon) < _NEGLIGIBLE] = 0
    return np.asarray(echelon / scales * scales[pivots, None])
