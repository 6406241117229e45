"""A drill string in torsion, with the drive's torque u and speed y measured at the surface.

    ∂ω/∂z = −(travel/Z) ∂T/∂t,    ∂T/∂z = −travel·Z ∂ω/∂t − drag·ω
    drive_inertia · ẏ = u − drive_damping · y − T(0),    y = ω(0)
    bit_inertia · ω̇(1) = T(1) − bit_damping · ω(1) − f

for the speed ω, the torque T and the bit torque f. The waves are down = ω + T/Z and up = ω − T/Z.

The general form measures a wave, not an ODE's state, and drives its ODE from z = 0 alone. But filters in
time commute with a uniform string, so both inertias can be moved to the surface. With the lags

    drive(s) = Z/(drive_inertia·s + drive_damping + Z),    bit(s) = Z/(bit_inertia·s + bit_damping + Z)

and no drag, the states are x⁻ = drive·(up + u/Z) and x⁺ = (2·bit − 1)·drive·down. Then x⁻(0) = y, and at the
bit x⁻ = x⁺ + drive·u/Z − 2·bit·drive·f/Z. Drag adds a source along the string: the drag on the speed
(1 − bit)·drive·T(0)/Z. Nothing is approximated.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kernels_offline.documents.expressions import not_negative
from kernels_offline.errors import ModelError
from kernels_offline.rounding import round_up
from kernels_offline.templates.base import Channels, Template, Value

# The ODE's states, as unit rows: drive·u/Z, drive·y, bit·drive·down(0), bit·drive·T(0)/Z, drive·f/Z and
# bit·drive·f/Z.
_TORQUE, _SPEED, _DOWN, _TWIST, _LOAD, _LAGGED_LOAD = np.eye(6)


def _general_form(values: Mapping[str, float], channels: Channels) -> dict[str, Any]:
    Z, travel = _string(values)
    inertia = values["drive_inertia"]
    plant = _plant(values, Z, travel)
    # The string is a spring on which the bit swings. A shorter window would magnify the noise.
    swing = 2 * math.pi * math.sqrt(values["bit_inertia"] * travel / Z)
    window = round_up(max(8 * travel, swing))
    return {
        "plant": plant,
        "channels": channels.section(),
        "inputs": {
            "torque": {
                "from": {"torque": channels.scale("torque")},
                "enters": {"domain": [-travel / inertia, 0], "ode": (_TORQUE / inertia).tolist()},
            }
        },
        "outputs": {"speed": {"from": {"speed": channels.scale("speed")}}},
        "faults": {
            "bit_torque": {
                "description": "Torque that resists the bit, beyond that at the channels' offsets",
                "unit": channels.unit("torque"),
                "signal": {"degree": 0},
                "enters": {"ode": (_LOAD * channels.scale("torque") / inertia).tolist()},
            }
        },
        "design": {"window": window, "step": round_up(window / 1000)},
        "alarms": {"rise": round_up(window / 10)},
    }


def _string(values: Mapping[str, float]) -> tuple[float, float]:
    """Return the string's impedance Z and the time that a wave takes along it."""
    outer, inner = values["outer_diameter"], values["inner_diameter"]
    if inner >= outer:
        raise ModelError("this must be less than outer_diameter", "drill_string.inner_diameter")
    polar_moment = math.pi / 32 * (outer * outer - inner * inner) * (outer * outer + inner * inner)
    Z = polar_moment * math.sqrt(values["shear_modulus"] * values["density"])
    travel = values["length"] * math.sqrt(values["density"] / values["shear_modulus"])
    if not (1e-12 < Z < 1e12 and 1e-9 < travel < 1e3):
        raise ModelError("no string has these values; check their units", "drill_string")
    return Z, travel


def _plant(values: Mapping[str, float], Z: float, travel: float) -> dict[str, Any]:
    drive_gain, bit_gain = Z / values["drive_inertia"], Z / values["bit_inertia"]
    drive_rate = drive_gain * (1 + values["drive_damping"] / Z)
    bit_rate = bit_gain * (1 + values["bit_damping"] / Z)
    k = values["string_damping"] * values["length"] / Z / 2
    # Each less y, which reaches the equations through Q0, A0 and L2.
    down, twist = 2 * _SPEED + _TORQUE, _SPEED + _TORQUE
    drag = k * (2 * (twist - _TWIST) - _TORQUE)
    matrices = {
        "Gamma": [travel, -travel],
        "A": [[k, k], [-k, -k]],
        "A0": [[-2 * k], [2 * k]],
        "H1": [drag + travel * drive_rate * _TORQUE, -drag],
        "Q0": [[1]],
        "H2": [2 * _DOWN - down],
        "Q1": [[1]],
        "H3": [_TORQUE - 2 * _LAGGED_LOAD],
        "F": [
            -drive_rate * _TORQUE,
            -drive_rate * _SPEED,
            bit_gain * down - bit_rate * _DOWN,
            bit_gain * twist - bit_rate * _TWIST,
            -drive_rate * _LOAD,
            bit_gain * _LOAD - bit_rate * _LAGGED_LOAD,
        ],
        "L2": (drive_gain * _SPEED - bit_gain * (_DOWN + _TWIST))[:, None],
    }
    return {key: (np.array(matrix) + 0.0).tolist() for key, matrix in matrices.items()}


TEMPLATE = Template(
    values={
        "length": Value("m"),
        "outer_diameter": Value("m"),
        "inner_diameter": Value("m", check=not_negative),
        "drive_inertia": Value("kg*m2"),
        "bit_inertia": Value("kg*m2"),
        "shear_modulus": Value("Pa", default=79.3e9),
        "density": Value("kg/m3", default=7850.0),
        "drive_damping": Value("N m s", default=0.0, check=not_negative),
        "bit_damping": Value("N m s", default=0.0, check=not_negative),
        "string_damping": Value("N m s/m", default=0.0, check=not_negative),
    },
    channels={"torque": "N m", "speed": "rad/s"},
    build=_general_form,
)
