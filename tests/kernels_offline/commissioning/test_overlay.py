"""The simulated leak's effect, against waves and balances that are worked out by hand."""

import numpy as np
import pytest

from faultwave.recordings import Block
from kernels_offline import ModelError
from kernels_offline.commissioning.overlay import leak_effect
from kernels_offline.commissioning.trial import try_leak
from kernels_offline.model.load import parse_model
from kernels_offline.simulator.line.scenario import Leak
from tests.leaking_line import MODEL, STEP, line_readings

LINE = MODEL.replace("elevation: 0", "elevation: 0, rated_flow: 300 m3/h")
T = np.arange(800) * STEP
STEADY = np.tile([200.0, 300, 200, 300], (len(T), 1))


def test_without_friction_half_of_the_leak_reaches_each_end_after_its_travel_time():
    added, _ = leak_effect(parse_model(LINE), T, STEADY, Leak(position=1000, size=1 / 3600, onset=50))
    healthy, leaking = (line_readings(0 * T, x * (T >= 50), np.random.default_rng(0)) for x in (0, 1))
    np.testing.assert_allclose(added, leaking - healthy, atol=0.003)


def test_the_leak_follows_the_root_of_the_recorded_pressure():
    samples = STEADY.copy()
    samples[:, [0, 2]] = np.interp(T, [70, 120], [200, 50])[:, None]
    samples[300:310] = np.nan
    added, lost = leak_effect(parse_model(LINE), T, samples, Leak(position=2300, size=2 / 3600, onset=20))
    assert lost[[200, -2]] == pytest.approx([2, 1], rel=0.01)
    assert added[-2, 1] - added[-2, 3] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("position", "onset", "head", "key"),
    [(4001, 50, 200, "position"), (0, 201, 200, "onset"), (0, 50, -1, "onset")],
)
def test_a_leak_that_cannot_be_names_its_field(position, onset, head, key):
    recording = [Block(0, T + 1e6, STEADY * [head / 200, 1, head / 200, 1], timed=True)]
    with pytest.raises(ModelError) as error:
        try_leak(parse_model(LINE), recording, Leak(position=position, size=1e-3, onset=onset))
    assert error.value.key == key
