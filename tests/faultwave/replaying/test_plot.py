import numpy as np

from faultwave.replaying.plot import Envelope


def test_the_envelope_keeps_the_extremes_of_every_bin_as_bins_widen():
    values = np.random.default_rng(0).normal(size=(4096 * 8, 2))
    envelope = Envelope(2)
    for first in range(0, len(values), 999):
        envelope.add(first, values[first : first + 999])
    assert np.array_equal(envelope.high, values.reshape(4096, 8, 2).max(axis=1))
    assert np.array_equal(envelope.low, values.reshape(4096, 8, 2).min(axis=1))
    envelope.add(10**12, np.array([[0.5, np.nan]]))
    assert envelope.high[0].tolist() == values.max(axis=0).tolist()
    assert np.isfinite(envelope.high).sum() == 3
