"""What a pipeline's heads say about a flow meter that reads exactly 0.

Flow cannot start or stop without a wave of head, nor go on without friction. Each question here is about the
last of some `rows`, which are (n, 4) samples without a gap, in the order of CHANNELS and in the channels' own
units. An `end` is 0 for the inlet and 1 for the outlet. The *slope* is the head that the march from the inlet
gives the middle of the pipe, less that from the outlet. It shows the friction of a flow that no meter reads.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from faultwave.arrays import Floats
from faultwave.estimators.marching.estimator import interval_means
from faultwave.estimators.marching.plan import plan_for
from faultwave.estimators.marching.reaches import Profile
from faultwave.kernels.pipe import Marching
from faultwave.kernels.signals import DEVIATIONS
from faultwave.monitoring.screening.frozen import RECENT
from faultwave.monitoring.screening.signs import AT_REST, SHORTEST_RUN, dropped, jumped

# The slope in m that goes with true readings, and how far that may be out.
Level: TypeAlias = Sequence[float]

RUNNING = 0.5  # of the rated flow
_FRONT = 3  # samples, in which the head must follow a step of the flow
_JOUKOWSKY = 0.7  # of the change of head that a stop of flow brings: this much of it explains the stop
_AT_END = 0.05  # of the length: a loss that may be at a meter, and is surely this near, passes through it
_NEAR_END = 0.25  # of the length: near enough, if something else speaks against the meter too
_NO_FRICTION = 0.005  # of the Joukowsky head


class Marched(NamedTuple):
    """The lost flow and the slope over the shortest window, each with what the tolerances can do to it."""

    lost: Floats
    lost_error: Floats
    slope: Floats
    slope_error: Floats


class Heads:
    """The questions that one pipeline's heads can answer. It has no state."""

    def __init__(self, marching: Marching, step: float) -> None:
        self._plan = plan = plan_for(marching, step)
        pipe = plan.pipe
        self._scales: list[float] = plan.scales.tolist()
        self._impedances = [
            pipe.impedance_factor * each.wave_speed / pipe.gravity / each.area
            for each in (pipe.sections[0], pipe.sections[-1])
        ]
        self._resistance = Profile(pipe).resistance.item(0, -2)
        self._rated, self._cut_off = pipe.rated_flow, AT_REST * pipe.rated_flow
        self._designed: Level = 0.0, marching.tolerances.get("elevation", 0.0)
        self._noise = DEVIATIONS * math.hypot(*plan.deviations[::2]) / math.sqrt(plan.lengths[0])
        # A smaller slope between two closed ends may be a transmitter's drift, or another liquid.
        self._flowing_slope = max(self._loss(RUNNING * self._rated), max(self._impedances) * self._cut_off)
        # These lengths of time are in samples.
        self.travel = max(1, round(pipe.travel_time / step))
        self.window = plan.lengths[0] * plan.samples
        self.stride = max(1, plan.lengths[0] // 4) * plan.samples  # between two looks at a run of zeros
        self.shortest = plan.settling * plan.samples  # the fewest rows that can be marched
        self.longest = max(RECENT, self.shortest + (4 * plan.transit + 8) * plan.samples)

    def inflow(self, row: Sequence[float], end: int) -> float:
        """The flow into the pipe at one end, as a share of the rated flow."""
        return row[2 * end + 1] * self._scales[2 * end + 1] * (1 - 2 * end) / self._rated

    def fell(self, rows: Floats, end: int) -> bool:
        """Whether a meter that ran has dropped to 0 in one step. Readings that are held show no such step."""
        heads, inflows = self._at(rows[-RECENT:], end)
        moving = np.diff(heads[-_FRONT - 2 : -1]).any() and np.diff(inflows[-_FRONT - 2 : -1]).any()
        return bool(moving and dropped(inflows[-1 - SHORTEST_RUN : -1], self._rated))

    def stopped(self, rows: Floats, end: int) -> bool | None:
        """Whether the flow that `fell` has truly stopped. None if that cannot be told yet."""
        heads, inflows = self._at(rows, end)
        full = self._impedances[end] * inflows.item(-2)  # the Joukowsky head
        change = heads.item(-1) - heads.item(-1 - _FRONT)
        if not heads[-1]:  # two zeros do not vouch for each other
            return False
        if abs(change) > _JOUKOWSKY * abs(full):
            return True
        # Otherwise the other end must have sent a wave of the size that is needed, about a travel time ago.
        needed, doubt = change + full, self.travel // 5 + _FRONT
        if len(rows) <= self.travel + doubt:
            return None
        far_heads, far_inflows = self._at(rows, 1 - end)
        sent = (far_heads + self._impedances[1 - end] * far_inflows)[-1 - self.travel - doubt :][: 2 * doubt]
        rise, fall = (sent - np.minimum.accumulate(sent)).max(), (np.maximum.accumulate(sent) - sent).max()
        if (rise if needed > 0 else fall) > _JOUKOWSKY * abs(needed):
            return True
        # A fall of head that neither end has caused may be a rupture's, which can shut a check valve.
        return None if full < 0 and change < -2 * fall and jumped(heads[-RECENT:]) else False

    def felt(self, rows: Floats, end: int) -> bool:
        """Whether the flow at this end has changed as it must if the head there has truly fallen to 0."""
        heads, inflows = self._at(rows[-1 - _FRONT :], end)
        if inflows[-2] and not inflows[-1]:
            return False
        return not np.ptp(inflows) < min(abs(heads[-2]) / self._impedances[end], abs(inflows[0])) / 4

    def leapt(self, rows: Floats, end: int) -> bool:
        """Whether a meter has gone from 0 to a running flow in one step, which its head did not feel."""
        if not len(rows):
            return False
        heads, inflows = self._at(rows[-1 - _FRONT :], end)
        flow = abs(inflows.item(-1))
        return bool(flow > 2 * self._cut_off and np.ptp(heads) < self._impedances[end] * flow / 2)

    def stirs(self, row: Sequence[float], earlier: Sequence[float], level: Level | None) -> bool:
        """Whether a march may find flow at a meter, going by two samples that are `travel` apart."""
        (H_in, Q_in, H_out, Q_out), (inlet, outlet) = self._scales, self._impedances
        packed = (row[0] - earlier[0]) * H_in / inlet + (row[2] - earlier[2]) * H_out / outlet
        slope = ((row[0] + earlier[0]) * H_in - (row[2] + earlier[2]) * H_out) / 2 - self._plan.pipe.elevation
        centre, error = self._better(level)
        flow = max(abs(packed), abs(row[1]) * Q_in, abs(row[3]) * Q_out)
        return flow > self._cut_off or abs(slope - centre) > self._flowing_slope + error

    def march(self, rows: Floats) -> Marched:
        residuals = self._plan.march.residuals(interval_means(rows[-self.shortest :], self._plan))
        errors = np.abs(residuals[:, 1:] - residuals[:, :1]).sum(axis=1)
        return Marched(residuals[0, 0], errors[0], residuals[1, 0], errors[1])

    def level(self, marched: Marched) -> list[float]:
        """The slope of readings that are true. It is not 0 if the elevation or a transmitter is off."""
        spread = np.ptp(marched.slope) / 2 + marched.slope_error.mean() + self._of_leak(marched)
        return [marched.slope.mean().item(), spread.item()]

    def filled_at(self, marched: Marched) -> int | None:
        """The end at which flow enters that no meter reads, if any. No leak fills a pipe."""
        gains = (marched.lost + marched.lost_error).max() < -self._cut_off
        return int(marched.slope.mean() < 0) if gains else None

    def slopes(self, marched: Marched, level: Level | None, least: float | None = None) -> bool:
        """Whether the head falls along the pipe by more than `least`, as it does in a running flow."""
        centre, error = self._better(level)
        slope = (marched.slope - centre) * np.sign(marched.slope.mean() - centre) - marched.slope_error
        lowest = min(slope.mean(), slope.min() + self._noise * math.sqrt(len(slope)))
        return bool(lowest > (least or self._flowing_slope) + error + self._of_leak(marched))

    def flows_on(self, rows: Floats, before: Sequence[float], level: Level | None, *, at_first: bool) -> bool:
        """Whether a line whose meters are both back at 0 still flows, as it did in the sample `before`."""
        flow = min(abs(self.inflow(before, end)) for end in (0, 1)) * self._rated
        if flow <= self._cut_off:
            return False
        friction, full = self._loss(flow), min(self._impedances) * flow
        if friction > 4 * self._noise + _NO_FRICTION * full:
            least = min(friction / 4, max(self._loss(self._cut_off), 4 * _NO_FRICTION * full))
            return self.slopes(self.march(rows), level, least + self._noise)
        # Without friction to show, all that speaks for a stop is that it has moved a head. That fades.
        return at_first and bool(np.abs((rows - before) * self._plan.scales)[:, ::2].max() < full / 2)

    def drained(self, rows: Floats, marched: Marched, end: int, *, fell: bool, refuted: bool) -> bool | None:
        """Whether a large loss leaves a running line at this end. None if there is none, or no telling yet.

        Flow through a dead meter looks like a leak just beside it. In a line at rest, or if it is small, it
        is taken for one. `fell` says that the meter came to 0 in one step, and `refuted` that a loss has
        been placed elsewhere since.
        """
        plan, losing = self._plan, marched.lost[len(marched.lost) // 2 :].min() > self._cut_off
        if not losing or self.inflow(rows[-1].tolist(), 1 - end) <= AT_REST:
            return None
        readings = interval_means(rows[len(rows) % plan.samples :], plan)
        calm = np.flatnonzero(plan.march.lost_flow(readings)[0] < self._cut_off / 2)
        onset = calm.item(-1) + plan.march.margin if len(calm) else -plan.memory
        _, low, high = (x / plan.pipe.length for x in plan.locator.locate(readings, onset))
        nearest, furthest = (1 - high, 1 - low) if end else (low, high)
        # A real leak beside the dead meter's flow draws the place away from the end.
        if fell and furthest < _NEAR_END:
            return True
        if nearest > 1e-3:
            return False
        # A pump that starts raises its head, while a rupture draws the head down.
        far_heads = self._at(rows, 1 - end)[0]
        started = far_heads[-1] - far_heads[0] > self._impedances[1 - end] * self._cut_off
        # Once the wave fronts have passed, the place will get no better.
        lasting = not len(calm) and len(rows) == self.longest and marched.lost.min() > RUNNING * self._rated
        likely = lasting or (started and furthest < _NEAR_END)
        return True if furthest < _AT_END or (likely and not refuted) else None

    def _better(self, level: Level | None) -> Level:
        """A level that was measured, unless the model knows the elevation better."""
        return level if level and level[1] < self._designed[1] else self._designed

    def _at(self, rows: Floats, end: int) -> tuple[Floats, Floats]:
        """One end's heads in m, and its flows into the pipe in m³/s."""
        heads, flows = (rows[:, 2 * end : 2 * end + 2] * self._plan.scales[2 * end : 2 * end + 2]).T
        return heads, flows * (1 - 2 * end)

    def _loss(self, flow: float) -> float:
        """The metres of head that friction takes from a steady flow."""
        exponent = min(max(self._plan.pipe.friction_exponent, 0), 1)
        return float(self._resistance * flow ** (2 - exponent) * self._rated**exponent)

    def _of_leak(self, marched: Marched) -> float:
        """The most that a leak of the lost flow's size can add to the slope."""
        leak = 2 * abs(marched.lost.mean().item())
        return float(max(self._impedances) * leak + self._loss(leak))
