"""A simulation with no end, whose faults are switched while it runs."""

import math

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.model.model import LinearModel
from kernels_offline.simulator.discretisation.stepper import STRIDE, Stepper
from kernels_offline.simulator.output import sample_times
from kernels_offline.simulator.scenario import Scenario
from kernels_offline.simulator.simulation import Run
from kernels_offline.simulator.waveforms import Waveform, overlay


class LiveRun(Run):
    """A simulation with no end. The scenario shapes the faults, but each is off until it is switched on."""

    stride = STRIDE  # samples

    def __init__(self, model: LinearModel, scenario: Scenario) -> None:
        super().__init__(model, scenario)
        self._episodes, self.onsets = scenario.faults, scenario.onsets
        self.next_seq = 0
        self._stepper = Stepper(self._system, self.step, self._terms)
        self._columns = {fault.name: len(model.inputs) + index for index, fault in enumerate(model.faults)}
        for column in self._columns.values():
            self._signals[column] = Waveform()

    def switch_on(self, fault: str, at: float) -> None:
        """`at` is in seconds, and must not have been simulated yet."""
        episode = self._episodes[fault]
        shape, delay = episode.signal, at - episode.onset
        self._signals[self._columns[fault]] = Waveform(
            lambda t: shape.values(t - delay), lambda t: shape.breaks(t - delay) + delay
        )

    def switch_off(self, fault: str, at: float) -> None:
        column = self._columns[fault]
        self._signals[column] = overlay(self._signals[column], Waveform(), at, math.inf)

    def advance(self, strides: int) -> Floats:
        """What the channels read next, as (strides × STRIDE, channels)."""
        t = sample_times(self.next_seq, self.next_seq + strides * STRIDE, self.step)
        self.next_seq += len(t)
        values = self._values(t)
        series = np.stack([each.coefficients(t, self.step, self._terms) for each in self._signals], axis=2)
        y = self._stepper.advance(series) + values @ self._system.D.T
        return self._measured(t, values[:, : len(self._model.inputs)], y)

    def faults_at(self, seq: int) -> dict[str, float]:
        """The true faults and their combinations at a recent sample."""
        values = self._values(sample_times(seq, seq + 1, self.step))[:, len(self._model.inputs) :]
        return {name: float(truth[0]) for name, truth in self._truth(values).items()}

    def _values(self, t: Floats) -> Floats:
        return np.column_stack([signal.values(t) for signal in self._signals])
