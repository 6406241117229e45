import numpy as np
import pytest
from scipy.linalg import expm

import kernels_offline
from tests.kernels_offline.templates.physics import settled_estimates, template_model, times, wave

SENSORS = ["T_hot_in", "T_cold_in", "T_hot_out", "T_cold_out"]
BALANCED = {
    "conductance": 12e3,
    "hot_flow": 2,
    "cold_flow": 2,
    "hot_specific_heat": 4186,
    "cold_specific_heat": 4186,
    "hot_residence_time": 15,
    "cold_residence_time": 15,
}
OIL_COOLER = BALANCED | {"hot_specific_heat": 2000, "cold_flow": 9, "hot_residence_time": 240}
CHIP = BALANCED | {"conductance": 2, "hot_flow": 3e-3, "cold_flow": 1e-3}
CHIP |= {"hot_residence_time": 0.02, "cold_residence_time": 0.05}


def capacities(values):
    return np.array([values[f"{side}_flow"] * values[f"{side}_specific_heat"] for side in ("hot", "cold")])


def temperatures(values, s, inlets, lost=0.0):
    """The four amplitudes, from the streams' energy balances along the unfolded exchanger."""
    hot, cold = capacities(values)
    UA, direction = values["conductance"], -1 if values["arrangement"] == "counter" else 1
    from_hot = values.get("loss_from", "hot") == "hot"
    slope = np.array(
        [
            [-s * values["hot_residence_time"] - UA / hot, UA / hot, -lost / hot * from_hot],
            [UA / cold, -s * values["cold_residence_time"] - UA / cold, -lost / cold * (not from_hot)],
            [0, 0, 0],
        ]
    )
    across = expm(slope * [[1], [direction], [0]])
    if direction == 1:
        return np.array([*inlets, *(across @ [*inlets, 1])[:2]])
    cold_out = (inlets[1] - across[1] @ [inlets[0], 0, 1]) / across[1, 1]
    return np.array([*inlets, across[0] @ [inlets[0], cold_out, 1], cold_out])


def textbook_point(values):
    """The steady temperatures for inlets at 80 and 20, by the effectiveness method."""
    capacity = capacities(values)
    units, ratio = values["conductance"] / capacity.min(), capacity.min() / capacity.max()
    decay = np.exp(-units * (1 - ratio))
    if values["arrangement"] == "parallel":
        effectiveness = (1 - np.exp(-units * (1 + ratio))) / (1 + ratio)
    else:
        effectiveness = units / (1 + units) if ratio == 1 else (1 - decay) / (1 - ratio * decay)
    heat = effectiveness * capacity.min() * 60
    return np.array([80, 20, 80 - heat / capacity[0], 20 + heat / capacity[1]])


def exchanger(values, offsets=(0, 0, 0, 0), unit="degC"):
    channels = {name: {"unit": unit, "offset": offsets[i], "std": 0.05} for i, name in enumerate(SENSORS)}
    return template_model("heat_exchanger", values, channels)


@pytest.mark.parametrize("arrangement", ["counter", "parallel"])
@pytest.mark.parametrize(
    "values",
    [
        BALANCED,
        OIL_COOLER | {"sensor": "T_cold_in"},
        CHIP | {"sensor": "T_cold_out", "loss_from": "cold"},
    ],
    ids=["balanced", "oil cooler", "chip"],
)
def test_loss_and_offset_are_told_apart_while_the_inlets_swing(values, arrangement):
    values = values | {"arrangement": arrangement}
    kernels = kernels_offline.design(exchanger(values))
    assert np.abs(kernels.taps.sum(axis=0).T @ textbook_point(values) / kernels.thresholds).max() < 1e-3

    lost, t, s = 2 * capacities(values).min(), times(kernels), 2j / values["hot_residence_time"]
    samples = temperatures(values, 0, [80, 20], lost) + wave(temperatures(values, s, [5, 3j]), s, t)
    samples[:, SENSORS.index(values.get("sensor", "T_hot_out"))] += 0.7
    estimates = settled_estimates(kernels, samples)
    np.testing.assert_allclose(estimates / [lost, 0.7], 1, atol=1e-4)


def test_fahrenheit_gives_watts_and_kelvins():
    values = BALANCED | {"arrangement": "counter"}
    model = exchanger(values, 32 + 1.8 * textbook_point(values), "degF")
    kernels = kernels_offline.design(model)
    faulty = 32 + 1.8 * (temperatures(values, 0, [80, 20], 5000) + np.array([0, 0, 1, 0]))
    estimates = settled_estimates(kernels, wave(faulty, 0, times(kernels)))
    np.testing.assert_allclose(estimates / [5000, 1], 1, atol=1e-5)


@pytest.mark.parametrize("arrangement", ["counter", "parallel"])
def test_with_no_sensor_watched_fouling_is_not_taken_for_a_loss(arrangement):
    values = OIL_COOLER | {"arrangement": arrangement, "sensor": "none"}
    kernels = kernels_offline.design(exchanger(values, textbook_point(values)))
    fouled = temperatures(values | {"conductance": 8e3}, 0, [70, 25], 5000)
    np.testing.assert_allclose(settled_estimates(kernels, wave(fouled, 0, times(kernels))), 5000, rtol=1e-4)


def test_a_conductance_in_the_wrong_unit_is_refused():
    with pytest.raises(kernels_offline.ModelError, match="check the units") as error:
        exchanger(BALANCED | {"arrangement": "counter", "conductance": "12000 kW/K"})
    assert error.value.key == "heat_exchanger.conductance"
