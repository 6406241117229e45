"""Thresholds, from the final sampled kernels."""

from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.signals import DEVIATIONS
from kernels_offline.model.model import LinearModel


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Each unknown influence as a mixture of the kernel map's rows, times its size."""

    bounded_names: tuple[str, ...]
    bounded: Floats  # (bounded influences, rows)
    noise_names: tuple[str, ...]
    noise: Floats  # (white noises, rows), for DEVIATIONS standard deviations

    @classmethod
    def of(cls, model: LinearModel, rows: int) -> "Uncertainty":
        first = model.plant.n_minus + len(model.inputs) + len(model.faults)
        taken = {disturbance.name for disturbance in model.disturbances}
        causes = [
            (each.name, each.bound, each.std, row)
            for each, row in zip(model.disturbances, np.eye(rows)[first:], strict=False)
        ] + [
            (f"{each.name} (channel)" if each.name in taken else each.name, each.bound, each.std, row)
            for each, row in zip(model.channels, channel_rows(model, rows), strict=True)
        ]
        bounded = {name: bound * row for name, bound, _, row in causes if bound}
        noise = {name: DEVIATIONS * std * row for name, _, std, row in causes if std}
        bounded_rows, noise_rows = (
            np.array(list(part.values())).reshape(-1, rows) for part in (bounded, noise)
        )
        return cls(tuple(bounded), bounded_rows, tuple(noise), noise_rows)

    def bounded_parts(self, weighted: Floats) -> Floats:
        """(bounded influences, estimates): bound · ‖kernel‖₁, for kernels times their trapezoidal weights."""
        return np.asarray(np.abs(self.bounded @ weighted).sum(axis=0))

    def noise_parts(self, weighted: Floats) -> Floats:
        """(white noises, estimates). They add in squares."""
        return np.asarray(np.linalg.norm(self.noise @ weighted, axis=0))


def channel_rows(model: LinearModel, rows: int) -> Floats:
    """(channels, rows): each channel's kernel as a mixture of the kernel map's rows, where N comes first."""
    mixture = np.zeros((len(model.channels), rows))
    mixture[:, : len(model.mixing)] = np.roll(model.mixing, model.plant.n_minus, axis=0).T
    return mixture


def trapezoid(kernels: Floats, step: float) -> Floats:
    """The kernels, sampled along their first axis, times the trapezoidal weights."""
    weighted = step * kernels
    weighted[[0, -1]] /= 2
    return weighted
