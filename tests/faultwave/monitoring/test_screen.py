import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultwave import Monitor
from faultwave.kernels.signals import Channel
from tests.faultwave.synthetic import (
    echo_kernels,
    make_kernels,
    naive_screen,
    plain_convolution,
    push_in_pieces,
)

pytestmark = pytest.mark.filterwarnings("error")


def troubled_stream(seed):
    random = np.random.default_rng(seed)
    channels = tuple(
        Channel(name=name, range=[None, (-8, 9)][random.integers(2)], jump=random.choice([None, 0, 2, 5]))
        for name in "ab"
    )
    taps = random.integers(-2, 3, size=(random.integers(1, 9), 2, 1))
    kernels = make_kernels(taps, channels=channels, bridge=int(random.integers(5)), thresholds=[6])
    samples = random.integers(-1, 2, size=(120, 2)).astype(float)
    for _ in range(random.integers(25)):
        begin = max(0, random.integers(-10, 120))
        value = random.choice([np.nan, np.nan, np.inf, -np.inf, 3, -6, 9, 20])
        samples[begin : begin + random.geometric(0.4), random.integers(2)] = value
    return kernels, samples, random


@settings(max_examples=200)
@given(st.integers(0, 2**32))
def test_bad_samples_are_treated_as_by_the_rules_applied_sample_by_sample(seed):
    kernels, samples, random = troubled_stream(seed)
    mended, quality, events = naive_screen(kernels, samples)
    expected = plain_convolution(kernels, mended)
    expected[np.array(quality) == "blind"] = np.nan
    whole = Monitor(kernels).push(samples)
    cut = push_in_pieces(kernels, samples, random.integers(120, size=random.choice([5, 30, 120])))
    for result in (whole, cut):
        assert result.quality.tolist() == quality
        np.testing.assert_array_equal(result.estimates, expected)
    assert [(e["kind"], e["seq"]) for e in whole.events if e["kind"] in ("blind", "ready")] == events
    assert cut.events == whole.events


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_skipping_is_the_same_as_pushing_missing_rows(seed):
    kernels, samples, random = troubled_stream(seed)
    skipping, pushing = Monitor(kernels), Monitor(kernels)
    for piece in np.split(samples, np.sort(random.integers(120, size=6))):
        gap = random.choice([0, 1, 2, 3, 4, 5, 30])
        assert skipping.skip(gap) == pushing.push(np.full((gap, 2), np.nan)).events
        for key in ("next_seq", "quality", "ready_at", "verdicts"):
            assert getattr(skipping, key) == getattr(pushing, key)
        one, other = skipping.push(piece), pushing.push(piece)
        np.testing.assert_array_equal(one.estimates, other.estimates)
        assert (one.events, one.quality.tolist()) == (other.events, other.quality.tolist())
        assert not len(piece) or skipping.quality == one.quality[-1]


def test_a_nan_affects_one_window_and_no_more():
    random = np.random.default_rng(0)
    kernels = make_kernels(random.normal(size=(1000, 2, 1)))
    samples = random.normal(size=(4000, 2))
    expected = plain_convolution(kernels, samples)
    samples[1500, 1] = np.nan
    result = push_in_pieces(kernels, samples, range(0, 4000, 32))
    affected = list(range(1500, 2500))
    assert np.flatnonzero(np.abs(result.estimates - expected) > 1e-9).tolist() == affected
    assert np.flatnonzero(result.quality == "bridged").tolist() == affected


def test_a_spike_is_bridged_and_a_rupture_only_delayed():
    kernels = echo_kernels(1, 1, channels=(Channel(name="p", jump=1),))
    samples = np.array([[0, 9, 0, 0, 7, 7, 7, 7, 7]]).T
    assert Monitor(kernels).push(samples).estimates[:, 0].tolist() == [0, 0, 0, 0, 0, 0, 0, 7, 7]


def test_a_first_sample_that_is_missing_only_delays_the_warm_up():
    result = Monitor(echo_kernels(5, 1)).push([[None]] + [[0]] * 9)
    assert result.events == [{"kind": "ready", "seq": 5, "t": 5.0, "cause": "start"}]


def test_a_channel_that_is_bad_from_the_start_is_named():
    kernels = echo_kernels(5, 2, channels=(Channel(name="p"), Channel(name="q", range=(0, 1))))
    assert Monitor(kernels).push([[0, 2]] * 20).events == [
        {"kind": "blind", "seq": 3, "t": 3.0, "cause": "range", "channels": ["q"], "ready_at": 8}
    ]
