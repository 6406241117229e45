"""Two streams in plug flow that exchange heat through a thin wall, with all four temperatures measured.

    residence · ∂T/∂t + ∂T/∂x = (UA/capacity) (T_other − T)

holds for each stream, where x runs from 0 at its inlet to 1 at its outlet, and its capacity is its flow
times its specific heat. Outputs are read at z = 0, so both outlets must lie there. In parallel flow they
do. A counter-flow exchanger is folded at its middle: its states are the hot and the cold stream on the way
to their outlets, then the hot and the cold stream on the way from their inlets.

Heat that one stream loses cools both outlets, while a sensor's offset moves one reading. That tells the
two apart, whatever the flows and speeds. Two outlets can tell no third cause from them, so fouling can be
cancelled only where no sensor is watched.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.errors import ModelError
from kernels_offline.rounding import round_up
from kernels_offline.templates.base import Channels, Choice, Template, Value

_STREAMS = ("hot", "cold")
_SENSORS = ("T_hot_in", "T_cold_in", "T_hot_out", "T_cold_out")
_NO_SENSOR = -1
_MOST_TRANSFER_UNITS = 50


def _general_form(values: Mapping[str, float], channels: Channels) -> dict[str, Any]:
    residence = np.array([values[f"{stream}_residence_time"] for stream in _STREAMS])
    capacity = np.array([values[f"{stream}_flow"] * values[f"{stream}_specific_heat"] for stream in _STREAMS])
    if not values["conductance"] <= _MOST_TRANSFER_UNITS * capacity.min():
        raise ModelError(
            f"this is over {_MOST_TRANSFER_UNITS} times a stream's flow times its specific heat; "
            "check the units of all three",
            "heat_exchanger.conductance",
        )
    transfer_units = values["conductance"] / capacity
    cooling = np.diag(1 / capacity)  # the `domain` column of a watt that each stream loses
    if values["arrangement"]:
        own, other = np.diag(transfer_units / 2), np.fliplr(np.diag(transfer_units / 2))
        plant = {
            "Gamma": np.concatenate([residence, -residence]) / 2,
            "A": np.block([[own, -other], [other, -own]]),
            "Q1": np.eye(2),
        }
        inlet, cooling = "left", np.hstack([cooling, -cooling]) / 2
    else:
        plant = {"Gamma": residence, "A": transfer_units[:, None] * [[1, -1], [-1, 1]]}
        inlet = "right"

    for name in _SENSORS:
        channels.offset(name)  # left at 0, any error in UA, or in a scale's zero, would pass for a fault
    reading = {name: {"from": {name: channels.scale(name)}} for name in _SENSORS}
    window = round_up(4 * float(residence.max()))
    return {
        "plant": {key: (matrix + 0.0).tolist() for key, matrix in plant.items()},
        "channels": channels.section(),
        "inputs": {
            "T_hot_in": {**reading["T_hot_in"], "enters": {inlet: [1, 0]}},
            "T_cold_in": {**reading["T_cold_in"], "enters": {inlet: [0, 1]}},
        },
        "outputs": {name: reading[name] for name in _SENSORS[2:]},
        **_unknowns(values, cooling, inlet),
        "design": {"window": window, "step": round_up(window / 500)},
        "alarms": {"rise": round_up(window / 10)},
    }


def _unknowns(values: Mapping[str, float], cooling: Floats, inlet: str) -> dict[str, Any]:
    def steady(port: str, column: Floats) -> dict[str, Any]:
        return {"signal": {"degree": 0}, "enters": {port: (column + 0.0).tolist()}}

    stream, sensor = int(values["loss_from"]), int(values["sensor"])
    lost_heat = {
        "description": f"Heat lost along the {_STREAMS[stream]} stream",
        "unit": "W",
        **steady("domain", cooling[stream]),
    }
    if sensor == _NO_SENSOR:
        fouling = steady("domain", cooling[1] - cooling[0])
        return {"faults": {"lost_heat": lost_heat}, "disturbances": {"fouling": fouling}}
    # Where an inlet sensor reads too high, less enters the plant than its input says.
    port, sign = (inlet, -1) if sensor < 2 else ("output", 1)
    offset = {
        "description": f"How much too high {_SENSORS[sensor]} reads",
        "unit": "K",
        **steady(port, sign * np.eye(2)[sensor % 2]),
    }
    return {"faults": {"lost_heat": lost_heat, "sensor_offset": offset}}


TEMPLATE = Template(
    values={
        "arrangement": Choice({"counter": 1, "parallel": 0}),
        "conductance": Value("W/K"),
        "hot_flow": Value("kg/s"),
        "cold_flow": Value("kg/s"),
        "hot_specific_heat": Value("J/kg/K", default=4186.0),
        "cold_specific_heat": Value("J/kg/K", default=4186.0),
        "hot_residence_time": Value("s"),
        "cold_residence_time": Value("s"),
        "loss_from": Choice({"hot": 0, "cold": 1}, default="hot"),
        "sensor": Choice(
            {name.lower(): index for index, name in enumerate(_SENSORS)} | {"none": _NO_SENSOR},
            default="T_hot_out",
        ),
    },
    channels=dict.fromkeys(_SENSORS, "K"),
    build=_general_form,
)
