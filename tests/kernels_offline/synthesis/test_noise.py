"""Channels, white noise, combinations and ratios, from the model file to the monitor."""

import numpy as np
import pytest

from faultwave import Kernels, Monitor
from kernels_offline import DesignError, ModelError, design, load_model


def offset(*output, **keys):
    return {"signal": {"degree": 0}, "enters": {"output": list(output)}, **keys}


def document(**changes):
    """Two sensors that read only their faults."""
    base = {
        "plant": {"Gamma": [0.1, 0.1]},
        "faults": {"f": offset(1, 1)},
        "design": {"window": 20, "step": 0.01},
    }
    return base | changes


@pytest.mark.parametrize("second", [0.2, 3.0, 300.0])
def test_two_noisy_sensors_are_weighted_as_gauss_would(second):
    kernels = design(load_model(document(channels={"y1": {"std": 0.1}, "y2": {"std": second}})))
    least = 6 / np.sqrt(1990 * (1 / 0.1**2 + 1 / second**2))
    assert least < kernels.thresholds[0] < 1.02 * least
    assert kernels.estimates[0].bounded == 0


def test_the_noise_part_is_six_deviations_of_the_estimate():
    hiss = {"hiss": {"std": 0.3, "enters": {"output": [1, 0.5]}}}
    model = load_model(document(channels={"y1": {"std": 0.1}, "y2": {"std": 0.2}}, disturbances=hiss))
    kernels = design(model, window=0.5)
    samples = np.random.default_rng(0).normal(size=(400_000, 3)) @ [[0.1, 0], [0, 0.2], [0.3, 0.15]]
    assert 6 * np.nanstd(Monitor(kernels).push(samples).estimates) == pytest.approx(
        kernels.thresholds, rel=0.02
    )


def test_the_planner_trades_a_bound_against_noise():
    channels = {"y1": {"bound": 0.01, "std": 0.1}, "y2": {"std": 0.3}}
    share = np.linspace(0, 1, 1001)
    least = (0.01 * share + 6 * np.hypot(0.1 * share, 0.3 * (1 - share)) / np.sqrt(1990)).min()
    assert least < design(load_model(document(channels=channels))).thresholds[0] < 1.015 * least


def test_channels_are_mixed_after_their_offsets_are_taken_off():
    model = load_model(
        document(
            channels={"b": {"offset": 5, "bound": 0.1}, "a": {"offset": -2, "bound": 0.1}},
            outputs={"sum": {"from": {"a": 1, "b": 1}}, "difference": {"from": {"a": 1, "b": -1}}},
            faults={"f": offset(1, 0), "g": offset(0, 1, bias=0.5)},
        )
    )
    kernels = design(model, window=1)
    assert kernels.channel_names == ("b", "a")
    assert Monitor(kernels).push(np.tile([6.0, 1.0], (101, 1))).estimates[-1] == pytest.approx([4, 1.5])
    assert kernels.thresholds == pytest.approx(0.2, rel=1e-3)


def test_details_for_some_channels_keep_the_default_order():
    model = load_model(document(channels={"y2": {"std": 1}}))
    assert [(channel.name, channel.std) for channel in model.channels] == [("y1", 0), ("y2", 1)]


def test_a_combination_of_faults_that_look_alike_can_be_estimated():
    total = {"total": {"of": {"f": 1, "g": 2}}}
    with pytest.raises(DesignError, match="f cannot be identified"):
        design(load_model(document(faults={"f": offset(1, 0), "g": offset(2, 0)}, combinations=total)))
    hidden = {"f": offset(1, 0, estimate=False), "g": offset(2, 0, estimate=False)}
    kernels = design(load_model(document(faults=hidden, combinations=total)), window=1)
    assert kernels.estimate_names == ("total",)
    assert Monitor(kernels).push(np.tile([7.0, 0.0], (101, 1))).estimates[-1] == pytest.approx(7)


def test_a_ratio_comes_with_its_clipped_interval_while_its_denominator_exceeds():
    model = document(
        faults={"f": offset(1, 0, floor=1, alarm=False), "g": offset(0, 1, floor=1, alarm=False)},
        combinations={"sum": {"of": {"f": 1, "g": 1}, "floor": 0.5}},
        ratios={"share": {"numerator": "g", "denominator": "sum", "scale": 100, "limits": [0, 100]}},
    )
    monitor = Monitor(Kernels.from_bytes(design(load_model(model), window=1).to_bytes()))
    assert np.isnan(monitor.push(np.tile([0.1, 0.3], (200, 1))).ratios).all()
    result = monitor.push(np.tile([7.0, 3.0], (300, 1)))
    assert result.ratios[-1, 0] == pytest.approx([30, 200 / 10.5, 400 / 9.5])
    assert result.events[-1]["ratios"]["share"] == pytest.approx(
        {"value": 30, "low": 200 / 10.5, "high": 400 / 9.5}
    )
    assert monitor.push(np.tile([-0.2, -9.8], (200, 1))).ratios[-1, 0] == pytest.approx([98, 880 / 10.5, 100])
    assert monitor.push(np.tile([-10.0, 20.0], (200, 1))).ratios[-1, 0].tolist() == [100, 0, 100]


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"channels": {"y3": {}}}, "channels.y3", "no input or output uses it"),
        ({"channels": {"y1": {"range": [2, 1]}}}, "channels.y1.range", "lowest"),
        ({"channels": {"y1": {"std": -1}}}, "channels.y1.std", "-1"),
        ({"channels": {"y1": {"column": "y2"}}}, "channels.y2.column", "already read"),
        (
            {"channels": {"head": {}}, "outputs": {"a": {"from": "haed"}, "b": {}}},
            "outputs.a.from.haed",
            "head",
        ),
        ({"combinations": {"c": {"of": {"ff": 1}}}}, "combinations.c.of.ff", "no such fault"),
        ({"combinations": {"c": {"of": {"f": 0}}}}, "combinations.c.of", "not zero"),
        ({"combinations": {"f": {"of": {"f": 2}}}}, "combinations.f", "already used"),
        ({"ratios": {"r": {"numerator": "f", "denominator": "x"}}}, "ratios.r.denominator", "no estimate"),
        ({"faults": {"f": offset(1, 0, estimate=False)}}, "faults", "nothing to estimate"),
    ],
)
def test_mistakes_are_named_at_their_key(changes, key, words):
    with pytest.raises(ModelError, match=words) as error:
        load_model(document(**changes))
    assert error.value.key == key
