import numpy as np
import pytest

from faultwave import FaultwaveError, Monitor
from kernels_offline import design, load_model, simulate


def delay(**changes):
    """The output is the input, 0.2 s later."""
    return load_model(
        {
            "plant": {"Gamma": [0.2]},
            "inputs": {"u": {"enters": {"right": [1]}}},
            "outputs": {"y": {}},
            "faults": {"drift": {"unit": "V", "signal": {"degree": 0}, "enters": {"output": [1]}}},
            "design": {"window": 1, "step": 0.01},
            **changes,
        }
    )


def test_channels_are_solved_from_their_sums():
    model = delay(
        channels={"b": {"offset": -3, "std": 1}, "a": {"offset": 7, "bound": 1}, "spare": {"offset": 5}},
        inputs={"u": {"from": {"a": 1, "b": 100}, "enters": {"right": [1]}}},
        outputs={"y": {"from": {"a": 1, "b": -100}}},
        combinations={"twice": {"of": {"drift": 2}}},
    )
    faults = {"drift": {"onset": 0, "value": 0.5}}
    run = simulate(model, {"duration": 3, "noise": False, "inputs": {"u": "sin(t)**4"}, "faults": faults})
    u, y = np.sin(run.t) ** 4, np.sin(np.maximum(run.t - 0.2, 0)) ** 4 + 0.5
    assert run.channels == ("b", "a", "spare")
    np.testing.assert_allclose(run.samples.T, [(u - y) / 200 - 3, (u + y) / 2 + 7, 5 + 0 * u], atol=1e-7)
    np.testing.assert_array_equal(run.faults["twice"], 1)


def test_dependent_sums_are_refused():
    with pytest.raises(FaultwaveError, match="the `from` of y"):
        simulate(delay(outputs={"y": {"from": {"u": 2}}}), {"duration": 1})


def test_noise_is_white_seeded_and_of_its_size():
    model = delay(channels={"u": {"std": 0.1}, "y": {"std": 2}})
    noise = simulate(model, {"duration": 200}).samples / [0.1, 2]
    np.testing.assert_allclose(np.cov(np.hstack([noise[1:], noise[:-1]]).T), np.eye(4), atol=0.04)
    np.testing.assert_array_equal(simulate(model, {"duration": 1}).samples / [0.1, 2], noise[:101])
    assert np.all(simulate(model, {"duration": 1, "seed": 1}).samples / [0.1, 2] != noise[:101])


def test_a_white_disturbance_spreads_the_estimate_as_the_threshold_expects():
    model = delay(disturbances={"hiss": {"std": 0.3, "enters": {"right": [1]}}})
    kernels = design(model)
    estimates = Monitor(kernels).push(simulate(model, {"duration": 1000}).samples).estimates
    assert 6 * np.nanstd(estimates) == pytest.approx(kernels.thresholds[0], rel=0.08)
    assert not simulate(model, {"duration": 1, "noise": False}).samples.any()


def test_channel_errors_keep_to_their_bounds_and_the_worst_reach_the_threshold():
    model = delay(channels={"u": {"bound": 0.1}, "y": {"bound": 0.3}})
    kernels = design(model)
    shares = np.abs(simulate(model, {"duration": 30}).samples).max(axis=0) / [0.1, 0.3]
    assert np.all((shares > 0.8) & (shares < 1))
    run = simulate(model, {"duration": 2, "worst_case": [{"estimate": "drift", "at": 2}]}, kernels=kernels)
    assert 0.99 < Monitor(kernels).push(run.samples).estimates[-1, 0] / kernels.thresholds[0] <= 1


@pytest.mark.parametrize("volts", [1e-6, 1e6])
def test_the_default_scenario_suits_the_models_units(volts):
    channel = {"unit": "V", "offset": 100 * volts, "std": 0.01 * volts}
    model = delay(channels={"u": channel, "y": channel})
    run = simulate(model)
    events = Monitor(design(model)).push(run.samples).events
    assert [event["t"] > 3 for event in events if event["kind"] == "isolated"] == [True]
    assert 0.3 < np.abs(run.samples / volts - 100).max() < 1.5
