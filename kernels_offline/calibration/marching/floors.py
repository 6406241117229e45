"""What the windows show on the healthy recording: their floors, and the smallest leaks that they can find."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Floats
from faultwave.estimators.marching.plan import Plan
from faultwave.kernels.signals import DEVIATIONS
from kernels_offline.calibration.marching.readings import marched

_ENOUGH_FOR_SCATTER = 8  # windows, end to end
_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class HealthyWindow:
    """One window on the healthy recording, wherever it is full. Flows are in m³/s."""

    times: Floats  # seconds after the first sample
    means: Floats
    allowances: Floats


class HealthyFlow:
    """The flow that the marches lose on the healthy recording, for the pipe and for each of its variants."""

    def __init__(self, plan: Plan, stretches: Mapping[int, Floats]) -> None:
        self._plan, march = plan, plan.march
        self._lost = {
            seq: np.concatenate(list(marched(march.lost_flow, march.margin, readings)), axis=1)
            for seq, readings in stretches.items()
        }

    def windows(self, widening: Mapping[str, float]) -> list[HealthyWindow]:
        """Return each window's run, for tolerances that are this many times as wide as the plan's."""
        plan = self._plan
        factors = np.array([0.0, *(widening.get(name, 1.0) for name in plan.varied)])[:, None]
        parts: list[list[Floats]] = [[] for _ in plan.lengths]
        for seq, lost in self._lost.items():
            windows = plan.new_windows()
            pieces = (lost[:, first : first + _AT_ONCE] for first in range(0, lost.shape[1], _AT_ONCE))
            results = np.concatenate([windows.push(x[0] + factors * (x - x[0])) for x in pieces], axis=2)
            times = seq * plan.step + (plan.march.margin + np.arange(lost.shape[1])) * plan.interval
            for index, length in enumerate(plan.lengths):
                parts[index].append(np.vstack([times, results[:, index]])[:, length - 1 :])
        return [HealthyWindow(*np.concatenate(each, axis=1)) for each in parts]


def floors_for(
    windows: Sequence[HealthyWindow], lengths: Sequence[int], noise: Floats, factor: float
) -> Floats:
    """Return each window's floor. `noise` is the threshold that white noise alone would give it.

    Floor and allowance together are at least `factor` times every healthy error. The floor is also six times
    the scatter that is seen. Where the recording is too short to show that, a shorter window's excess over
    white noise stands in.
    """
    floors, excess = [], 0.0
    for window, length, white in zip(windows, lengths, noise.tolist(), strict=True):
        quiet = window.means[window.allowances <= 2 * white]
        if len(quiet) >= (_ENOUGH_FOR_SCATTER - 1) * length:
            excess = DEVIATIONS * 1.4826 * float(np.median(np.abs(quiet - np.median(quiet)))) / white
        uncovered = (factor * np.abs(window.means) - window.allowances).max(initial=0.0)
        floors.append(max(uncovered, excess * white))
    return np.array(floors)


def smallest_leaks(windows: Sequence[HealthyWindow], steady: Floats) -> tuple[Floats, Floats]:
    """Return the smallest leak that each window finds in steady flow, and in the recording's worst moment.

    In steady flow it stands two standard deviations above the threshold. A shorter window may find it first.
    """
    usual, worst = [], []
    allowance, highest = np.inf, 0.0
    for window, threshold in zip(windows, steady.tolist(), strict=True):
        if len(window.means):
            # A long window may never be clear of the transients. In steady flow it errs no more than a short.
            allowance = min(allowance, float(np.quantile(window.allowances, 0.25)))
            highest = float((window.allowances - window.means).max())
        usual.append(threshold * (1 + 2 / DEVIATIONS) + allowance)
        worst.append(max(usual[-1], threshold + highest))
    return np.minimum.accumulate(usual), np.minimum.accumulate(worst)
