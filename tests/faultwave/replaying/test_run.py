import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import faultwave
from faultwave import FaultwaveError
from faultwave.kernels.signals import Estimate
from faultwave.recordings import Block, write_csv
from tests.faultwave.synthetic import make_kernels

KERNELS = make_kernels(np.full((11, 1, 1), 1 / 11), step=0.5)
VALUES = np.repeat([0, 20, 0], 40) + np.random.default_rng(0).normal(size=120) / 100
TIMES = 100 + 0.5 * np.r_[0:100, 200:220]


@pytest.fixture
def recording(tmp_path):
    with (tmp_path / "in.csv").open("w") as stream:
        write_csv(stream, ["t", "c0"], [np.column_stack((TIMES, VALUES))])
    return tmp_path / "in.csv"


def test_a_replay_gives_the_moving_mean_on_both_sides_of_a_gap(recording):
    found = faultwave.replay(KERNELS, str(recording))
    means = [np.r_[[np.nan] * 10, np.convolve(x, np.ones(11) / 11, "valid")] for x in np.split(VALUES, [100])]
    np.testing.assert_allclose(found.estimates[:, 0], np.concatenate(means), atol=1e-12)
    assert found.t.tolist() == TIMES.tolist()
    assert ((found.quality == "blind") == np.isnan(found.estimates[:, 0])).all()
    assert found.thresholds.tolist() == [KERNELS.thresholds.tolist()] * 120
    assert found.ratios.shape == (120, 0, 3)
    detected = next(event for event in found.events if event["kind"] == "detected")
    assert detected["t"] == found.t[found.exceeds[:, 0].argmax()] == 120
    assert (found.summary["skipped"], found.warnings) == (100, [])


def test_without_keep_there_is_the_same_summary_and_no_rows(recording, tmp_path):
    KERNELS.save(tmp_path / "k.npz")
    found = faultwave.replay(tmp_path / "k.npz", recording, output=tmp_path / "out.csv", keep=False)
    assert found.summary == faultwave.replay(KERNELS, recording).summary
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 121
    with pytest.raises(FaultwaveError, match="keep=False"):
        _ = found.estimates


def test_a_hard_link_to_the_recording_is_not_overwritten(recording, tmp_path):
    os.link(recording, tmp_path / "link.csv")
    with pytest.raises(FaultwaveError, match="would overwrite the recording"):
        faultwave.replay(KERNELS, recording, events=tmp_path / "link.csv")


def test_the_function_is_loaded_on_first_use_and_no_module_hides_it():
    code = (
        "import sys, faultwave; assert 'faultwave.recordings' not in sys.modules; "
        "import faultwave.replaying.summary; assert callable(faultwave.replay)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_slow_channel_raises_the_thresholds_that_are_judged_and_reported(monkeypatch, tmp_path):
    kernels = replace(KERNELS, estimates=(Estimate(name="f0", noise=1.0),))
    values = 1.5 + np.random.default_rng(0).normal(size=(60, 1)) / 100
    blocks = [Block(0, 0.5 * np.arange(60), values, timed=True, slowness=(4.0,))]
    monkeypatch.setattr("faultwave.replaying.run.read_recording", lambda *_, **__: blocks)
    notes, output = [], tmp_path / "out.csv"
    found = faultwave.replay(kernels, "in.csv", output=output, plot=tmp_path / "p.png", note=notes.append)
    # A quarter of the readings leave twice the noise.
    assert (found.thresholds == 2).all()
    assert "detected" not in found.summary["event_counts"]
    row = found.summary["estimates"]["f0"]
    assert (row["designed_threshold"], row["threshold"], row["highest_threshold"]) == (1, 2, 2)
    assert np.genfromtxt(output, delimiter=",", names=True)["f0_threshold"].tolist() == [2] * 60
    assert "f0 from 1 to 2. Readings of c0 (about every 2 s)" in notes[0]
