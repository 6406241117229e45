"""The marching estimator on one stream."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from faultwave.arrays import Floats
from faultwave.estimators.marching.leak import Leak, Past
from faultwave.estimators.marching.plan import Plan, plan_for
from faultwave.estimators.marching.tracking import Episode, Tracker
from faultwave.estimators.marching.windows import History
from faultwave.estimators.protocol import Details, PushOne, PushTogether, Timing
from faultwave.events import seconds
from faultwave.kernels.kernels import Kernels
from faultwave.kernels.pipe import CHANNELS

CEILINGS: Floats = np.full(4, 1e12)  # far beyond any plant in any unit, and far below an overflow
_AT_ONCE = 1024  # intervals, which keeps the march's arrays in the processor's cache
# A row of results is: leak, threshold, place, low, high, volume, duration, and three flags.
_NO_LEAK = (math.nan,) * 5
_UNKNOWN = (math.nan, math.nan, *_NO_LEAK, 0.0, 0.0, 0.0)


class MarchingEstimator:
    """Estimates a pipeline's leak from the flow that is lost between the marches from its two ends.

    The results change once an interval, and are those of half a travel time ago. Each threshold is a window's
    own for steady flow, plus an allowance for what the tolerances can do just now.
    """

    push_one: PushOne | None = None
    push_together: PushTogether | None = None

    def __init__(self, kernels: Kernels) -> None:
        assert kernels.marching
        self._plan = plan = plan_for(kernels.marching, kernels.step)
        self._columns = [kernels.channel_names.index(name) for name in CHANNELS]
        self.ceilings: Floats = CEILINGS
        self._flow_unit, self._volume_unit = plan.scales.item(1), kernels.marching.volume_scale
        self._tracker = Tracker(plan.lengths, [], plan.transit, plan.settling)
        self.retune(kernels)
        self._leak: Leak | None = None
        self._latest: tuple[float, ...] = _UNKNOWN
        self._stored: Floats | None = np.empty((0, 4))  # the last samples of a blind time, until it ends
        self._pending: Floats = np.empty((0, 4))  # the samples of the interval under way

    @staticmethod
    def timing(kernels: Kernels) -> Timing:
        assert kernels.marching
        return plan_for(kernels.marching, kernels.step).timing

    def push(self, samples: Floats, seq: int) -> tuple[Floats, Details | None]:
        size = self._plan.samples
        if self._stored is not None:
            self._begin(self._stored, seq)
        waiting = len(self._pending)
        joined = np.concatenate([self._pending, samples])
        first, whole = (seq - waiting) // size, len(joined) // size
        self._pending = joined[whole * size :].copy()
        rows = [self._latest]
        for begin in range(0, whole, _AT_ONCE):
            piece = joined[begin * size : min(whole, begin + _AT_ONCE) * size]
            # An interval's results stand from its last sample on. Those of a blind time are not judged.
            rows += self._estimate(
                interval_means(piece[:, self._columns], self._plan), first + begin, (seq + 1) // size - 1
            )
        self._latest = rows[-1]
        table = np.array(rows)[np.arange(waiting + 1, len(joined) + 1) // size]
        flags = table[:, 7:] > 0
        details = Details(
            thresholds=table[:, 1:2],
            ratios=table[:, None, 2:5],
            totals=table[:, 5:7],
            exceeds=flags[:, :1],
            undisproved=flags[:, 1:2],
            disagreeing=flags[:, 2],
        )
        return table[:, :1], details

    def store(self, samples: Floats) -> None:
        earlier = samples[:0] if self._stored is None else self._stored
        self._stored = np.concatenate([earlier, samples])[1 - self._plan.timing.warm_up :].copy()

    def retune(self, kernels: Kernels) -> None:
        assert kernels.marching
        self._plan = plan_for(kernels.marching, kernels.step)
        # The kernels' threshold is the longest window's, and the least for the others. 0 means no alarm.
        least = kernels.thresholds.item(0) or math.inf
        steady = [*(max(own, least) for own in kernels.marching.thresholds[:-1]), least]
        self._tracker.steady = [x * self._flow_unit for x in steady]

    def stagger(self, turn: int) -> None:
        """Every interval costs the same, so there is nothing to move."""

    def snapshot(self) -> dict[str, Any]:
        tracker = self._tracker
        return {
            "layout": [self._plan.samples, self._plan.lengths, self._flow_unit, self._volume_unit],
            "level_since": tracker.level_since,
            "episode": tracker.episode and asdict(tracker.episode),
            "leak": self._leak and asdict(self._leak),
            "latest": [None if math.isnan(x) else x for x in self._latest],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._tracker.level_since = snapshot["level_since"]
        self._tracker.episode = snapshot["episode"] and Episode(**snapshot["episode"])
        self._leak = snapshot["leak"] and Leak(**snapshot["leak"])
        self._latest = tuple(math.nan if x is None else x for x in snapshot["latest"])

    def _begin(self, stored: Floats, seq: int) -> None:
        """Start a stretch without a gap, with the stored samples that came just before `seq`."""
        plan = self._plan
        self._readings = History(4, plan.memory)
        self._windows = plan.new_windows()
        self._count = 0  # of the intervals in this stretch
        # They must begin with an interval. Only a replay for recovery has too few, and it outlasts the
        # filling.
        wanted = len(stored) - (len(stored) - seq) % plan.samples
        self._pending = stored[len(stored) - wanted :] if wanted >= 0 else np.zeros((seq % plan.samples, 4))
        self._stored = None

    def _estimate(self, new: Floats, first: int, judged_from: int) -> list[tuple[float, ...]]:
        """A row of results for each of the (4, n) readings, which begin with the interval `first`."""
        plan, count, span = self._plan, new.shape[1], 2 * self._plan.march.margin
        readings = self._readings.extend(new)
        self._count += count
        usable = min(count, self._count - span)
        if usable <= 0:
            return [_UNKNOWN] * count
        lost = plan.march.lost_flow(readings[:, -usable - span :])
        means, allowances = self._windows.push(lost)
        rows: list[tuple[float, ...]] = [_UNKNOWN] * (count - usable)
        for ago, flow, mean, allowance in zip(
            range(usable - 1, -1, -1), lost[0].tolist(), means.T.tolist(), allowances.T.tolist(), strict=True
        ):
            now, filled = first + count - 1 - ago, self._windows.count - ago
            if now < judged_from or filled < plan.lengths[0]:
                rows.append(_UNKNOWN)
                continue
            before, earliest = self._tracker.episode, self._tracker.level_since
            size, threshold = self._tracker.step(now, filled, mean, allowance)
            episode = self._tracker.episode
            if episode is not before:
                leaking = episode and episode.sign > 0
                self._leak = (
                    Leak.detected(plan, now, plan.lengths[episode.window], earliest)
                    if episode and leaking
                    else None
                )
            if episode and self._leak:
                self._leak.follow(plan, now, flow, episode.proven)
                if now >= self._leak.due and not episode.absent:
                    end = readings.shape[1] - ago
                    recent = readings[:, end - min(plan.memory, filled + span) : end]
                    self._leak.revise(plan, Past(now, recent, self._windows, ago))
                    # A leak near one end takes a travel time to show in full.
                    self._tracker.level_since = max(
                        self._tracker.level_since, self._leak.front + plan.transit
                    )
            rows.append(self._row(now, size, threshold))
        return rows

    def _row(self, now: int, size: float, threshold: float) -> tuple[float, ...]:
        episode, leak, plan = self._tracker.episode, self._leak, self._plan
        shown = size / self._flow_unit, threshold / self._flow_unit if threshold < math.inf else 0.0
        if not (episode and leak):
            return *shown, *_NO_LEAK, 0.0, 0.0, float(bool(episode and episode.confirmed))
        # The lost flow is that of a margin ago, and the leak has gone on since.
        volume = leak.volume + (0.0 if episode.absent else max(size, 0.0) * plan.march.margin * plan.interval)
        duration = seconds(now + 1 + plan.march.margin - leak.onset - episode.absent, plan.interval)
        totals = max(volume, 0.0) / self._volume_unit, duration
        return *shown, *leak.place, *totals, float(size > threshold), float(not episode.absent), 0.0


def interval_means(samples: Floats, plan: Plan) -> Floats:
    """The (4, intervals) readings in m and m³/s, from whole intervals of samples in the order of CHANNELS."""
    means = np.ascontiguousarray(samples.T).reshape(4, -1, plan.samples).sum(axis=2)
    return np.asarray(means * (plan.scales / plan.samples)[:, None])
