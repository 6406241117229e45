import numpy as np
import pytest

import kernels_offline
from tests.kernels_offline.templates.physics import settled_estimates, template_model, times, wave

UNDAMPED = {
    "length": 3000,
    "outer_diameter": 0.127,
    "inner_diameter": 0.1086,
    "drive_inertia": 2000,
    "bit_inertia": 150,
}
DAMPED = UNDAMPED | {"drive_damping": 400, "bit_damping": 50, "string_damping": 0.05}
LIGHT_BIT = DAMPED | {"length": 9000, "bit_inertia": 0.5}
BENCH = {
    "length": 2,
    "outer_diameter": 0.004,
    "inner_diameter": 0,
    "drive_inertia": 0.05,
    "bit_inertia": 0.01,
    "bit_damping": 0.002,
}


def surface(values, s, speed, bit_torque):
    """The amplitudes of the drive's torque and speed, from θ = a cosh γx + b sinh γx along the string."""
    polar_moment = np.pi / 32 * (values["outer_diameter"] ** 4 - values["inner_diameter"] ** 4)
    stiffness = 79.3e9 * polar_moment
    gamma = np.sqrt((7850 * polar_moment * s**2 + values.get("string_damping", 0) * s) / stiffness)
    cosh, sinh = np.cosh(gamma * values["length"]), np.sinh(gamma * values["length"])
    bit = values["bit_inertia"] * s**2 + values.get("bit_damping", 0) * s
    spring, a = stiffness * gamma, speed / s
    b = -(bit_torque + a * (bit * cosh + spring * sinh)) / (bit * sinh + spring * cosh)
    drive = values["drive_inertia"] * s + values.get("drive_damping", 0)
    return np.array([drive * speed - spring * b, speed])


def string(values, torque="N*m", speed="rad/s"):
    channels = {"torque": {"unit": torque, "std": 1}, "speed": {"unit": speed, "std": 0.01}}
    return template_model("drill_string", values, channels)


@pytest.mark.parametrize(
    ("values", "load"),
    [(UNDAMPED, 5000), (DAMPED, 5000), (LIGHT_BIT, 5000), (BENCH, 0.5)],
    ids=["undamped", "damped", "light bit", "bench"],
)
def test_the_bit_torque_is_found_while_the_string_swings(values, load):
    kernels = kernels_offline.design(string(values))
    t = times(kernels)
    drag = sum(values.get(key, 0) for key in ("drive_damping", "bit_damping"))
    drag += values.get("string_damping", 0) * values["length"]
    samples = np.array([load + 12 * drag, 12])
    for s in np.array([7j, 40j]) / t[-1]:
        samples = samples + wave(surface(values, s, 2, 0), s, t)
    np.testing.assert_allclose(settled_estimates(kernels, samples), load, rtol=1e-5)


def test_a_varying_bit_torque_reaches_the_surface_as_the_equations_say():
    scenario = {"duration": 120, "faults": {"bit_torque": {"onset": 0, "value": "1000*sin(1.5*t)"}}}
    run = kernels_offline.simulate(template_model("drill_string", DAMPED, {}), scenario)
    # The speed at which the drive needs no torque.
    speed = -surface(DAMPED, 1.5j, 0, -1000j)[0] / surface(DAMPED, 1.5j, 1, 0)[0]
    expected = wave([0, speed], 1.5j, run.t[-1000:])
    np.testing.assert_allclose(run.samples[-1000:], expected, atol=1e-4 * abs(speed))


@pytest.mark.parametrize(("unit", "speed"), [("rpm", 120), ("1/min", 120), ("Hz", 2)])
def test_oilfield_units(unit, speed):
    values = DAMPED | {"length": f"{3000 / 0.3048} ft", "outer_diameter": "5 in"}
    kernels = kernels_offline.design(string(values, "ft*lbf", unit))
    newton_metres = 0.3048 * 4.4482216152605
    steady = np.array([(5000 + 600 * 4 * np.pi) / newton_metres, speed])
    estimates = settled_estimates(kernels, wave(steady, 0, times(kernels)))
    np.testing.assert_allclose(estimates, 5000 / newton_metres, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "speed", "key"),
    [
        ({"inner_diameter": "5.5 in"}, "rpm", "drill_string.inner_diameter"),
        ({"outer_diameter": 1e200}, "rpm", "drill_string"),
        ({}, "m/s", "channels.speed.unit"),
    ],
)
def test_bad_values_are_refused_at_their_key(changes, speed, key):
    with pytest.raises(kernels_offline.ModelError) as error:
        string(UNDAMPED | changes, speed=speed)
    assert error.value.key == key
