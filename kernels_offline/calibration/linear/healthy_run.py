"""What the estimates do on a recording in which every fault is zero."""

from collections.abc import Sequence
from dataclasses import dataclass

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

    @classmethod
    def of(cls, kernels: Kernels, blocks: Sequence[Block]) -> "HealthyRun":
        """Run a monitor over the blocks, and keep the samples that have estimates."""
        results = monitor_blocks(Monitor(kernels, start=blocks[0].seq), blocks)
        estimates = np.concatenate([result.estimates for _, result in results])
        times = kernels.step * np.concatenate([block.seq + np.arange(len(block.times)) for block in blocks])
        seen = np.isfinite(estimates).all(axis=1)
        if np.count_nonzero(seen) < 2:
            raise FaultwaveError(
                f"The recording gives no estimates: its {times[-1] - times[0]:g} s have no stretch longer "
                f"than the window of {kernels.window:g} s without a gap. Give a longer recording, "
                "shorten design.window, or raise alarms.bridge."
            )
        return cls(kernels, times[seen], estimates[seen])

    @property
    def windows(self) -> float:
        """How many windows, end to end, the estimates stand for."""
        return 1 + (len(self.times) - 1) * self.kernels.step / self.kernels.window

    def suspicions(self) -> list[str]:
        """Return warnings for signs of a fault in the estimates that raise alarms."""
        found = []
        for estimate, values in zip(self.kernels.estimates, self.estimates.T, strict=True):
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
