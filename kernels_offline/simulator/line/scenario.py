"""The scenario of a pipeline in service: its pump's and valve's moves, its leaks and its instruments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.pipe import CHANNELS
from kernels_offline.documents.expressions import count, not_negative, positive, read_parameters
from kernels_offline.documents.values import child, flag, section, sequence
from kernels_offline.errors import ModelError
from kernels_offline.model.load import check_format
from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator.line.instruments import Instrument, stated_instruments
from kernels_offline.templates.quantities import in_any_unit

_SECTIONS = (
    "format", "parameters", "duration", "seed", "noise", "viscosity", "pump", "valve", "leaks", "instruments",
)  # fmt: skip
_SECONDS, _METRES, _SHARE = {"s": 1.0}, {"m": 1.0}, {"%": 0.01}
_AT_ONCE = 1e-6  # seconds
_MOST_LEAKS = 100


@dataclass(frozen=True)
class Course:
    """A setting over time: linear between the given points, and level beyond them."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, t: Floats) -> Floats:
        return np.interp(t, self.times, self.values)


@dataclass(frozen=True, kw_only=True)
class Leak:
    """A hole in the pipe, whose flow goes as the square root of the pressure."""

    position: float  # metres from the inlet
    size: float  # m³/s, at the pressure that the rated flow gives there
    onset: float
    end: float = math.inf
    over: float = _AT_ONCE  # the seconds that it takes to open, and to close

    def opening(self, t: Floats) -> Floats:
        opened, closed = (((t - since) / self.over).clip(0, 1) for since in (self.onset, self.end))
        return np.asarray(opened * (1 - closed))


@dataclass(frozen=True, kw_only=True)
class LineScenario:
    """A checked scenario, in SI. With speed and opening at 1, the line carries its rated flow."""

    name: str
    duration: float
    seed: int
    noise: bool
    viscosity: float  # m²/s
    speed: Course  # the pump's
    check_valve: bool
    opening: Course  # the outlet valve's
    outlet_head: float | None  # the pressure before the valve at the rated flow, in m; None: a usual one
    leaks: tuple[Leak, ...]
    instruments: dict[str, Instrument]
    period: float = math.inf  # after which the moves repeat

    @property
    def onsets(self) -> dict[str, float]:
        return {"leak": min(each.onset for each in self.leaks)} if self.leaks else {}

    def without_faults(self) -> "LineScenario":
        return replace(self, leaks=())


def usual_viscosity(model: MarchingModel) -> float:
    """Return water's viscosity in m²/s, or diesel's for a lighter liquid."""
    return 1e-6 if model.density > 950 else 4e-6


def build_line_scenario(model: MarchingModel, document: Mapping[str, Any], name: str) -> LineScenario:
    """Check a scenario's document against the pipeline that it is to drive."""
    check_format(document.get("format"))
    for key in ("inputs", "faults", "disturbances", "worst_case"):
        if key in document:
            raise ModelError("this key is for the fir estimator; use pump, valve and leaks", key)
    given = section(document, "", _SECTIONS, required=["duration"])
    reader = _Reader(model, given.get("parameters"))
    pump = section(given.get("pump"), "pump", ["speed", "moves", "check_valve"])
    valve = section(given.get("valve"), "valve", ["opening", "moves", "pressure"])
    leaks = sequence(given.get("leaks", []), "leaks")
    if len(leaks) > _MOST_LEAKS:
        raise ModelError(f"give at most {_MOST_LEAKS} leaks", "leaks")
    viscosities = {"m2/s": 1.0, "cSt": 1e-6, "cP": 1e-3 / model.density}
    return LineScenario(
        name=name,
        duration=positive(reader.amount(given, "", "duration", _SECONDS), "duration"),
        seed=count(given.get("seed", 0), "seed", reader.parameters),
        noise=flag(given.get("noise", True), "noise"),
        viscosity=reader.within(
            given, "", "viscosity", viscosities, (1e-8, 0.1), "m2/s", usual_viscosity(model)
        ),
        speed=reader.course(pump, "pump", "speed", 2.0),
        check_valve=flag(pump.get("check_valve", True), "pump.check_valve"),
        opening=reader.course(valve, "valve", "opening", 10.0),
        outlet_head=reader.within(valve, "valve", "pressure", reader.heads, (0.1, 1e5), "m of head")
        if "pressure" in valve
        else None,
        leaks=tuple(reader.leak(item, f"leaks[{index}]") for index, item in enumerate(leaks)),
        instruments=reader.instruments(given.get("instruments")),
    )


class _Reader:
    """Reads the parts of a scenario, in the units that suit one pipeline."""

    def __init__(self, model: MarchingModel, parameters: object) -> None:
        self._model, self.parameters = model, read_parameters(parameters)
        self.heads = {"m": 1.0, "Pa": 1 / model.density / model.pipe.gravity}
        self._flows = {"m3/s": 1.0, "kg/s": 1 / model.density, "%": model.pipe.rated_flow / 100}

    def amount(
        self, given: Mapping[str, Any], key: str, name: str, units: Mapping[str, float], default: float = 0.0
    ) -> float:
        return (
            in_any_unit(given[name], units, child(key, name), self.parameters) if name in given else default
        )

    def within(
        self,
        given: Mapping[str, Any],
        key: str,
        name: str,
        units: Mapping[str, float],
        limits: tuple[float, float],
        unit: str = "",
        default: float = 0.0,
    ) -> float:
        value = self.amount(given, key, name, units, default)
        if not limits[0] <= value <= limits[1]:
            allowed = f"{limits[0]:g} to {limits[1]:g} {unit}".strip()
            cure = f"write its unit, one like {' or '.join(units)}"
            raise ModelError(f"must be from {allowed}, but is {value:g}; {cure}", child(key, name))
        return value

    def seconds(self, given: Mapping[str, Any], key: str, name: str) -> float:
        return not_negative(self.amount(given, key, name, _SECONDS), child(key, name))

    def course(self, given: Mapping[str, Any], key: str, name: str, most: float) -> Course:
        times, values = [0.0], [self.within(given, key, name, _SHARE, (0, most), default=1.0)]
        for index, item in enumerate(sequence(given.get("moves", []), child(key, "moves"))):
            own = f"{key}.moves[{index}]"
            move = section(item, own, ["at", "to", "over"], required=["at", "to"])
            at = self.seconds(move, own, "at")
            if at < times[-1] - 2 * _AT_ONCE:
                raise ModelError(
                    f"the move before it lasts until {times[-1]:g} s; list the moves in order",
                    child(own, "at"),
                )
            at = max(at, times[-1])
            times += [at, at + max(self.seconds(move, own, "over"), _AT_ONCE)]
            values += [values[-1], self.within(move, own, "to", _SHARE, (0, most))]
        return Course(tuple(times), tuple(values))

    def leak(self, item: object, key: str) -> Leak:
        required, pipe = ["position", "size", "onset"], self._model.pipe
        given = section(item, key, [*required, "end", "over"], required)
        onset, end = self.seconds(given, key, "onset"), self.amount(given, key, "end", _SECONDS, math.inf)
        if end <= onset:
            raise ModelError(f"must be after the onset, {onset:g} s, but is {end:g}", child(key, "end"))
        places = _METRES | {"%": pipe.length / 100}
        return Leak(
            position=self.within(given, key, "position", places, (0, pipe.length * (1 + 1e-9)), "m"),
            size=self.within(given, key, "size", self._flows, (0, 5 * pipe.rated_flow), "m3/s"),
            onset=onset,
            end=end,
            over=max(self.seconds(given, key, "over"), _AT_ONCE),
        )

    def instruments(self, value: object) -> dict[str, Instrument]:
        instruments = stated_instruments(self._model)
        for name, item in section(value, "instruments", CHANNELS).items():
            key, stated = child("instruments", name), instruments[name]
            given = section(item, key, ["noise", "gain", "zero", "lag", "cutoff"])
            units = self.heads if name[0] == "H" else self._flows
            instruments[name] = Instrument(
                noise=not_negative(
                    self.amount(given, key, "noise", units, stated.noise), child(key, "noise")
                ),
                gain=self.within(given, key, "gain", _SHARE, (-1, 1), default=stated.gain),
                zero=self.amount(given, key, "zero", units, stated.zero),
                lag=self.seconds(given, key, "lag") if "lag" in given else stated.lag,
                cutoff=not_negative(self.amount(given, key, "cutoff", units), child(key, "cutoff")),
            )
        return instruments
