"""Today's code reads each release's model, scenario and kernel files, and they mean what they meant."""

import numpy as np
import pytest

import faultwave
import kernels_offline
from tests.releases.pinned import RELEASES, differences, read
from tests.releases.running import monitor_samples

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_the_kernel_file_gives_the_same_estimates_ratios_and_events(release):
    assert differences(read(release / "monitor.json.xz"), monitor_samples(release)) == []


def test_the_model_file_gives_a_design_that_is_no_worse_and_measures_the_same_leak(release):
    old = faultwave.Kernels.load(release / "kernels.npz")
    new = kernels_offline.design(kernels_offline.load_model(release / "model.yaml"))
    assert (new.channel_names, new.step, new.window) == (old.channel_names, old.step, old.window)
    assert set(old.ratio_names) <= set(new.ratio_names)
    columns = [new.estimate_names.index(name) for name in old.estimate_names]
    assert (new.thresholds[columns] <= 1.05 * old.thresholds).all()

    # At 30 s the leak has been steady for more than a window.
    samples = np.load(release / "samples.npy")[: round(30 / old.step)]
    before, after = (faultwave.Monitor(kernels).push(samples).estimates[-1] for kernels in (old, new))
    assert (np.abs(after[columns] - before) <= old.thresholds).all()


def test_the_scenario_file_gives_the_same_samples_apart_from_the_noise(release):
    run = kernels_offline.simulate(
        kernels_offline.load_model(release / "model.yaml"), release / "scenario.yaml"
    )
    old = np.load(release / "samples.npy")
    assert run.samples.shape == old.shape

    # NumPy does not promise the same random numbers for ever, so the noise may be another draw.
    # The model file gives its standard deviations, and means of 40 samples have about a sixth of them.
    errors = (run.samples - old) / [0.02, 0.00025, 0.02, 0.00025]
    means = np.lib.stride_tricks.sliding_window_view(errors, 40, axis=0).mean(axis=-1)
    assert np.abs(errors).max() < 8
    assert np.abs(means).max() < 1.2
