"""Calibration for marching, on a frictionless pipe whose waves are known in closed form."""

import numpy as np
import pytest

import kernels_offline
from faultwave import FaultwaveError, Monitor
from tests.faultwave.estimators.marching import waves
from tests.faultwave.estimators.marching.waves import FLOW, ramp, samples

TRUE_SPEED = 1060


def moves(t):
    return waves.IMPEDANCE * FLOW * (0.6 * ramp(t, 300, 20) - 0.5 * ramp(t, 150, 10) - 0.4 * ramp(t, 450, 5))


def with_meter_errors(rows):
    return rows * [1, 1, 1, 1.004] - [0, 0, 35, 0]


def calibrate(tmp_path, rows, **options):
    path = tmp_path / "healthy.csv"
    table = np.column_stack([np.arange(len(rows)) * waves.STEP, rows])
    np.savetxt(path, table, fmt="%.9g", delimiter=",", header="t,H_in,Q_in,H_out,Q_out", comments="")
    pipe = {"length": waves.LENGTH, "diameter": waves.DIAMETER, "wave_speed": waves.SPEED, "friction": 0}
    document = {"template": "pipeline", "pipeline": pipe, "design": waves.document()["design"]}
    return kernels_offline.calibrate(document, path, **options)


def alarms(calibration, rows):
    events = Monitor(kernels_offline.design(calibration.model)).push(rows).events
    return [event for event in events if event["kind"] not in ("ready", "blind")]


def test_a_line_that_moves_shows_its_values(tmp_path):
    rows = with_meter_errors(samples(600, (), moves, lambda t: moves(0.8 * t) / 2, TRUE_SPEED))
    rows[2000:2100, 0] = np.nan
    values = calibrate(tmp_path, rows).values
    for name, truth in {
        "wave_speed": TRUE_SPEED,
        "elevation": 35,
        "outlet_gain": 0.4,
        "inlet_lag": 0,
    }.items():
        assert values[name]["determined"]
        assert abs(values[name]["value"] - truth) <= values[name]["tolerance"]
    assert values["wave_speed"]["tolerance"] < 0.02 * TRUE_SPEED


@pytest.mark.parametrize("seed", range(4))
def test_noise_alone_determines_nothing_that_needs_waves(tmp_path, seed):
    calibration = calibrate(tmp_path, with_meter_errors(samples(300, speed=TRUE_SPEED, seed=seed)))
    for name in ("wave_speed", "impedance_factor", "inlet_lag", "outlet_lag"):
        value = calibration.values[name]
        assert (value["determined"], value["value"]) == (False, value["was"])
    assert alarms(calibration, with_meter_errors(samples(600, (), moves, speed=TRUE_SPEED, seed=9))) == []


def test_the_leaks_that_it_promises_are_found_in_time(tmp_path):
    calibration = calibrate(tmp_path, samples(600, (), moves, speed=TRUE_SPEED))
    for row in calibration.sensitivity:
        for size, onset, wave, found in (
            (row["steady"], 100, None, True),
            (row["transient"], 145, moves, True),
            (row["steady"] / 4, 100, None, False),
        ):
            rows = samples(onset + row["seconds"], [(500, size, onset, 999)], wave, speed=TRUE_SPEED, seed=5)
            assert bool(alarms(calibration, rows)) == found


def test_a_leak_in_the_recording_is_pointed_out(tmp_path):
    healthy, leaking = (
        calibrate(tmp_path, samples(400, x)).warnings for x in ((), [(2500, 0.002, 300, 999)])
    )
    assert not any("does not look healthy" in warning for warning in healthy)
    assert any("does not look healthy" in warning for warning in leaking)


@pytest.mark.parametrize("height", [1, 3, 10, 30])
def test_one_slow_wave_cannot_tell_wave_speed_from_lags(tmp_path, height):
    calibration = calibrate(tmp_path, samples(600, (), lambda t: height * np.sin(t / 20)))
    for name, truth in {"wave_speed": waves.SPEED, "inlet_lag": 0, "outlet_lag": 0}.items():
        assert abs(calibration.values[name]["value"] - truth) <= calibration.values[name]["tolerance"]
    assert not any("does not fit" in warning for warning in calibration.warnings)


def test_a_head_that_rises_along_the_flow_is_refused(tmp_path):
    """The pipe is level, and its friction takes 20 m of head. The gauges are swapped."""
    rows = np.random.default_rng(0).normal([180, 0.1, 200, 0.1], [0.02, 1e-4] * 2, (600, 4))
    path = tmp_path / "swapped.csv"
    np.savetxt(path, rows, delimiter=",", header="H_in,Q_in,H_out,Q_out", comments="")
    pipe = {"length": 3000, "diameter": 0.3, "wave_speed": 1000, "friction": 0.02, "elevation": 0}
    design = {"estimator": "marching", "step": 0.5, "windows": [5]}
    document = {"template": "pipeline", "pipeline": pipe, "design": design, "tolerances": {"elevation": 0.5}}
    with pytest.raises(FaultwaveError, match="H_in and H_out are not swapped"):
        kernels_offline.calibrate(document, path)
