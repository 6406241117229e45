"""The FIR filter as an estimator."""

from collections.abc import Callable
from typing import Any

from faultwave.arrays import Floats
from faultwave.estimators.fir.filter import Filter
from faultwave.estimators.protocol import Details, Timing
from faultwave.kernels.kernels import Kernels


class FirEstimator:
    """The paper's method: each estimate is a weighted sum over the last window of samples.

    Its thresholds are fixed, and it remembers nothing but that window.
    """

    def __init__(self, kernels: Kernels) -> None:
        self._filter = Filter(kernels.taps, kernels.offsets, kernels.bias)
        self.ceilings = self._filter.ceilings
        self.push_one: Callable[[Floats], Floats] | None = self._filter.push_one

    @staticmethod
    def timing(kernels: Kernels) -> Timing:
        length = len(kernels.taps)
        return Timing(warm_up=length, settling=length - 1, memory=length)

    def push(self, samples: Floats, seq: int) -> tuple[Floats, Details | None]:
        return self._filter.push(samples), None

    def store(self, samples: Floats) -> None:
        self._filter.store(samples)

    def stagger(self, turn: int) -> None:
        self._filter.stagger(turn)

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """There is nothing to restore, as the snapshot is empty."""
