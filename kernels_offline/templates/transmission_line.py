"""A uniform line or cable with voltage and current measured at both ends.

    ∂V/∂x = −(R + L ∂/∂t) I,    ∂I/∂x = −(G + C ∂/∂t) V

are the telegrapher's equations. The waves V ± Z·I, with Z = √(L/C), travel at ±1/√(LC). The line is folded
at its middle, as the pipeline is, and the states are the same four waves, in volts.

At one frequency, with γ² = (R + sL)(G + sC), a shunt current at x acts on the sensors exactly as the shares
sinh γ(l − x)/sinh γl at the sending end and sinh γx/sinh γl at the receiving end. No filter can make these
linear in x. Their sum is off by up to |γl|²/8 of the current, and their ratio by 0.016 |γl|² of the length.
"""

import math
from collections.abc import Mapping
from typing import Any

from kernels_offline.documents.expressions import not_negative
from kernels_offline.errors import ModelError
from kernels_offline.rounding import round_up
from kernels_offline.templates.base import Channels, Template, Value

_LONGEST = 1.0  # |γl|, at which the size is off by 14% and the place by 2% of the length


def _general_form(values: Mapping[str, float], channels: Channels) -> dict[str, Any]:
    length, frequency = values["length"], values["frequency"]
    R, L, G, C = (values[key] * length for key in ("resistance", "inductance", "conductance", "capacitance"))
    travel = math.sqrt(L * C)
    if not (1e-12 < travel < 1e6 and 1e-12 < L / C < 1e18):
        raise ModelError(
            "no line has these values; check the units of length, inductance and capacitance",
            "transmission_line",
        )
    omega = 2 * math.pi * frequency
    squared = math.hypot(R, omega * L) * math.hypot(G, omega * C)  # |γl|²
    _check_short(math.sqrt(squared), length)

    Z, half = math.sqrt(L / C), travel / 2
    loss, scatter = (R / Z + G * Z) / 4, (R / Z - G * Z) / 4  # over half the line
    V_in, V_out = channels.scale("V_in"), channels.scale("V_out")
    Z_in, Z_out = Z * channels.scale("I_in"), Z * channels.scale("I_out")
    # On DC the place shows in the drop across R, which must stand out from the noise that L brings in.
    settling = 2 / frequency if frequency else min(2 * L / R, 1000 * travel) if R else 0
    window = round_up(max(10 * travel, R * C, settling))
    return {
        "plant": {
            "Gamma": [half, half, -half, -half],
            "A": [
                [loss, 0, -scatter, 0],
                [0, loss, 0, -scatter],
                [scatter, 0, -loss, 0],
                [0, scatter, 0, -loss],
            ],
            "Q1": [[0, 1], [1, 0]],
        },
        "channels": channels.section(),
        "inputs": {
            "from_sender": {"from": {"V_in": V_in, "I_in": Z_in}, "enters": {"left": [1, 0]}},
            "from_receiver": {"from": {"V_out": V_out, "I_out": -Z_out}, "enters": {"left": [0, 1]}},
        },
        "outputs": {
            "to_sender": {"from": {"V_in": V_in, "I_in": -Z_in}},
            "to_receiver": {"from": {"V_out": V_out, "I_out": Z_out}},
        },
        **_shunts(channels.unit("I_in"), Z_in, omega, length if R or omega else None, squared),
        "design": {"window": window, "step": round_up(window / 500)},
        "alarms": {"rise": round_up(window / 2)},
    }


def _check_short(electrical_length: float, length: float) -> None:
    if not electrical_length <= _LONGEST:
        raise ModelError(
            f"the line's electrical length |γl| is {electrical_length:.3g}, and beyond {_LONGEST:g} a "
            "fault's size and place would be far off. Check the units, or monitor the line in sections of "
            f"at most {length * _LONGEST / electrical_length:.3g} m",
            "transmission_line.length",
        )


def _shunts(unit: str, Z: float, omega: float, length: float | None, squared: float) -> dict[str, Any]:
    """Only the series impedance tells where a fault is. Without one `length` is None."""
    shares = {
        name: {
            "description": f"The share of the shunt current that acts at the {end} end",
            "unit": unit,
            **({"alarm": False} if length else {"estimate": False}),
            "signal": {"frequencies": [omega]} if omega else {"degree": 0},
            "enters": {"left": column, "output": list(column)},
        }
        for name, end, column in (("shunt_in", "sending", [-Z, 0]), ("shunt_out", "receiving", [0, -Z]))
    }
    description = "Current lost from the line. A current sensor's error looks like a fault at that end"
    total = {"shunt": {"description": description, "unit": unit, "of": dict.fromkeys(shares, 1)}}
    if length is None:
        return {"faults": shares, "combinations": total}
    position = {
        "description": "The fault's distance from the sending end",
        "numerator": "shunt_out",
        "denominator": "shunt",
        "unit": "m",
        "scale": length,
        "margin": 0.04 * squared * length,  # for the shares' departure from a straight line
        "limits": [0, length],
    }
    return {"faults": shares, "combinations": total, "ratios": {"position": position}}


TEMPLATE = Template(
    values={
        "length": Value("m"),
        "resistance": Value("ohm/m", check=not_negative),
        "inductance": Value("H/m"),
        "conductance": Value("S/m", default=0.0, check=not_negative),
        "capacitance": Value("F/m"),
        "frequency": Value("Hz", default=0.0, check=not_negative),
    },
    channels={"V_in": "V", "I_in": "A", "V_out": "V", "I_out": "A"},
    build=_general_form,
)
