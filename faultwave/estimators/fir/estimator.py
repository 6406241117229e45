"""The FIR filter as an estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from faultwave.arrays import Floats
from faultwave.estimators.fir.allowance import MovingThresholds, joined_taps
from faultwave.estimators.fir.filter import Filter
from faultwave.estimators.protocol import Details, PushOne, PushTogether, Timing
from faultwave.kernels.kernels import Kernels


class FirEstimator:
    """The paper's method: each estimate is a weighted sum over the last window of samples.

    Its thresholds are fixed, unless the model has tolerances. It remembers nothing but its latest samples.
    """

    def __init__(self, kernels: Kernels) -> None:
        taps, bias, self._count = kernels.taps, kernels.bias, len(kernels.estimates)
        self._moving = None
        if kernels.allowance_taps is not None:
            taps = joined_taps(taps, kernels.allowance_taps)
            bias = np.pad(bias, (0, taps.shape[2] - self._count))
            self._moving = MovingThresholds(kernels.thresholds, len(kernels.tolerances), _hold(kernels))
        self._filter = Filter(taps, kernels.offsets, bias)
        # The errors of all the tolerances are added up, which must not overflow either.
        self.ceilings = self._filter.ceilings / (1 + len(kernels.tolerances))
        self.push_one: PushOne | None = self._push_one
        self.push_together: PushTogether | None = self._push_together

    @staticmethod
    def timing(kernels: Kernels) -> Timing:
        length = len(kernels.taps)
        return Timing(warm_up=length, settling=length - 1, memory=length + _hold(kernels))

    def push(self, samples: Floats, seq: int) -> tuple[Floats, Details | None]:
        outputs = self._filter.push(samples)
        if self._moving:
            return outputs[:, : self._count].copy(), Details(self._moving.push(outputs))
        return outputs, None

    def _push_one(self, sample: Floats) -> tuple[Floats, list[float] | None]:
        outputs = self._filter.push_one(sample)
        if self._moving:
            return outputs[: self._count], self._moving.push_one(outputs.tolist())
        return outputs, None

    @staticmethod
    def _push_together(
        estimators: Sequence["FirEstimator"], samples: Floats
    ) -> tuple[Floats, list[Details] | None]:
        outputs = Filter.push_together([each._filter for each in estimators], samples)
        if not estimators[0]._moving:
            return outputs, None
        pairs = zip(estimators, outputs, strict=True)
        details = [Details(each._moving.push(rows)) for each, rows in pairs if each._moving]
        return outputs[:, :, : estimators[0]._count], details

    def store(self, samples: Floats) -> None:
        self._filter.store(samples)
        if self._moving:
            self._moving.clear()

    def retune(self, kernels: Kernels) -> None:
        if self._moving:
            self._moving.set_steady(kernels.thresholds)

    def stagger(self, turn: int) -> None:
        self._filter.stagger(turn)

    def snapshot(self) -> dict[str, Any]:
        return {}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """There is nothing to restore, as the snapshot is empty."""


def _hold(kernels: Kernels) -> int:
    """For how many samples after its own an error keeps the thresholds up."""
    return max(1, (len(kernels.taps) - 1) // 2) if kernels.tolerances else 0
