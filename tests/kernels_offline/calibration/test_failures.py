"""Calibration learns nothing from a failed instrument, and says how soon a monitor can tell one."""

import numpy as np
import pytest

import kernels_offline
from faultwave import Monitor
from kernels_offline.model.load import parse_model
from tests.faultwave.estimators.marching import waves


def calibrate(tmp_path, rows, estimator, **keys):
    path = tmp_path / "healthy.csv"
    table = np.column_stack([np.arange(len(rows)) * waves.STEP, rows])
    np.savetxt(path, table, fmt="%.9g", delimiter=",", header="t,H_in,Q_in,H_out,Q_out", comments="")
    pipe = {"length": waves.LENGTH, "diameter": waves.DIAMETER, "wave_speed": waves.SPEED, "friction": 0}
    design = waves.document()["design"] if estimator == "marching" else {"window": 20, "step": waves.STEP}
    return kernels_offline.calibrate(
        {"template": "pipeline", "pipeline": pipe, "design": design} | keys, path
    )


@pytest.mark.parametrize("estimator", ["fir", "marching"])
@pytest.mark.parametrize(("value", "first"), [(None, 2000), (None, 0), (0.0, 2000), (-9999.0, 2000)])
def test_a_failed_stretch_is_left_out(tmp_path, estimator, value, first):
    rows = waves.samples(600, (), lambda t: 3 * np.sin(t / 20))
    clean = calibrate(tmp_path, rows, estimator)
    rows[first : first + 1500, 3] = rows[first, 3] if value is None else value
    result = calibrate(tmp_path, rows, estimator)
    assert any(each.startswith("Q_out is frozen or has no value for 150 s") for each in result.warnings)
    assert result.channels["Q_out"]["std"] == pytest.approx(waves.NOISE[3], rel=0.05)
    assert result.channels["Q_out"]["offset"] == pytest.approx(waves.FLOW, rel=0.02)
    assert result.estimates["leak"]["threshold"] == pytest.approx(
        clean.estimates["leak"]["threshold"], rel=0.3
    )


def test_frozen_is_written_for_noisy_channels_only(tmp_path):
    rows = waves.samples(300)
    rows[:, 0] = np.round(rows[:, 0], 1)
    channels = kernels_offline.design(calibrate(tmp_path, rows, "fir").model).channels
    assert [each.frozen for each in channels] == [None, 1, 1, 1]


@pytest.mark.parametrize("value", [None, 0.0, -9999.0])
@pytest.mark.parametrize("columns", [[0], [1], [2], [3], [0, 1, 2, 3]])
def test_on_the_water_hammer_recordings_a_failure_shows_within_seconds(tsnet, value, columns):
    kernels, healthy, leaking = tsnet
    for samples, expected in ((healthy, []), (leaking, ["detected", "isolated"])):
        samples = samples.copy()
        samples[9000:, columns] = samples[9000, columns] if value is None else value
        _, *events, blind = Monitor(kernels).push(samples).events
        assert [each["kind"] for each in events] == expected
        assert (blind["cause"], blind["channels"]) == ("frozen", [kernels.channel_names[x] for x in columns])
        assert 90 < blind["t"] < 91


@pytest.fixture(scope="module")
def tsnet(shared):
    paths = [shared / "recordings" / f"tsnet-{name}.csv" for name in ("healthy", "leak")]
    kernels = kernels_offline.design(
        kernels_offline.calibrate(shared / "models/pipeline.yaml", paths[0]).model
    )
    return kernels, *(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:5] for path in paths)


def test_a_file_that_lists_only_some_channels_keeps_their_order(tmp_path):
    result = calibrate(tmp_path, waves.samples(300), "marching", channels={"H_out": {"unit": "m"}})
    for model in (result.model, parse_model(result.text)):
        assert kernels_offline.design(model).channel_names == ("H_in", "Q_in", "H_out", "Q_out")
