"""What the marching estimator can do on one pipeline, worked out from its kernels alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultwave import Kernels
from faultwave.arrays import Floats
from faultwave.estimators.marching.plan import plan_for
from faultwave.kernels.pipe import RELATIVE, UNCERTAIN, Pipe
from faultwave.kernels.signals import DEVIATIONS
from kernels_offline.analysis.tolerances import ThresholdCosts, ToleranceCosts
from kernels_offline.model.sections.pipe import LABELS, mean_value, plant_unit
from kernels_offline.rounding import figure

SAMPLE_FALL = 0.2  # of the flow, in the sample transient
_REACHES = 32
_AT_ONCE = 1024  # intervals


@dataclass(frozen=True)
class UncertainValue:
    """A value of the pipe or its instruments, and how far it may be out, in plant units."""

    name: str
    label: str
    unit: str
    value: float
    tolerance: float


@dataclass(frozen=True)
class SteadyWindow:
    """What one window can find in steady flow. Flows are in the unit of Q_in, and times in seconds."""

    window: float
    least: float  # the threshold from noise, bounds and floor
    allowance: float  # what the tolerances add to it, even in steady flow
    threshold: float
    share: float  # the threshold over the rated flow
    smallest_leak: float
    seconds: float  # in which that leak is found, wherever it is


class PipelineAnalysis:
    """The times, values and thresholds of kernels for the marching estimator."""

    def __init__(self, kernels: Kernels) -> None:
        assert kernels.marching
        self._kernels, self._marching = kernels, kernels.marching
        self._plan = plan = plan_for(kernels.marching, kernels.step)
        self._scale = kernels.marching.scales["Q_in"]
        self.pipe = pipe = plan.pipe
        self.unit = kernels.estimates[0].unit
        self.delay = plan.march.margin * plan.interval  # seconds by which the results lag the samples
        self.rated_flow = pipe.rated_flow / self._scale
        self.ramp = max(2 * pipe.travel_time, 2 * kernels.marching.windows[0])  # seconds
        running = abs(pipe.reference_flow) > pipe.rated_flow / 5
        self._flow = pipe.reference_flow if running else pipe.rated_flow
        # As in the estimator, the kernels' threshold is the longest window's, and the least of the others.
        least = kernels.thresholds.item(0)
        self._least = np.array([*(max(own, least) for own in kernels.marching.thresholds[:-1]), least])

    def values(self) -> list[UncertainValue]:
        """Return each uncertain value with its tolerance."""
        outlet = next(each for each in self._kernels.channels if each.name == "Q_out")
        found = []
        for name in UNCERTAIN:
            unit, size = plant_unit(name, outlet.unit, self._marching.scales["Q_out"])
            value = mean_value(self.pipe, name)
            tolerance = self._marching.tolerances.get(name, 0.0) * (value if name in RELATIVE else 1)
            found.append(UncertainValue(name, LABELS[name], unit, value / size, tolerance / size))
        return found

    def windows(self) -> list[SteadyWindow]:
        """Return what each window can find in the line's usual flow."""
        allowance = float(self._steady_errors().sum())
        return [
            SteadyWindow(
                window=window,
                least=least,
                allowance=allowance,
                threshold=least + allowance,
                share=(least + allowance) / self.rated_flow,
                smallest_leak=least * (1 + 2 / DEVIATIONS) + allowance,
                seconds=window + 2 * self.delay,
            )
            for window, least in zip(self._marching.windows, self._least.tolist(), strict=True)
        ]

    def sample_transient(self) -> tuple[Floats, Floats]:
        """Return times, and the (times, windows) thresholds while a pump slows.

        From time 0, the flow at the outlet falls smoothly by `SAMPLE_FALL` within `ramp`, at a steady head.
        """
        times, lost = self._transient
        plan, longest = self._plan, self._plan.lengths[-1]
        windows = plan.new_windows()
        allowances = [windows.push(piece)[1] for piece in lost]
        thresholds = self._least + np.concatenate(allowances, axis=1).T / self._scale
        return times[longest:], thresholds[longest:]

    def costs(self) -> ToleranceCosts:
        """Return what each tolerance adds to the shortest and the longest window's threshold."""
        plan, lost, steady = self._plan, np.hstack(self._transient[1]), self._steady_errors()
        sums, found = (lost[1:] - lost[0]).cumsum(axis=1) / self._scale, []
        for index in sorted({0, len(plan.lengths) - 1}) if plan.varied else ():
            length = plan.lengths[index]
            found.append(
                ThresholdCosts.ranked(
                    list(plan.varied),
                    steady,
                    np.abs(sums[:, length:] - sums[:, :-length]).max(axis=1) / length,
                    estimate=self._kernels.estimates[0].name,
                    unit=self.unit,
                    threshold=self._least.item(index),
                    window=self._marching.windows[index],
                )
            )
        movement = (
            f"At rest, the flow is steady. Then a pump slows, and takes {SAMPLE_FALL:.0%} off it "
            f"within {figure(self.ramp, 3)} s."
        )
        return ToleranceCosts(movement, found)

    def _steady_errors(self) -> Floats:
        """(tolerances,): how far each can put the estimate out in the line's usual flow."""
        march = self._plan.march
        times = self._plan.interval * np.arange(2 * march.margin + 1)
        lost = march.lost_flow(_readings(self.pipe, times, np.full(len(times), self._flow)))[:, 0]
        return np.asarray(np.abs(lost[1:] - lost[0]) / self._scale)

    @cached_property
    def _transient(self) -> tuple[Floats, list[Floats]]:
        """The times of the sample transient, and its (variants, times) lost flows in pieces."""
        plan, margin = self._plan, self._plan.march.margin
        longest, lead = plan.lengths[-1], 2 * plan.transit
        after = math.ceil(self.ramp / plan.interval) + lead + 7 * longest // 4
        times = plan.interval * np.arange(-longest - lead - 2 * margin, after)
        fallen = (1 - np.cos(np.pi * (times / self.ramp).clip(0, 1))) / 2
        readings = _readings(self.pipe, times, self._flow * (1 - SAMPLE_FALL * fallen))
        return times[2 * margin :], [
            plan.march.lost_flow(readings[:, first : first + _AT_ONCE + 2 * margin]).copy()
            for first in range(0, len(times) - 2 * margin, _AT_ONCE)
        ]


def _readings(pipe: Pipe, times: Floats, outflow: Floats) -> Floats:
    """The (4, times) heads and flows of a tight pipe whose outlet has this flow and a steady head."""
    H, Q = np.full(len(times), pipe.reference_head + pipe.elevation), outflow
    for section in reversed(pipe.sections):
        count = math.ceil(_REACHES * section.length / pipe.length)
        length, Z = section.length / count, section.wave_speed / pipe.gravity / section.area
        half = section.friction * length / (4 * pipe.gravity * section.diameter * section.area**2)
        crossing = length / section.wave_speed
        for _ in range(count):
            H = H + half * Q * np.abs(Q)
            down = np.interp(times + crossing, times, H + Z * Q)
            up = np.interp(times - crossing, times, H - Z * Q)
            Q = (down - up) / (2 * Z)
            H = (down + up) / 2 + half * Q * np.abs(Q)
    return np.array([H, Q, np.full(len(times), pipe.reference_head), outflow])
