import numpy as np
import pytest

from faultwave.recordings.options import Notes
from faultwave.recordings.resampling import resample


def run(times, values, size=10**6):
    """The seqs, samples and notes at a step of 1 s."""
    notes = []
    chunks = [(times[at : at + size], values[at : at + size, None]) for at in range(0, len(times), size)]
    blocks = list(resample(chunks, 1.0, Notes(notes.append)))
    seqs = np.concatenate([block.seq + np.arange(len(block.times)) for block in blocks])
    return seqs, np.concatenate([block.samples[:, 0] for block in blocks]), " ".join(notes)


def uneven(spacing, count=600):
    return np.append(0, np.random.default_rng(0).uniform(0.7, 1.3, count).cumsum() * spacing)


def test_small_jitter_leaves_a_spike_one_sample():
    times, values = np.arange(200) + np.sin(np.arange(200)) / 20, np.eye(200)[77]
    seqs, samples, notes = run(times, values)
    assert (seqs.tolist(), samples.tolist(), "jitter" in notes) == (list(range(200)), values.tolist(), True)


@pytest.mark.parametrize("spacing", [0.03, 0.4, 0.9, 1, 1.3, 3.7, 40])
@pytest.mark.parametrize("size", [7, 64, 10**6])
def test_a_ramp_comes_out_without_delay_or_gap(spacing, size):
    times = uneven(spacing)
    seqs, samples, notes = run(times, 2 * times + 1, size)
    assert np.array_equal(seqs, np.arange(int(times[-1]) + 1))
    np.testing.assert_allclose(samples, 2 * seqs + 1, rtol=1e-12)
    assert "resampled" in notes


@pytest.mark.parametrize("size", [50, 10**6])
def test_faster_rows_are_averaged_rather_than_aliased(size):
    times = np.arange(1001) / 10
    _, samples, _ = run(times, np.cos(2 * np.pi * times), size)
    assert np.abs(samples[1:-1]).max() < 1e-12


@pytest.mark.parametrize("spacing", [0.2, 1, 4])
def test_a_hole_is_judged_by_the_spacing_of_the_rows(spacing):
    times = np.delete(uneven(spacing), range(300, 320))
    seqs, _, _ = run(times, times, 100)
    everything = np.arange(int(times[-1]) + 1)
    assert np.array_equal(seqs, everything[(everything <= times[299]) | (everything >= times[300])])


@pytest.mark.parametrize(("spacing", "missing"), [(3, [58, 59, 60, 61, 62]), (0.25, [5])])
def test_a_missing_value_stays_missing_and_does_not_spread(spacing, missing):
    values = np.ones(50)
    values[20] = np.nan
    seqs, samples, _ = run(np.arange(50.0) * spacing, values)
    assert seqs[np.isnan(samples)].tolist() == missing


def test_the_rate_may_change():
    times = np.concatenate([np.arange(100.0), np.arange(100, 300, 5), np.arange(300, 320.1, 0.25)])
    seqs, samples, _ = run(times, times)
    assert seqs.tolist() == list(range(321))
    np.testing.assert_allclose(samples, seqs)


def test_slower_rows_draw_a_warning_of_false_alarms():
    *_, notes = run(10.0 * np.arange(50), np.zeros(50))
    assert notes.startswith("Warning") and "false alarms" in notes
