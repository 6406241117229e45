"""A liquid pipeline with head and flow measured at both ends.

    ∂H/∂t + a²/(g·area) ∂Q/∂x = 0,    ∂Q/∂t + g·area ∂H/∂x + (friction·|velocity|/diameter) Q = 0

are the water-hammer equations about a steady flow. The waves H ± Z·Q, with the impedance Z = a/(g·area),
travel at ±a. The pipe is folded at its middle, so that z = 0 is both of its ends. The states are the waves
that travel to the inlet, to the outlet, from the inlet and from the outlet, in metres of head.

A steady leak at the fraction p of the length acts on the sensors as 1 − p of it at the inlet plus p at the
outlet. Their sum is its size, and their ratio gives its place.
"""

import math
from collections.abc import Mapping
from typing import Any

from kernels_offline.documents.expressions import not_negative, number
from kernels_offline.errors import ModelError
from kernels_offline.rounding import round_up
from kernels_offline.templates.base import Channels, Template, Value

STILL = 0.005  # m/s: a slower flow is taken for a flow meter's zero error
_WIDEST = 20.0  # m: wider than any tunnel, so the figure is in millimetres
_FASTEST = 0.25  # of the wave speed: the equations hold only for a flow that is much slower than its waves


def _general_form(values: Mapping[str, float], channels: Channels) -> dict[str, Any]:
    check_size(values, "pipeline")
    gravity, area = values["gravity"], math.pi * values["diameter"] ** 2 / 4
    travel = values["length"] / values["wave_speed"]
    scales = channel_scales(values, channels)
    head, flow = ({name: scales[name] for name in scales if name[0] == letter} for letter in "HQ")
    for name in head:
        channels.offset(name)  # left at 0, the steady loss of head would pass for a leak's place
    offsets = {name: (channels.offset(name), channels.unit(name)) for name in flow}
    speed = steady_speed(offsets, scales, area, values["wave_speed"])
    # The head of the wave that one unit of each flow channel carries.
    Z_in, Z_out = (values["wave_speed"] / gravity / area * flow[name] for name in flow)
    half = travel / 2
    k = half * values["friction"] * speed / values["diameter"] / 2
    window = round_up(10 * travel)
    return {
        "plant": {
            "Gamma": [half, half, -half, -half],
            "A": [[k, 0, -k, 0], [0, k, 0, -k], [k, 0, -k, 0], [0, k, 0, -k]],
            "Q1": [[0, 1], [1, 0]],
        },
        "channels": channels.section(),
        "inputs": {
            "from_inlet": {"from": {"H_in": head["H_in"], "Q_in": Z_in}, "enters": {"left": [1, 0]}},
            "from_outlet": {"from": {"H_out": head["H_out"], "Q_out": -Z_out}, "enters": {"left": [0, 1]}},
        },
        "outputs": {
            "to_inlet": {"from": {"H_in": head["H_in"], "Q_in": -Z_in}},
            "to_outlet": {"from": {"H_out": head["H_out"], "Q_out": Z_out}},
        },
        **_leaks(channels.unit("Q_in"), Z_in, values["length"] if k else None),
        "design": {"window": window, "step": round_up(window / 1000)},
        "alarms": {"rise": round_up(travel)},
    }


def check_size(values: Mapping[str, float], key: str) -> None:
    """Refuse a length or a diameter that no pipe has."""
    area = math.pi * values["diameter"] * values["diameter"] / 4
    if not (1e-12 < area < 1e6 and 1e-9 < values["length"] / values["wave_speed"] < 1e6):
        raise ModelError("no pipe has this size; check the units of length and diameter", key)
    if values["diameter"] > _WIDEST:
        bore = f"{values['diameter']:g}"
        raise ModelError(f"no pipe is {bore} m wide; give its unit, as in '{bore} mm'", f"{key}.diameter")


def channel_scales(values: Mapping[str, float], channels: Channels) -> dict[str, float]:
    """Return the m of head or the m³/s in one unit of each channel, be it a pressure or a mass
    flow.
    """
    others = {"H": {"Pa": 1 / values["density"] / values["gravity"]}, "Q": {"kg/s": 1 / values["density"]}}
    return {name: channels.scale(name, others[name[0]]) for name in ("H_in", "H_out", "Q_in", "Q_out")}


def steady_speed(
    offsets: Mapping[str, tuple[float, str]], scales: Mapping[str, float], area: float, wave_speed: float
) -> float:
    """Return the liquid's speed from each flow meter's offset and unit. A reverse flow has one too."""
    inlet, outlet = (offsets[name][0] * scales[name] / area for name in ("Q_in", "Q_out"))
    for name, velocity in (("Q_in", inlet), ("Q_out", outlet)):
        if abs(velocity) > _FASTEST * wave_speed:
            raise ModelError(
                f"{offsets[name][0]:g} {offsets[name][1]} would flow at {abs(velocity):.4g} m/s, and the "
                f"waves travel at {wave_speed:g} m/s; check this channel's unit, the diameter and the "
                "wave speed",
                f"channels.{name}.offset",
            )
    if inlet * outlet < 0 and min(abs(inlet), abs(outlet)) > STILL:
        raise ModelError(
            "its sign differs from that of Q_in; count both flows from the inlet towards the outlet",
            "channels.Q_out.offset",
        )
    speed = abs(inlet + outlet) / 2
    return speed if speed > STILL else 0.0


def _leaks(unit: str, Z: float, length: float | None) -> dict[str, Any]:
    """Only friction tells where a steady leak is. Without it `length` is None, and only the size is given."""

    def share(end: str, column: list[float]) -> dict[str, Any]:
        return {
            "description": f"The share of the leak that acts at the {end}",
            "unit": unit,
            **({"alarm": False} if length else {"estimate": False}),
            "signal": {"degree": 0},
            "enters": {"left": column, "output": list(column)},
        }

    leak = {
        "description": "Flow lost from the pipe. A flow meter's offset looks like a leak at that end",
        "unit": unit,
        "of": {"leak_in": 1, "leak_out": 1},
    }
    position = {
        "description": "The leak's distance from the inlet",
        "unit": "m",
        "numerator": "leak_out",
        "denominator": "leak",
        "scale": length,
        "limits": [0, length],
    }
    return {
        "faults": {"leak_in": share("inlet", [-Z, 0]), "leak_out": share("outlet", [0, -Z])},
        "combinations": {"leak": leak},
        **({"ratios": {"position": position}} if length else {}),
    }


TEMPLATE = Template(
    values={
        "length": Value("m"),
        "diameter": Value("m"),
        "wave_speed": Value("m/s"),
        "friction": Value("", check=not_negative),
        "density": Value("kg/m3", default=1000.0),
        "gravity": Value("m/s2", default=9.80665),
        "elevation": Value("m", default=0.0, check=number),  # the offsets of the heads already hold it
    },
    channels={"H_in": "m", "Q_in": "m3/s", "H_out": "m", "Q_out": "m3/s"},
    build=_general_form,
)
