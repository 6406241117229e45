"""The pipeline template, against water hammer by the method of characteristics with quadratic friction."""

import numpy as np
import pytest

from faultwave import Monitor
from kernels_offline import ModelError, design, load_model

LENGTH, BORE, SPEED, FRICTION, GRAVITY, DENSITY = 1200.0, 0.3, 1200.0, 0.02, 9.80665, 850.0
STEP, REACHES, FLOW, HEAD = 0.02, 50, 0.1, 80.0
AREA = np.pi * BORE**2 / 4
RESISTANCE = FRICTION * LENGTH / REACHES / (2 * GRAVITY * BORE * AREA**2)
NOISE = np.array([0.01, 1e-4, 0.01, 1e-4])
ONSET, LEAK = 15, 0.002
SI = {"H_in": ("m", 1), "Q_in": ("m3/s", 1), "H_out": ("m", 1), "Q_out": ("m3/s", 1)}
MIXED = {  # each with the reading for one metre of head or one m³/s
    "H_in": ("barg", DENSITY * GRAVITY / 1e5),
    "Q_in": ("m3/h", 3600),
    "H_out": ("ft", 1 / 0.3048),
    "Q_out": ("kg/s", DENSITY),
}


def steady(flow):
    return np.array([HEAD, flow, HEAD - REACHES * RESISTANCE * flow * abs(flow), flow])


def water_hammer(node, flow=FLOW, leak=LEAK):
    """The four sensors. Each end meets a further, endless pipe, from which waves come in."""
    Z = SPEED / (GRAVITY * AREA)
    rest = steady(flow)
    H = np.linspace(rest[0], rest[2], REACHES + 1)
    before = after = np.full(REACHES + 1, flow)  # the flow on either side of each node
    rows = []
    for t in np.arange(0, 40, STEP):
        forward = (H + Z * after - RESISTANCE * after * np.abs(after))[:-1]
        backward = (H - Z * before + RESISTANCE * before * np.abs(before))[1:]
        forward = np.concatenate([[rest[0] + Z * flow + 0.5 * np.sin(0.9 * t)], forward])
        backward = np.concatenate([backward, [rest[2] - Z * flow + 0.3 * np.sin(2.1 * t)]])
        H = (forward + backward) / 2
        H[node] -= Z * leak * np.clip(t - ONSET, 0, 1) / 2
        before, after = (forward - H) / Z, (H - backward) / Z
        rows.append([H[0], before[0], H[-1], after[-1]])
    return rows + NOISE * np.random.default_rng(node).normal(size=(len(rows), 4))


def document(units=SI, flow=FLOW):
    return {
        "template": "pipeline",
        "pipeline": {
            "length": LENGTH,
            "diameter": BORE,
            "wave_speed": SPEED,
            "friction": FRICTION,
            "density": DENSITY,
        },
        "channels": {
            name: {"unit": unit, "offset": factor * offset, "std": factor * std}
            for (name, (unit, factor)), offset, std in zip(units.items(), steady(flow), NOISE, strict=True)
        },
        "design": {"step": STEP},
    }


@pytest.fixture(scope="module")
def kernels():
    return design(load_model(document()))


def check_leak(kernels, samples, place, size):
    result = Monitor(kernels).push(samples)
    settled = slice(round((ONSET + 13) / STEP), None)
    assert ONSET < next(event["t"] for event in result.events if event["kind"] == "detected") < ONSET + 3
    assert [event["name"] for event in result.events if event["kind"] == "isolated"] == ["leak"]
    assert np.median(result.estimates[settled, -1]) == pytest.approx(size, rel=0.02)
    value, low, high = result.ratios[settled, 0].T
    assert np.median(value) == pytest.approx(place, abs=0.03 * LENGTH)
    assert np.all((low >= 0) & (low <= place) & (place <= high) & (high <= LENGTH))
    assert np.median(high - low) < LENGTH / 3


@pytest.mark.parametrize("node", [0, 1, 12, 25, 40, 49, 50])
def test_a_leak_is_sized_and_placed_wherever_it_is(kernels, node):
    check_leak(kernels, water_hammer(node), LENGTH * node / REACHES, LEAK)


def test_waves_alone_raise_no_alarm(kernels):
    events = Monitor(kernels).push(water_hammer(0, leak=0)).events
    assert "detected" not in [event["kind"] for event in events]


def test_each_channel_in_its_own_unit_and_a_reverse_flow():
    kernels = design(load_model(document(MIXED, -FLOW)))
    assert kernels.estimates[-1].unit == "m3/h"
    samples = water_hammer(15, -FLOW) * [factor for _, factor in MIXED.values()]
    check_leak(kernels, samples, 0.3 * LENGTH, 3600 * LEAK)


def test_a_still_pipe_gives_the_size_alone():
    kernels = design(load_model(document(flow=0.0)))
    assert (list(kernels.estimate_names), kernels.ratios) == (["leak"], ())
    estimates = Monitor(kernels).push(water_hammer(15, flow=0.0)).estimates
    assert estimates[-1, 0] == pytest.approx(LEAK, rel=0.02)


@pytest.mark.parametrize(("channel", "error", "place"), [(1, LEAK, 0), (3, -LEAK, LENGTH)])
def test_a_flow_meters_offset_looks_like_a_leak_at_that_end(kernels, channel, error, place):
    samples = water_hammer(0, leak=0)
    samples[round(ONSET / STEP) + 1 :, channel] += error
    check_leak(kernels, samples, place, LEAK)


def test_flows_that_are_counted_in_opposite_directions_are_refused():
    model = document()
    model["channels"]["Q_out"]["offset"] *= -1
    with pytest.raises(ModelError, match=r"channels\.Q_out\.offset: its sign differs"):
        load_model(model)


def test_the_template_gives_the_kernels_of_its_derivation(shared):
    ours, derived = (
        design(load_model(shared / "models" / name)) for name in ("pipeline.yaml", "pipeline-expanded.yaml")
    )
    assert ours.estimate_names == derived.estimate_names
    np.testing.assert_allclose(ours.thresholds, derived.thresholds, rtol=1e-6)
    assert np.all(np.abs(ours.taps - derived.taps).max(axis=0) < 1e-4 * np.abs(derived.taps).max(axis=0))
    assert load_model(shared / "models" / "rig.yaml").channels[1].column == "flow1"


def test_a_bore_in_millimetres_is_not_taken_for_metres():
    model = document()
    model["pipeline"]["diameter"] = 300
    with pytest.raises(ModelError, match=r"pipeline\.diameter: .* '300 mm'"):
        load_model(model)


def test_a_flow_in_the_wrong_unit_is_refused_at_its_channel():
    model = document()
    model["channels"]["Q_out"]["offset"] *= 3600
    with pytest.raises(ModelError, match=r"channels\.Q_out\.offset: 360 m3/s would flow at 5093 m/s"):
        load_model(model)
