"""The march and its noise against closed forms, the linear template, and simulated noise."""

import numpy as np
import pytest

import kernels_offline
from faultwave import Monitor
from faultwave.estimators.marching.march import MarchThrough, MarchToMiddle
from faultwave.estimators.marching.noise import NoiseGrowth
from faultwave.estimators.marching.windows import Windows
from faultwave.kernels.pipe import Pipe, Section
from tests.faultwave.estimators.marching import waves

G = 9.80665


def pipe_of(*sections, **values):
    keys = ("length", "diameter", "wave_speed", "friction")
    return Pipe(
        sections=tuple(Section(**dict(zip(keys, each, strict=True))) for each in sections),
        rated_flow=0.2,
        **values,
    )


def swell(t):
    return 30 * np.sin(0.4 * t) + 10 * np.sin(0.9 * t + 1)


@pytest.mark.parametrize("speed", [1000, 1037, 7000])
def test_without_friction_the_lost_flow_is_the_leak_by_halves(speed):
    march = MarchToMiddle(pipe_of((waves.LENGTH, waves.DIAMETER, speed, 0)), waves.STEP, {})
    rows = waves.samples(60, [(1500, 0.01, 20, 99)], swell, lambda t: swell(1.3 * t), speed, noise=0)
    t, apart = (march.margin + np.arange(len(rows) - 2 * march.margin)) * waves.STEP, 2500 / speed
    expected = 0.005 * (waves.ramp(t - apart, 20) + waves.ramp(t + apart, 20))
    assert march.lost_flow(rows.T)[0] == pytest.approx(expected, abs=3e-5)


def test_without_friction_it_equals_the_linear_template():
    document = {key: waves.document()[key] for key in ("template", "channels")}
    pipe = {"length": waves.LENGTH, "diameter": waves.DIAMETER, "wave_speed": waves.SPEED, "friction": 0}
    linear = kernels_offline.load_model(
        document | {"pipeline": pipe, "design": {"window": 20, "step": waves.STEP}}
    )
    rows = waves.samples(120, [(2500, 0.01, 30, 999)], swell, swell, noise=0)
    by_filter, by_march = (
        Monitor(k).push(rows).estimates[:, 0] for k in (kernels_offline.design(linear), waves.kernels())
    )
    for part, truth in ((slice(210, 250), 0), (slice(600, None), 0.01)):
        assert by_march[part] == pytest.approx(by_filter[part], abs=1e-5)
        assert by_march[part] == pytest.approx(truth, abs=1e-5)


def test_a_change_of_bore_reflects_as_it_should():
    """A wave from the inlet meets a narrower pipe, at a place that is no multiple of the interval."""
    pipe = pipe_of((3020, 0.5, 1000, 0), (5000, 0.35, 1200, 0))
    (Z1, T1), (Z2, T2) = ((x.wave_speed / G / x.area, x.length / x.wave_speed) for x in pipe.sections)
    t, reflected = np.arange(900) * 0.05, (Z2 - Z1) / (Z2 + Z1)
    sent, back, through = swell(t), reflected * swell(t - 2 * T1), (1 + reflected) * swell(t - T1 - T2)
    readings = np.array([sent + back, 0.1 + (sent - back) / Z1, through, 0.1 + through / Z2])
    assert np.abs(MarchToMiddle(pipe, 0.05, {}).lost_flow(readings)).max() < 0.005 * 40 / Z1
    uniform = pipe_of((8020, 0.4, 8020 / (T1 + T2), 0))
    assert np.abs(MarchToMiddle(uniform, 0.05, {}).lost_flow(readings)).max() > 0.1 * 40 / Z1


@pytest.mark.parametrize("flow", [0.2, 0.05, -0.1])
@pytest.mark.parametrize(("exponent", "power"), [(0, 2), (0.25, 1.75), (1, 1)])
def test_the_heads_meet_at_a_steady_leak(flow, exponent, power):
    pipe = pipe_of(
        (3000, 0.5, 1000, 0.02), (5000, 0.35, 1200, 0.015), friction_exponent=exponent, elevation=25
    )

    def loss(section, length, Q):
        at_rated = section.friction * length / section.diameter * (0.2 / section.area) ** 2 / (2 * G)
        return at_rated * np.sign(Q) * abs(Q / 0.2) ** power

    wide, narrow = pipe.sections
    outlet = 300 - loss(wide, 3000, flow) - loss(narrow, 2000, flow) - loss(narrow, 3000, flow - 0.02) - 25
    readings = np.tile([[300], [flow], [outlet], [flow - 0.02]], 200)
    assert MarchToMiddle(pipe, 0.1, {}).lost_flow(readings) == pytest.approx(0.02)
    march = MarchThrough(pipe, 0.1, {"wave_speed": 0.1}, np.array([1000.0, 5000, 7000]))
    before, at, after = march.head_differences(readings, np.array([march.margin, 200 - march.margin]))[
        ..., 0
    ].T
    assert at == pytest.approx(0, abs=1e-6)
    assert (before > 0.05).all() and (after < -0.05).all()


def test_the_heads_meet_at_a_leak_while_waves_pass():
    march = MarchThrough(pipe_of((waves.LENGTH, waves.DIAMETER, 1013, 0)), 0.1, {}, np.array([2100.0, 3100]))
    rows = waves.samples(50, [(2100, 0.01, 20, 99)], swell, swell, 1013, noise=0)
    at, beside = np.abs(
        march.head_differences(rows.T, np.arange(march.margin, 500 - march.margin, 5))[0]
    ).max(axis=1)
    assert at < 0.02
    assert beside == pytest.approx(waves.IMPEDANCE * 1.013 * 0.01 / 2, rel=0.02)


def test_a_variant_is_the_march_of_the_moved_pipe_and_the_meters_errors_are_undone():
    errors = {"outlet_gain": 0.01, "outlet_zero": 0.002, "outlet_lag": 0.5, "inlet_lag": 0.2}
    true = waves.samples(60, (), swell, swell, noise=0).T
    s, t = 1j * np.array([[0.4], [0.9]]), np.arange(600) * 0.1
    amplitudes = np.array([[30], [10 * np.exp(1j)]]) * np.exp(s * t) / waves.IMPEDANCE
    read = true.copy()
    read[3] = waves.FLOW + (amplitudes * (np.exp(-8 * s) - np.exp(8 * s)) / (1 + 0.5 * s)).imag.sum(axis=0)
    read[3] = (read[3] + 0.002) / (1 - 0.01)
    plain = pipe_of((waves.LENGTH, waves.DIAMETER, waves.SPEED, 0))
    assert np.abs(MarchToMiddle(plain.moved(errors), 0.1, {}).lost_flow(read)).max() < 5e-5
    rough = pipe_of((3000, 0.5, 1000, 0.02), (5000, 0.35, 1200, 0.015), friction_exponent=0.1)
    moves = errors | {"friction": 0.1, "impedance_factor": 0.03, "friction_exponent": 0.3}
    for name, row in zip(moves, MarchToMiddle(rough, 0.1, moves).lost_flow(read)[1:], strict=True):
        assert row == pytest.approx(
            MarchToMiddle(rough.moved({name: moves[name]}), 0.1, {}).lost_flow(read)[0]
        )


def test_the_predicted_noise_is_that_of_simulated_noise():
    march = MarchToMiddle(pipe_of((20_000, 0.3, 1000, 0.02), inlet_lag=1.0), 0.5, {})
    deviations = np.array([0.1, 2e-4, 0.05, 1e-4])
    readings = np.array([[300], [0.2], [10], [0.2]]) + deviations[:, None] * np.random.default_rng(0).normal(
        size=(4, 200_000)
    )
    lost = march.lost_flow(readings)[0]
    growth = NoiseGrowth(lambda pulses: march.lost_flow(pulses)[0], march.margin, 0.2, deviations)
    for count in (1, 7, 60):
        sums = lost[: len(lost) // count * count].reshape(-1, count).sum(axis=1)
        assert growth.variances(np.array(count)) == pytest.approx(sums.var(), rel=0.08)
    blocks = np.add.reduceat(lost[:199_000].reshape(-1, 50), [0, 10, 40], axis=1) / [10, 30, 10]
    predicted = growth.block_covariances(np.array([0, 10, 40, 50]))
    assert predicted == pytest.approx(np.cov(blocks.T), abs=0.06 * predicted.max())


def test_the_windows_equal_plain_means_and_maxima():
    lost, lengths = np.random.default_rng(0).normal(size=(3, 400)), [1, 5, 32]
    windows = Windows(lengths, 3, 1.0, 48, 3)
    means, allowances = np.concatenate(
        [windows.push(x) for x in np.split(lost, [1, 2, 9, 200, 201], axis=1)], axis=2
    )
    for index, length in enumerate(lengths):
        plain = np.array([np.convolve(row, np.ones(length) / length, "valid") for row in lost])
        errors = np.abs(plain[1:] - plain[0]).sum(axis=0)
        largest = [errors[max(0, n - {1: 3, 5: 2, 32: 16}[length]) : n + 1].max() for n in range(len(errors))]
        assert means[index, length - 1 :] == pytest.approx(plain[0], abs=1e-8)
        assert allowances[index, length - 1 :] == pytest.approx(largest, abs=1e-8)
    assert windows.lost_since(3, 2) == pytest.approx([0, lost[0, -4], lost[0, -5:-3].sum()], abs=1e-8)
