"""The linear conditions on χ, and whether they can be met.

P(T) = 0 gives one condition for each mode of F. Each mode s₀ of a fault or modelled disturbance j
gives −M_j(s₀) = weight_j, with derivatives that vanish up to its multiplicity. All are means over small
circles in s, so they hold for repeated eigenvalues too, and where F and a signal share one.

Near a mode, the Laplace transform of χ is an arbitrary analytic function. So which conditions are
redundant or contradictory is decided there, on polynomials, whatever the window and the planner.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from faultwave.arrays import Bools, Complexes, Floats
from kernels_offline.model.model import Disturbance, Fault, LinearModel
from kernels_offline.synthesis.kernel_map import KernelMap

CIRCLE: Complexes = np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)
_LINK = 0.25  # modes that drift apart by fewer radians than this in a window are treated together


@dataclass(frozen=True, eq=False)
class Conditions:
    """Independent conditions near one point: Σₚ weights[:, p] · χ(s[p]) = targets @ (the faults' weights)."""

    s: Complexes  # (points,)
    weights: Complexes  # (conditions, points, n_minus)
    targets: Complexes  # (conditions, faults)
    real: bool  # if not, each condition also stands for its conjugate

    def on(self, transforms: Complexes) -> Complexes:
        """(conditions, functions × n_minus), for the functions with these (points, functions) transforms."""
        rows = np.einsum("rpc,pk->rkc", self.weights, transforms)
        rows = rows.reshape(len(rows), rows.shape[1] * rows.shape[2])
        return np.asarray(rows.real if self.real else rows)

    def equations(self, transforms: Complexes, weights: Floats) -> Floats:
        """Real rows of about unit length over the functions, each followed by the estimates' targets."""
        rows = self.on(transforms)
        both = np.hstack([rows, self.targets @ weights]) / np.linalg.norm(rows, axis=1, keepdims=True)
        return np.asarray(both.real if self.real else np.vstack([both.real, both.imag]))

    def combined(self, mixture: Complexes) -> "Conditions":
        return replace(self, weights=np.tensordot(mixture, self.weights, 1), targets=mixture @ self.targets)


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Mixtures of signals, all at the mode `s`, that leave no trace in the outputs."""

    s: complex
    names: tuple[str, ...]  # the signal of each row
    hidden: Complexes  # (rows, mixtures), orthonormal
    targets: Complexes  # (rows, faults)
    tolerance: float

    def culprits(self, weights: Floats) -> set[str]:
        """The signals that keep this combination of faults from being estimated; none if it can be."""
        wanted = self.targets @ weights
        share = np.abs(self.hidden @ (self.hidden.conj().T @ wanted))
        if np.linalg.norm(share) <= self.tolerance * np.linalg.norm(wanted):
            return set()
        return {name for name, part in zip(self.names, share, strict=True) if part > 1e-4 * share.max()}


def culprits(obstacles: list[Obstacle], weights: Floats) -> set[str]:
    """Return the signals that keep this weighted sum of faults from being estimated."""
    return {name for obstacle in obstacles for name in obstacle.culprits(weights)}


def clusters(modes: Complexes, window: float) -> list[Complexes]:
    """Group the modes that lie close together, measured against 1/window."""
    count, labels = connected_components(np.abs(modes[:, None] - modes) < _LINK / window)
    return [modes[labels == label] for label in range(count)]


def circle_around(members: Complexes, window: float) -> tuple[complex, float]:
    """Its centre, which is real if the members are their own conjugates, and its radius."""
    one_sided = members.imag.min() > 0 or members.imag.max() < 0
    centre = complex(members.mean() if one_sided else members.real.mean())
    return centre, 2 * float(np.abs(members - centre).max()) + 2 / window


def ode_conditions(kernel_map: KernelMap, modes: Complexes, window: float, faults: int) -> list[Conditions]:
    """P(T) = 0 for those eigenvalues of F that are in `modes`."""
    found = []
    for members in clusters(modes, window):
        if members.imag.max() < 0:
            continue
        centre, radius = circle_around(members, window)

        def chosen(value: complex, members: Complexes = members) -> bool:
            return bool(np.abs(members - value).min() < _LINK / window / 2)

        found.append(_ode_block(kernel_map, chosen, centre, radius, faults))
    return found


def _ode_block(
    kernel_map: KernelMap, chosen: Callable[[complex], bool], centre: complex, radius: float, faults: int
) -> Conditions:
    """The residues of P at the `chosen` eigenvalues must vanish. Modes that χ cannot excite drop out."""
    real = centre.imag == 0
    F, (scale, _) = linalg.matrix_balance(kernel_map.plant.F, permute=False, separate=True)
    if real:
        B, U, count = linalg.schur(F, sort=lambda x, y: chosen(complex(x, y)))
    else:
        B, U, count = linalg.schur(F.astype(complex), sort=chosen)  # type: ignore[arg-type]
    s: Complexes = np.asarray(centre + radius * CIRCLE)
    drive = scale[:, None] * kernel_map.drive(s)
    drive /= np.abs(drive).max() or 1.0
    P = np.linalg.solve(s[:, None, None] * np.eye(count) - B[:count, :count].T, U[:, :count].T @ drive)
    weights = (P * (s - centre)[:, None, None] / len(s)).transpose(1, 0, 2)
    block = Conditions(s, weights.astype(complex), np.zeros((count, faults), dtype=complex), real)
    left, values, _ = linalg.svd(block.on(_powers(s, centre, radius, count + 1)), full_matrices=False)
    # Keeping a needless condition costs one degree of freedom; dropping a true one spoils the filter.
    return block.combined(left[:, values > 1e-12].conj().T)


def signal_conditions(kernel_map: KernelMap, model: LinearModel) -> tuple[list[Conditions], list[Obstacle]]:
    """The conditions at the modes of the faults and modelled disturbances, and those that cannot be met."""
    modes: list[complex] = []
    signals: list[Fault | Disturbance] = [*model.faults, *model.disturbances]
    for signal in signals:
        modes += [mode.s for mode in signal.modes if not any(_same(mode.s, s, model) for s in modes)]
    blocks = [_signal_block(kernel_map, model, s) for s in modes]
    return [block for block, _ in blocks], [obstacle for _, obstacle in blocks if obstacle.hidden.size]


def _same(a: complex, b: complex, model: LinearModel) -> bool:
    return abs(a - b) * model.design.window < 1e-9


def _signal_block(kernel_map: KernelMap, model: LinearModel, centre: complex) -> tuple[Conditions, Obstacle]:
    plant = model.plant
    poles = np.abs(np.linalg.eigvals(plant.F) - centre)
    radius = _clear_of(poles, np.linspace(2, 4, 9) / model.design.window)
    s: Complexes = np.asarray(centre + radius * CIRCLE)
    transfer = kernel_map(s)[:, plant.n_minus :]
    names, weights, targets = [], [], []
    for index, signal in enumerate(model.signals):
        if not isinstance(signal, Fault | Disturbance):
            continue
        # The second term keeps a signal whose effects cancel from having its rounding errors scaled up.
        ports = np.concatenate([signal.ports.left, signal.ports.right, signal.ports.output])
        size = max(np.abs(transfer[:, index]).max(), 1e-4 * np.abs(ports).max()) or 1.0
        for order in range(
            max((m.multiplicity for m in signal.modes if _same(m.s, centre, model)), default=0)
        ):
            names.append(signal.name)
            weights.append(-transfer[:, index] * (CIRCLE**-order / len(s) / size)[:, None])
            targets.append([(order == 0 and fault is signal) / size for fault in model.faults])
    block = Conditions(s, np.array(weights), np.array(targets, dtype=complex), centre.imag == 0)

    reach = _clear_of(poles, radius * np.linspace(2, 2.5, 9))
    near: Bools = poles < reach
    degree = len(names) + int(near.sum())
    rows = block.on(_powers(s, centre, radius, degree))
    if near.any():
        ode = _ode_block(
            kernel_map, lambda value: abs(value - centre) < reach, centre, 2 * reach, len(targets[0])
        )
        if len(ode.weights):
            rows = rows @ linalg.null_space(ode.on(_powers(ode.s, centre, radius, degree)), rcond=1e-14)
    left, values, _ = np.linalg.svd(rows)
    accuracy = kernel_map.solver.accuracy
    rank = int((values > accuracy).sum())
    obstacle = Obstacle(centre, tuple(names), left[:, rank:], block.targets, min(1e3 * accuracy, 1e-2))
    return block.combined(left[:, :rank].conj().T), obstacle


def _clear_of(distances: Floats, radii: Floats) -> float:
    """The radius whose circle keeps furthest from poles at these distances from its centre."""
    return float(radii[np.argmax(np.abs(distances / radii[:, None] - 1).min(axis=1, initial=0.5))])


def _powers(s: Complexes, centre: complex, radius: float, count: int) -> Complexes:
    return np.asarray(((s - centre) / radius)[:, None] ** np.arange(count))
