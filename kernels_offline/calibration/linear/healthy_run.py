"""What the estimates do on a recording in which every fault is zero."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faultwave import FaultwaveError, Kernels, Monitor
from faultwave.arrays import Floats
from faultwave.recordings import Block
from faultwave.replaying.run import monitor_blocks

_STEP = 7.0  # standard deviations of the estimate on either side
_EXCURSION = 15.0  # robust standard deviations


@dataclass(frozen=True, eq=False)
class HealthyRun:
    """The estimates on a healthy recording. Those of bridged samples count, as they can raise alarms too."""

    kernels: Kernels
    times: Floats  # (n,), in seconds after the file's first sample
    estimates: Floats  # (n, estimates)
    allowances: Floats  # (n, estimates): what the tolerances add to the thresholds
    blocks: Sequence[Block]

    @classmethod
    def of(cls, kernels: Kernels, blocks: Sequence[Block]) -> "HealthyRun":
        """Run a monitor over the blocks, and keep the samples that have estimates."""
        # A threshold of 0 would not rise, and its floor is yet to be measured.
        steady = np.where(kernels.thresholds > 0, kernels.thresholds, np.finfo(float).tiny)
        monitor = Monitor(replace(kernels, thresholds=steady), start=blocks[0].seq)
        results = [result for _, result in monitor_blocks(monitor, blocks)]
        estimates = np.concatenate([result.estimates for result in results])
        allowances = np.concatenate([result.thresholds for result in results]) - steady
        times = kernels.step * np.concatenate([block.seq + np.arange(len(block.times)) for block in blocks])
        seen = np.isfinite(estimates).all(axis=1)
        if np.count_nonzero(seen) < 2:
            raise FaultwaveError(
                f"The recording gives no estimates: its {times[-1] - times[0]:g} s have no stretch longer "
                f"than the window of {kernels.window:g} s without a gap. Give a longer recording, "
                "shorten design.window, or raise alarms.bridge."
            )
        return cls(kernels, times[seen], estimates[seen], allowances[seen], blocks)

    @cached_property
    def unexplained(self) -> Floats:
        """(n, estimates): the estimates, less the movement that values within their tolerances explain best.

        Each estimate is fitted with the allowance filters' outputs and a constant. Only movement tells, and
        what it tells little of is drawn towards the model's value.
        """
        kernels, left = self.kernels, self.estimates.copy()
        if kernels.allowance_taps is None:
            return left
        plain = replace(kernels, allowance_taps=None, tolerances=(), bias=np.zeros_like(kernels.bias))
        each = np.moveaxis(kernels.allowance_taps, 2, 0)
        errors = np.stack(
            [self.of(replace(plain, taps=taps), self.blocks).estimates for taps in each], axis=2
        )
        for index, estimate in enumerate(kernels.estimates):
            moves = errors[:, index] - errors[:, index].mean(axis=0)
            doubt = ((estimate.bounded + estimate.noise) / 3) ** 2 / self.windows
            normal = moves.T @ moves / len(moves) + doubt * np.eye(len(each))
            shares = np.linalg.lstsq(normal, moves.T @ left[:, index] / len(moves), rcond=None)[0]
            left[:, index] -= errors[:, index] @ (shares / max(1.0, float(np.abs(shares).max())))
        return left

    @property
    def windows(self) -> float:
        """How many windows, end to end, the estimates stand for."""
        return 1 + (len(self.times) - 1) * self.kernels.step / self.kernels.window

    def suspicions(self) -> list[str]:
        """Return warnings for signs of a fault in the estimates that raise alarms."""
        found = []
        for estimate, values in zip(self.kernels.estimates, self.unexplained.T, strict=True):
            if estimate.alarm and (sign := self._sign_of_fault(values, estimate.bounded + estimate.noise)):
                found.append(
                    f"The recording does not look healthy: {estimate.name} {sign}. A fault of that size now "
                    "counts as normal. Choose a healthy, settled stretch with --start and --end."
                )
        return found

    def _sign_of_fault(self, values: Floats, explained: float) -> str:
        width = round(self.kernels.window / self.kernels.step) + 1
        steps = []
        # An estimate takes a window to cross from one level to the other, so that is left out.
        if len(values) >= 3 * width:
            for cut in np.linspace(width // 2, len(values) - 3 * width // 2, 60).astype(int):
                before, after = values[:cut], values[cut + width :]
                spread = np.sqrt((before.var() * len(before) + after.var() * len(after)) / len(values))
                size = after.mean() - before.mean()
                if abs(size) > max(_STEP * spread, 2 * explained):
                    steps.append((spread, size, self.times[cut]))
        if steps:
            _, size, time = min(steps)
            return f"steps by {size:.3g} about {time:.6g} s into it"
        sizes = np.abs(values - np.median(values))
        if sizes.max() > max(_EXCURSION * 1.4826 * np.median(sizes), 2 * explained):
            return f"strays by {sizes.max():.3g} about {self.times[sizes.argmax()]:.6g} s into it"
        return ""
