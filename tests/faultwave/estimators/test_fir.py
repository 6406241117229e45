import gc
import tracemalloc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from faultwave import Monitor
from faultwave.kernels.signals import Channel
from tests.faultwave.synthetic import make_kernels, plain_convolution, push_in_pieces

pytestmark = pytest.mark.filterwarnings("error")


def random_kernels(length, channels=2, estimates=2):
    random = np.random.default_rng(length)
    taps = random.normal(size=(length, channels, estimates)) / length**0.5
    return make_kernels(taps, offsets=random.normal(size=channels), bias=random.normal(size=estimates))


def cuttings(count):
    random = np.random.default_rng(count)
    mixed = np.cumsum(random.choice([0, 1, 1, 2, 31, 200, 700, 1024, 2500], size=count // 100))
    return [(), range(0, count, 97), mixed[mixed < count], range(count - 400, count)]


@pytest.mark.parametrize("length", [1, 2, 50, 512, 513, 1000, 5120, 5121, 10_001])
def test_estimates_equal_a_plain_convolution_however_they_are_cut(length):
    kernels = random_kernels(length)
    samples = np.random.default_rng(1).normal(size=(length + 9000, 2))
    expected = plain_convolution(kernels, samples)
    for cuts in cuttings(len(samples)):
        estimates = push_in_pieces(kernels, samples, cuts).estimates
        np.testing.assert_allclose(estimates, expected, rtol=0, atol=1e-11)


def test_three_stages_equal_a_plain_convolution():
    kernels = random_kernels(30_000, 1, 1)
    samples = np.random.default_rng(1).normal(size=(44_000, 1))
    estimates = push_in_pieces(kernels, samples, range(0, 44_000, 500)).estimates
    np.testing.assert_allclose(estimates, plain_convolution(kernels, samples), rtol=0, atol=1e-11)


def test_a_very_long_push_equals_a_plain_convolution():
    kernels = random_kernels(20)
    samples = np.random.default_rng(1).normal(size=(300_000, 2))
    result = Monitor(kernels).push(samples)
    np.testing.assert_allclose(result.estimates, plain_convolution(kernels, samples), rtol=0, atol=1e-11)
    assert result.quality.tolist() == ["blind"] * 19 + ["good"] * (300_000 - 19)


@pytest.mark.parametrize("size", [1e9, 1e30, 1e300, -1.7e308])
@pytest.mark.parametrize("lasting", [1, 4000])
def test_a_huge_value_touches_only_the_estimates_whose_taps_weigh_it(size, lasting):
    taps = random_kernels(3500).taps.copy()
    taps[:300] = taps[-300:] = taps[:, 0, 1] = 0
    kernels = make_kernels(taps, thresholds=[50, 50], channels=tuple(Channel(name=x, frozen=0) for x in "ab"))
    samples = np.random.default_rng(1).normal(size=(14_000, 2))
    expected = plain_convolution(kernels, samples)
    samples[5000 : 5000 + lasting, 0] = size
    touched = np.zeros(expected.shape, bool)
    touched[5300 : 5000 + lasting + 3199, 0] = True
    results = [push_in_pieces(kernels, samples, cuts) for cuts in cuttings(len(samples))[:3]]
    for result in results:
        np.testing.assert_allclose(result.estimates[~touched], expected[~touched], rtol=0, atol=1e-9)
        assert np.isfinite(result.estimates[touched]).all()
        assert np.array_equal(result.exceeds, touched)


def test_huge_values_count_in_full_inside_their_window():
    kernels = random_kernels(3500)
    samples = np.random.default_rng(1).normal(size=(9000, 2))
    samples[[4000, 4001, 5023, 5024, 7000], [0, 1, 0, 0, 1]] = [1e300, 1e200, -1e100, 1e12, 1e40]
    for cuts in cuttings(len(samples)):
        estimates = push_in_pieces(kernels, samples, cuts).estimates
        np.testing.assert_allclose(estimates, plain_convolution(kernels, samples), rtol=1e-9, atol=1e-9)


def test_a_further_stream_of_the_same_taps_takes_under_a_megabyte():
    kernels = random_kernels(10_001, 4, 3)
    samples = np.ones((13_000, 4))

    def run():
        monitor = Monitor(kernels.with_thresholds({"f0": 2}))
        for piece in (samples, samples[:32]):
            monitor.push(piece)
        return monitor

    monitors = [run()]
    tracemalloc.start()
    monitors.append(run())
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 1e6


@pytest.mark.parametrize("shape", [(1, 1, 1), (1000, 1, 1), (1000, 2, 2)])
def test_shared_spectra_do_not_keep_the_taps_alive(shape):
    monitor = Monitor(random_kernels(*shape))
    taps = weakref.ref(monitor.kernels.taps)
    del monitor
    gc.collect()
    assert taps() is None


def test_estimates_are_right_again_from_the_first_whole_window_after_a_gap():
    kernels = replace(random_kernels(3500), bridge=0)
    samples = np.random.default_rng(1).normal(size=(24_000, 2))
    samples[[4000, 4100, 9000, *range(13_000, 17_000)]] = np.nan
    expected = plain_convolution(kernels, samples)
    for cuts in cuttings(len(samples)):
        estimates = push_in_pieces(kernels, samples, cuts).estimates
        np.testing.assert_allclose(estimates, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("size", [1, 32])
def test_small_pushes_equal_a_plain_convolution_around_a_spike_and_a_long_push(size):
    kernels = random_kernels(1000)
    samples = np.random.default_rng(1).normal(size=(9000, 2))
    expected = plain_convolution(kernels, samples)
    samples[3000, 0] = 1e30
    cuts = [*range(0, 6000, size), *range(7100, 9000, size)]
    estimates = push_in_pieces(kernels, samples, cuts).estimates
    spared = np.r_[:3000, 4000:9000]
    np.testing.assert_allclose(estimates[spared], expected[spared], rtol=0, atol=1e-11)
    expected = plain_convolution(kernels, samples)
    np.testing.assert_allclose(estimates[3000:4000], expected[3000:4000], rtol=1e-9)


@pytest.mark.parametrize("length", [50, 1000, 10_001, 30_000])
@pytest.mark.parametrize("turn", [1, 7, 63])
def test_staggering_changes_no_estimate_beyond_rounding(length, turn):
    random = np.random.default_rng(turn)
    kernels = make_kernels(random.normal(size=(length, 2, 2)) / length)
    samples = random.normal(size=(length + 15_000, 2))
    monitor = Monitor(kernels)
    monitor.stagger(turn)
    pieces = [monitor.push(piece).estimates for piece in np.array_split(samples, len(samples) // 100)]
    np.testing.assert_allclose(
        np.vstack(pieces), Monitor(kernels).push(samples).estimates, atol=1e-11, rtol=0
    )
