"""Thresholds, from the final sampled kernels."""

from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.model.model import Model


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Each unknown influence as a mixture of the kernel map's rows, times its size."""

    bounded_names: tuple[str, ...]
    bounded: Floats  # (bounded influences, rows)

    @classmethod
    def of(cls, model: Model, rows: int) -> "Uncertainty":
        first = model.plant.n_minus + len(model.inputs) + len(model.faults)
        bounded = {
            d.name: d.bound * np.eye(rows)[first + i] for i, d in enumerate(model.disturbances) if d.bound
        }
        return cls(tuple(bounded), np.array(list(bounded.values())).reshape(-1, rows))

    def bounded_parts(self, weighted: Floats) -> Floats:
        """(bounded influences, estimates): bound · ‖kernel‖₁, for kernels times their trapezoidal weights."""
        return np.asarray(np.abs(self.bounded @ weighted).sum(axis=0))


def trapezoid(kernels: Floats, step: float) -> Floats:
    """The kernels, sampled along their first axis, times the trapezoidal weights."""
    weighted = step * kernels
    weighted[[0, -1]] /= 2
    return weighted
