"""Monitors that are pushed together, against twins that are pushed alone and the plain convolution."""

import json
from dataclasses import replace

import numpy as np
import pytest

from faultwave import FaultwaveError, Monitor
from faultwave.kernels.signals import Channel
from faultwave.monitoring import together
from faultwave.monitoring.saved_state import SavedState
from faultwave.monitoring.together import push_together
from tests.faultwave.synthetic import echo_kernels, make_kernels, plain_convolution, recovered

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def few_streams_go_together(monkeypatch):
    monkeypatch.setattr(together, "_FEWEST", 2)


def rounded(value):
    """JSON values without the last digits of their numbers."""
    return json.loads(json.dumps(value), parse_float=lambda text: pytest.approx(float(text), 1e-9, 1e-9))


def assert_same(result, alone):
    assert (result.seq, result.quality.tolist()) == (alone.seq, alone.quality.tolist())
    assert result.exceeds.tolist() == alone.exceeds.tolist()
    assert result.events == rounded(alone.events)
    for key in ("estimates", "thresholds"):
        assert np.allclose(getattr(result, key), getattr(alone, key), 1e-9, 1e-9, equal_nan=True)


def troubled(random, count):
    """Noise with a fault that doubles and ends, bad values, a gap, and values that repeat."""
    samples = random.normal(0.3, 0.05, (count, 2))
    if random.random() < 0.4:
        samples[:, 1] = samples[:, 1].round(random.integers(1, 3))
    onset = random.integers(count // 2)
    samples[onset : onset + 500, 0] += 2
    samples[onset + 250 : onset + 500, 0] += 4
    for value in (np.nan, np.inf, -9999.0, 60.0, 30.0, 0.0, 0.31, 1e200):
        first = random.integers(count)
        samples[first : first + random.choice([0, 1, 2, 40]), random.integers(2)] = value
    return samples


@pytest.mark.parametrize("seed", range(4))
def test_results_and_states_equal_those_of_single_pushes(seed):
    random = np.random.default_rng(seed)
    taps = np.tile(np.eye(2), (30, 1, 1)) / 30 + random.normal(0, 1e-3, (30, 2, 2))
    model = make_kernels(taps, offsets=[0.3, 0.3], bias=[0.01, 0], crosstalk=[[0, 0.01], [0.01, 0]])
    if seed % 2:
        channels = Channel(name="a", range=(-50, 50), frozen=6), Channel(name="b", jump=20)
        model = replace(model, channels=channels)
    tolerant = replace(model, tolerances=("x",), allowance_taps=taps[:, :, None] / 20)
    kernels = [each.with_thresholds({"f0": random.uniform(0.5, 3)}) for each in [model, tolerant] * 6]
    streams = [troubled(random, 1500) for _ in kernels]
    monitors, twins = ([Monitor(each) for each in kernels] for _ in range(2))
    states, kinds = [SavedState.of_new(monitor) for monitor in monitors], set()
    for turn in range(70):
        usual = random.choice([1, 5, 32, 40])
        sizes = random.choice([usual, 0, 1, 7], len(kernels), p=[0.85, 0.05, 0.05, 0.05])
        blocks = [rows[m.next_seq :][:size] for rows, m, size in zip(streams, monitors, sizes, strict=True)]
        for index, result in enumerate(push_together(monitors, blocks)):
            assert_same(result, twins[index].push(blocks[index]))
            kinds |= {event["kind"] for event in result.events}
            states[index] = states[index].updated(monitors[index], bool(result.events))
        index = turn % len(kernels)
        seq = monitors[index].next_seq
        assert monitors[index].snapshot() == rounded(twins[index].snapshot())
        if turn % 5 == 0:
            pair = [recovered(kernels[index], states[index], streams[index][:seq]) for _ in range(2)]
            monitors[index], twins[index] = pair
        elif turn % 7 == 0:
            streams[index][seq : seq + 9] = np.nan
            assert monitors[index].skip(9) == twins[index].skip(9)
    assert kinds >= {"ready", "blind", "detected", "isolated", "escalated", "cleared"}


@pytest.mark.parametrize("length", [1, 300, 513, 6000])
def test_staggered_streams_equal_a_plain_convolution(length, monkeypatch):
    monkeypatch.setattr(together, "_MOST", 4)
    random = np.random.default_rng(length)
    kernels = make_kernels(random.normal(size=(length, 2, 2)) / length, offsets=[1, 2], bias=[3, 4])
    streams = random.normal(size=(7, length + 6000, 2))
    streams[0, length + 3000, 0] = 1e30  # which no FFT may see
    monitors, pieces = [Monitor(kernels) for _ in streams], []
    for index, (monitor, rows) in enumerate(zip(monitors, streams, strict=True)):
        monitor.stagger(index // 2 * 11)
        pieces.append([monitor.push(rows[: length + 3 * index]).estimates])
    while monitors[0].next_seq < streams.shape[1]:
        size = random.choice([1, 17, 32, 256])
        blocks = [rows[monitor.next_seq :][:size] for rows, monitor in zip(streams, monitors, strict=True)]
        for own, result in zip(pieces, push_together(monitors, blocks), strict=True):
            own.append(result.estimates)
    for own, rows in zip(pieces, streams, strict=True):
        np.testing.assert_allclose(np.vstack(own), plain_convolution(kernels, rows), rtol=1e-9, atol=1e-11)


def test_only_the_stream_that_needs_attention_goes_alone(monkeypatch):
    kernels = echo_kernels(1, 2)
    monitors = [Monitor(kernels.with_thresholds({"f0": 2 + index})) for index in range(6)]
    blocks = np.random.default_rng(0).normal(0.5, 0.05, (2, 6, 32, 2))
    blocks[:, 1] = blocks[:, 1].round(2)
    blocks[1, 4, 9] = np.nan
    push_together(monitors, list(blocks[0]))
    alone, push = [], Monitor._push
    monkeypatch.setattr(Monitor, "_push", lambda self, rows: alone.append(self) or push(self, rows))
    push_together(monitors, list(blocks[1]))
    assert alone == [monitors[4]]


def test_a_monitor_given_twice_and_a_wrong_shape_are_refused():
    kernels = echo_kernels(1, 2)
    monitors = [Monitor(kernels) for _ in range(5)]
    with pytest.raises(ValueError, match="twice"):
        push_together(monitors * 2, [np.ones((3, 2))] * 10)
    with pytest.raises(FaultwaveError, match="shape"):
        push_together(monitors, [np.ones((3, 5))] * 5)
    assert [monitor.next_seq for monitor in monitors] == [0] * 5
