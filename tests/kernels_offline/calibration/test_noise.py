import numpy as np
import pytest

from kernels_offline.calibration.noise import level, noise

TIMES = np.arange(5000.0)
WHITE = np.random.default_rng(1).normal(0, 0.1, len(TIMES))


def test_white_noise_is_measured_under_movement_and_spikes():
    values = 1e6 + 30 * np.sin(TIMES / 20) + 50 * (TIMES > 2000) + WHITE
    values[::100] += 40
    assert noise(TIMES, values) == pytest.approx(0.1, rel=0.05)


def test_irregular_times_do_not_turn_movement_into_noise():
    times = np.cumsum(np.random.default_rng(2).uniform(0.2, 2, len(TIMES)))
    assert noise(times, 100 * np.sin(times / 30) + WHITE) == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("resolution", [0.05, 0.2, 0.3])
def test_rounding_counts_as_noise(resolution):
    values = np.round(WHITE / resolution) * resolution
    assert noise(TIMES, values) == pytest.approx(values.std(), rel=0.1)


def test_a_coarse_sensor_that_rarely_moves_has_its_rounding_error():
    assert noise(TIMES, np.round(TIMES / 200)) == pytest.approx(12**-0.5)


def test_one_step_of_a_valve_is_not_a_resolution():
    assert 0 < noise(TIMES, 1.0 * (TIMES > 100)) < 1e-5


def test_the_level_leaves_out_spikes():
    values = 5 + WHITE
    values[::100] = 500
    assert level(values) == pytest.approx(5, abs=0.01)
