"""The monitor with an estimator that is no FIR: its thresholds move, and it has a state of its own."""

import json

import numpy as np
import pytest

from faultwave import Monitor
from faultwave.estimators.protocol import Details, Timing
from faultwave.estimators.registry import ESTIMATORS
from faultwave.monitoring.saved_state import SavedState
from tests.faultwave.synthetic import fault_events, make_kernels, recovered


class Counter:
    """Its estimate is the sum of the first channel so far, and its threshold is the second channel."""

    push_one = push_together = None

    def __init__(self, kernels):
        self.ceilings, self.total = np.full(2, 1e300), 0.0

    @staticmethod
    def timing(kernels):
        return Timing(warm_up=1, settling=4, memory=1)

    def push(self, samples, seq):
        totals = self.total + samples[:, :1].cumsum(axis=0)
        self.total = totals.item(-1)
        return totals, Details(samples[:, 1:].copy())

    def store(self, samples):
        pass

    def retune(self, kernels):
        pass

    def snapshot(self):
        return {"total": self.total}

    def restore(self, snapshot):
        self.total = snapshot["total"]


@pytest.fixture
def kernels(monkeypatch):
    monkeypatch.setitem(ESTIMATORS, "fir", Counter)
    return make_kernels(np.zeros((1, 2, 1)), dwell=20, bridge=0)


def samples():
    rows = np.tile([0.0, 9.0], (60, 1))
    rows[5, 0], rows[20:40, 1], rows[10] = 3, 2, np.nan
    return rows


EVENTS = [("detected", 20, ["f0"]), ("isolated", 24, "f0"), ("cleared", 44, "f0")]


@pytest.mark.parametrize("pieces", [1, 7, 60])
def test_estimates_are_held_against_the_thresholds_of_their_own_sample(kernels, pieces):
    monitor = Monitor(kernels)
    results = [monitor.push(piece) for piece in np.array_split(samples(), pieces)]
    events = [event for result in results for event in result.events]
    assert fault_events(events) == EVENTS
    assert [(each["estimate"], each["threshold"]) for each in events if "estimate" in each] == [(3, 2)]
    assert np.flatnonzero(np.concatenate([each.exceeds for each in results])).tolist() == list(range(20, 40))
    assert np.array_equal(np.concatenate([each.thresholds for each in results])[11:], samples()[11:, 1:])


@pytest.mark.parametrize("stop", [8, 22, 30])
def test_a_saved_state_brings_the_estimator_back(kernels, stop):
    first, rows = Monitor(kernels), samples()
    state = SavedState.of_new(first)
    events = first.push(rows[:stop]).events
    state = SavedState.from_json(json.loads(json.dumps(state.updated(first, eventful=True).as_json())))
    assert state.verdicts == first.verdicts
    second = recovered(kernels, state, np.zeros_like(rows[:stop]))  # the sum must come from the state
    assert fault_events(events + second.push(rows[stop:]).events) == EVENTS
