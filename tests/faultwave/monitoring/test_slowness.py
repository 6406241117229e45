"""Thresholds allow for channels that are slower than the step, as simulated noise shows."""

import numpy as np
import pytest

import kernels_offline
from faultwave import FaultwaveError, Monitor
from faultwave.monitoring.saved_state import SavedState
from tests.faultwave.estimators.marching import waves
from tests.faultwave.synthetic import recovered

SLOWNESS = {"H_in": 1, "Q_in": 9, "H_out": 1, "Q_out": 9}


def kernels_for(estimator):
    if estimator == "marching":
        return waves.kernels(
            tolerances=waves.EXACT | {"outlet_gain": 0, "common_zero": 0, "outlet_head_gain": 0}
        )
    document = {key: waves.document()[key] for key in ("template", "channels")}
    pipe = {"length": waves.LENGTH, "diameter": waves.DIAMETER, "wave_speed": waves.SPEED, "friction": 0}
    model = kernels_offline.load_model(
        document | {"pipeline": pipe, "design": {"window": 30, "step": waves.STEP}}
    )
    return kernels_offline.design(model)


def slow_samples(seconds, leaks=()):
    rows = waves.samples(seconds, leaks)
    for column in (1, 3):
        rows[:, column] = np.interp(np.arange(len(rows)), np.arange(len(rows))[::9], rows[::9, column])
    return rows


@pytest.mark.parametrize("estimator", ["fir", "marching"])
def test_the_threshold_is_six_standard_deviations_again(estimator):
    kernels, rows = kernels_for(estimator), slow_samples(8000)
    assert "detected" in [each["kind"] for each in Monitor(kernels).push(rows).events]
    monitor = Monitor(kernels)
    assert monitor.allow_for(SLOWNESS.values()) and not monitor.allow_for(SLOWNESS.values())
    result = monitor.push(rows)
    assert [each["kind"] for each in result.events] == ["ready"]
    assert result.thresholds[-1, 0] == pytest.approx(6 * result.estimates[1000:, 0].std(), rel=0.15)
    assert (monitor.kernels, monitor.thresholds["leak"]) == (kernels, pytest.approx(result.thresholds[-1, 0]))


@pytest.mark.parametrize("estimator", ["fir", "marching"])
def test_it_is_part_of_the_saved_state(estimator):
    kernels, rows = kernels_for(estimator), slow_samples(400, [(2500, 0.004, 300, 999)])
    monitor = Monitor(kernels)
    state = SavedState.of_new(monitor)
    monitor.allow_for(SLOWNESS.values())
    monitor.push(rows[:2500])
    other = recovered(kernels, state.updated(monitor, eventful=True), rows[:2500])
    ours, theirs = monitor.push(rows[2500:]), other.push(rows[2500:])
    assert (
        [(x["kind"], x["seq"]) for x in theirs.events] == [(x["kind"], x["seq"]) for x in ours.events] != []
    )
    assert np.array_equal(theirs.thresholds, ours.thresholds)


@pytest.mark.parametrize("slowness", [(2, 2), (1, 1, 0.5, 1), (1, np.nan, 1, 1)])
def test_a_wrong_slowness_is_refused(slowness):
    with pytest.raises(FaultwaveError, match="for each channel"):
        Monitor(waves.kernels()).allow_for(slowness)
