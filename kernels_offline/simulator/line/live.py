"""A pipeline's day that repeats without end, with a leak that is opened and closed while it runs."""

import math
from collections import deque
from dataclasses import replace

from faultwave.arrays import Floats
from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator.line.run import LineRun
from kernels_offline.simulator.line.scenario import LineScenario

_KEPT = 2**16  # samples of the true leak


class LiveLine:
    """What `LiveRun` is to a linear model.

    The scenario has one leak, which is closed until it is switched on.
    """

    stride = 1  # samples

    def __init__(self, model: MarchingModel, scenario: LineScenario) -> None:
        (self._leak,) = scenario.leaks
        self.onsets = scenario.onsets
        closed = replace(self._leak, onset=math.inf)
        self._run = LineRun(model, replace(scenario, leaks=(closed,), period=scenario.duration))
        self.length = self._run.length
        self._lost: deque[float] = deque(maxlen=_KEPT)

    @property
    def next_seq(self) -> int:
        return self._run.next_seq

    def switch_on(self, fault: str, at: float) -> None:
        """`at` is in seconds, and must not have been simulated yet."""
        self._leak = replace(self._leak, onset=at, end=math.inf)
        self._run.scenario = replace(self._run.scenario, leaks=(self._leak,))

    def switch_off(self, fault: str, at: float) -> None:
        self._run.scenario = replace(self._run.scenario, leaks=(replace(self._leak, end=at),))

    def advance(self, strides: int) -> Floats:
        """What the channels read next, as (strides, channels)."""
        block = self._run.advance(strides)
        self._lost.extend(block.faults["leak"].tolist())
        return block.samples

    def faults_at(self, seq: int) -> dict[str, float]:
        """The true leak at a recent sample. For one that is no longer kept, the oldest stands in."""
        return {"leak": self._lost[max(seq - self.next_seq, -len(self._lost))]}
