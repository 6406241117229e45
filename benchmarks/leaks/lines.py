"""Random pipelines, each with a data sheet that is a little off, two healthy days and a day with a leak."""

import hashlib
import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from faultwave.arrays import Floats
from kernels_offline import load_model
from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator import line as simulator
from kernels_offline.simulator.line.grid import darcy_factor
from kernels_offline.simulator.line.run import LineRun
from kernels_offline.simulator.line.scenario import build_line_scenario

# Density in kg/m³, and viscosity in m²/s.
_LIQUIDS = {
    "water": (998, 1e-6),
    "petrol": (740, 6e-7),
    "diesel": (840, 4e-6),
    "light crude": (870, 1.5e-5),
    "heavy crude": (930, 1e-4),
}
_STEPS = (0.1, 0.2, 0.25, 0.5, 1.0, 2.0)
_MOST_LOSS = 700.0  # m of head, which one pump station can make up
STEADY_START, DAY = 3, 24  # in periods
_AT_ONCE = 20  # lines
_SIMULATOR = b"".join(each.read_bytes() for each in sorted(Path(simulator.__file__).parent.glob("*.py")))


@dataclass(frozen=True, kw_only=True, eq=False)
class Line:
    """One random pipeline. Its days are laid out in periods: four travel times, or more for long windows."""

    seed: int
    liquid: str
    truth: MarchingModel
    sheet: dict[str, Any]  # the model that the monitors are given
    period: float  # seconds
    days: tuple[dict[str, Any], ...]  # scenarios: day 1, another healthy day, and the day with the leak

    @property
    def leak(self) -> dict[str, float]:
        return dict(self.days[2]["leaks"][0])

    def __str__(self) -> str:
        pipe, leak = self.truth.pipe, self.leak
        bores = "/".join(f"{each.diameter * 1000:.0f}" for each in pipe.sections)
        return (
            f"{pipe.length / 1000:.1f} km of {bores} mm, {self.liquid}, step {self.truth.step:g} s, leak of "
            f"{leak['size'] / pipe.rated_flow:.2%} at {leak['position'] / pipe.length:.0%} "
            f"from {leak['onset']:.0f} s"
        )


def marching_model(document: dict[str, Any]) -> MarchingModel:
    model = load_model(document)
    assert isinstance(model, MarchingModel)
    return model


class _Draw:
    """The random choices for one line."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def even(self, low: float, high: float) -> float:
        return float(self._random.uniform(low, high))

    def within(self, size: float) -> float:
        return self.even(-size, size)

    def logarithmic(self, low: float, high: float) -> float:
        return math.exp(self.even(math.log(low), math.log(high)))

    def chance(self, share: float) -> bool:
        return self.even(0, 1) < share

    def one_of(self, choices: Sequence[Any]) -> Any:
        return choices[self._random.integers(len(choices))]


def random_line(seed: int) -> Line:
    draw = _Draw(seed)
    liquid = draw.one_of(list(_LIQUIDS))
    pipe = _pipe(draw, liquid)
    travel = sum(each["length"] / each["wave_speed"] for each in pipe["sections"])
    step = draw.one_of([each for each in _STEPS if travel / 100 <= each <= travel / 5] or [0.1])
    head, flow = (
        draw.one_of(["m", "bar", "kPa", "psi"]),
        draw.one_of(["m3/h", "l/s", "m3/s", "bbl/h", "kg/s"]),
    )
    document = {
        "format": 1,
        "template": "pipeline",
        "channels": {
            f"{kind}_{end}": {"unit": unit}
            for end in ("in", "out")
            for kind, unit in (("H", head), ("Q", flow))
        },
        "design": {"estimator": "marching", "step": step},
    }
    truth, sheet = marching_model(document | {"pipeline": pipe}), _data_sheet(draw, pipe)
    period = max(4 * travel, 160 * step, 30)
    common = {"viscosity": _LIQUIDS[liquid][1], "instruments": _instruments(draw, pipe["rated_flow"])}
    check_valve = draw.chance(0.8)
    days = [common | _day(draw, period, check_valve) | {"seed": 3 * seed + index} for index in range(3)]
    days[2]["leaks"] = [
        {
            "position": draw.even(0.02, 0.98) * truth.pipe.length,
            "size": draw.logarithmic(0.002, 0.1) * pipe["rated_flow"],
            "onset": draw.even(5, DAY - 5) * period,
            "over": draw.even(0.1, 3),
        }
    ]
    return Line(
        seed=seed,
        liquid=liquid,
        truth=truth,
        sheet=document | {"pipeline": sheet},
        period=period,
        days=tuple(days),
    )


def _pipe(draw: _Draw, liquid: str) -> dict[str, Any]:
    density, viscosity = _LIQUIDS[liquid]
    length, bore, speed = draw.logarithmic(1e3, 150e3), draw.logarithmic(0.15, 1.0), draw.even(0.7, 2.5)
    plastic = liquid == "water" and length < 20e3 and draw.chance(0.3)
    wave_speed, roughness = (
        draw.even(300, 500) if plastic else draw.even(900, 1300),
        draw.logarithmic(1e-5, 5e-4),
    )

    def friction(diameter: float) -> float:
        reynolds = speed * bore**2 / diameter / viscosity
        return darcy_factor(np.array(reynolds), np.array(roughness / diameter)).item()

    while friction(bore) * length / bore * speed**2 / 19.6 > _MOST_LOSS:
        speed, bore = speed * 0.95, bore * 1.05
    shares = [draw.even(1, 4) for _ in range(draw.one_of([1, 1, 1, 2, 3, 4]))]
    bores = [bore, *(bore * draw.even(0.8, 1.25) for _ in shares[1:])]
    return {
        "sections": [
            {
                "length": length * share / sum(shares),
                "diameter": diameter,
                "wave_speed": wave_speed * (1 + draw.within(0.05)),
                "friction": friction(diameter),
            }
            for share, diameter in zip(shares, bores, strict=True)
        ],
        "rated_flow": speed * math.pi * bore**2 / 4,
        "density": density,
        "elevation": draw.within(min(200, length / 50)),
    }


def _data_sheet(draw: _Draw, pipe: dict[str, Any]) -> dict[str, Any]:
    """The pipe as its owner knows it. Each error has a part for the whole line, and one for each section."""
    errors = {"diameter": (0.003, 0.002), "wave_speed": (0.07, 0.01), "friction": (0.07, 0.02)}
    shared = {name: draw.within(whole) for name, (whole, _) in errors.items()}
    sheet = {
        "sections": [
            each
            | {name: each[name] * (1 + shared[name] + draw.within(own)) for name, (_, own) in errors.items()}
            for each in pipe["sections"]
        ],
        "density": pipe["density"] * (1 + draw.within(0.01)),
    }
    if draw.chance(0.8):
        sheet["elevation"] = pipe["elevation"] + draw.within(5)
    if draw.chance(0.5):
        sheet["rated_flow"] = pipe["rated_flow"]
    return sheet


def _instruments(draw: _Draw, rated: float) -> dict[str, dict[str, float]]:
    head_noise, flow_noise = draw.logarithmic(0.02, 0.3), draw.logarithmic(0.0005, 0.004) * rated
    cutoff = draw.even(0.003, 0.01) * rated * draw.chance(0.25)
    instruments = {}
    for end in ("in", "out"):
        instruments[f"H_{end}"] = {
            "noise": head_noise * draw.even(0.7, 1.3),
            "gain": draw.within(0.002),
            "zero": draw.within(1),
            "lag": draw.even(0, 0.1),
        }
        instruments[f"Q_{end}"] = {
            "noise": flow_noise * draw.even(0.7, 1.3),
            "gain": draw.within(0.0025),
            "zero": draw.within(0.001) * rated,
            "lag": draw.even(0.1, 1.5),
            "cutoff": cutoff,
        }
    return instruments


def _day(draw: _Draw, period: float, check_valve: bool) -> dict[str, Any]:
    """A steady start, and then a move every three periods. One is a stop, which is mostly a shut-in."""
    pump: list[dict[str, float]] = []
    valve: list[dict[str, float]] = []
    slots = range(STEADY_START, DAY - 2, 3)
    stop = draw.one_of(slots[:-1])
    for slot in slots:
        move = {"at": (slot + draw.even(0.1, 1)) * period, "over": draw.logarithmic(0.05, 0.5) * period}
        if slot == stop:
            pump.append(move | {"to": 0})
            if draw.chance(0.75):
                valve.append({"at": move["at"], "over": draw.even(0.2, 0.6) * period, "to": 0})
        elif slot == stop + 3:
            pump.append(move | {"to": draw.even(0.95, 1.05)})
            valve.append({"at": move["at"] + move["over"] / 2, "over": move["over"], "to": 1})
        elif draw.chance(0.5):
            pump.append(move | {"to": draw.even(0.85, 1.1)})
        else:
            valve.append(move | {"to": draw.even(0.3, 1.3)})
    return {
        "duration": DAY * period,
        "pump": {"moves": pump, "check_valve": check_valve},
        "valve": {"moves": valve},
    }


def simulate_days(lines: Sequence[Line], folder: Path) -> None:
    """Simulate the days of those lines that the folder lacks."""
    # Lines that need equally many steps go together.
    missing = [each for each in lines if not _file(each, folder).exists()]
    missing.sort(key=lambda each: each.period / each.truth.pipe.travel_time * _cells(each))
    for first in range(0, len(missing), _AT_ONCE):
        batch = missing[first : first + _AT_ONCE]
        runs = [
            LineRun(each.truth, build_line_scenario(each.truth, day, "day"), cells=_cells(each))
            for each in batch
            for day in each.days
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*would boil")  # the monitors need no positive pressure
            days = [np.column_stack([x.t, x.samples, x.faults["leak"]]) for x in LineRun.together(runs)]
        for index, each in enumerate(batch):
            np.save(_file(each, folder), days[3 * index : 3 * index + 3])


def load_days(line: Line, folder: Path) -> Floats:
    """(3 days, samples, 6): the time, the four channels and the true leak."""
    return np.asarray(np.load(_file(line, folder)))


def _cells(line: Line) -> int:
    return max(24, round(line.truth.pipe.travel_time / line.truth.step))


def _file(line: Line, folder: Path) -> Path:
    """Named after all that the days depend on, so that a cache is never out of date."""
    digest = hashlib.sha256(json.dumps([line.truth.source, line.days, _cells(line)]).encode())
    digest.update(_SIMULATOR)
    return folder / f"line-{line.seed}-{digest.hexdigest()[:12]}.npy"
