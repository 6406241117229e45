"""A frictionless pipe in closed form: two waves that pass each other, and those that leaks send out."""

import numpy as np

import kernels_offline

LENGTH, SPEED, DIAMETER, FLOW, STEP = 8000.0, 1000.0, 0.4, 0.2, 0.1
IMPEDANCE = SPEED / 9.80665 / (np.pi * DIAMETER**2 / 4)
NOISE = np.array([0.02, 1e-4, 0.02, 1e-4])
EXACT = dict.fromkeys(
    ["wave_speed", "impedance_factor", "inlet_lag", "outlet_lag", "outlet_head_lag", "outlet_zero"], 0
)


def document(**changes):
    names = ("H_in", "Q_in", "H_out", "Q_out")
    pipe = {"length": LENGTH, "diameter": DIAMETER, "wave_speed": SPEED, "friction": 0, "elevation": 0}
    return {
        "template": "pipeline",
        "pipeline": pipe | {"outlet_zero": 0},
        "channels": {
            name: {"std": std, "offset": x}
            for name, std, x in zip(names, NOISE, [100, FLOW] * 2, strict=True)
        },
        "tolerances": EXACT | {"wave_speed": "0.5%", "outlet_gain": "0.02%"},
        "design": {"estimator": "marching", "step": STEP, "windows": [4, 16, 64]},
    } | changes


def kernels(**changes):
    return kernels_offline.design(kernels_offline.load_model(document(**changes)))


def ramp(t, begin, seconds=1.0):
    x = np.clip((t - begin) / seconds, 0, 1)
    return x * x * (3 - 2 * x)


def samples(seconds, leaks=(), forward=None, backward=None, speed=SPEED, noise=1.0, seed=0):
    """Rows of H_in, Q_in, H_out, Q_out. A leak is (place, flow, begin, end); a wave gives head by time."""
    t, columns = np.arange(round(seconds / STEP)) * STEP, []
    impedance = IMPEDANCE * speed / SPEED
    for x in (0.0, LENGTH):
        down = forward(t - x / speed) if forward else 0 * t
        up = backward(t + x / speed) if backward else 0 * t
        for place, flow, begin, end in leaks:
            late = t - abs(x - place) / speed
            drop = -impedance / 2 * flow * (ramp(late, begin) - ramp(late, end))
            down, up = (down + drop, up) if x else (down, up + drop)
        columns += [100 + down + up, FLOW + (down - up) / impedance]
    return np.column_stack(columns) + noise * NOISE * np.random.default_rng(seed).normal(size=(len(t), 4))
