"""A checked model: the plant, the signals that act on it, and the settings."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.pipe import Pipe
from faultwave.kernels.signals import Channel, Priority, Ratio
from kernels_offline.errors import ModelError
from kernels_offline.model.plant import Plant, Ports


@dataclass(frozen=True)
class Mode:
    """The signals tᵏ·exp(s·t) for k < multiplicity. A complex s has Im s > 0 and stands for its pair."""

    s: complex
    multiplicity: int = 1


def slowest_period(modes: tuple[Mode, ...]) -> float:
    """Return the longest period of the modes in seconds, or 0 if none oscillates."""
    return max((2 * math.pi / mode.s.imag for mode in modes if mode.s.imag), default=0.0)


@dataclass(frozen=True, kw_only=True)
class Input:
    """A known signal u that drives the plant."""

    name: str
    ports: Ports


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """One measured channel."""

    name: str
    unit: str = ""
    offset: float = 0.0
    bound: float = 0.0
    std: float = 0.0
    range: tuple[float, float] | None = None
    jump: float | None = None
    column: str | None = None
    frozen: float | None = None
    between: Literal["interpolate", "hold"] | None = None
    silence: float | None = None

    def as_channel(self, role: Literal["input", "output"] | None = None) -> Channel:
        """Return what a monitor needs to know of it."""
        return Channel(
            name=self.name,
            unit=self.unit,
            role=role,
            range=self.range,
            jump=self.jump,
            column=self.column,
            frozen=self.frozen,
            between=self.between,
            silence=self.silence,
        )


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """What faults and combinations have in common."""

    name: str
    description: str = ""
    unit: str = ""
    floor: float = 0.0
    bias: float = 0.0
    alarm: bool = True
    priority: Priority | None = None
    advice: str | None = None


@dataclass(frozen=True, kw_only=True)
class Fault(Quantity):
    """An unknown signal of known form, which is to be detected and estimated."""

    ports: Ports
    modes: tuple[Mode, ...]
    estimate: bool = True  # if not, it only takes part in combinations, and other estimates ignore it


@dataclass(frozen=True, kw_only=True)
class Combination(Quantity):
    """A weighted sum of faults that is estimated as one quantity."""

    of: dict[str, float]  # weights, by fault


@dataclass(frozen=True, kw_only=True)
class Disturbance:
    """An unknown signal that must raise no alarm. It has a known form, or a bound, or is white noise."""

    name: str
    ports: Ports
    modes: tuple[Mode, ...] = ()
    bound: float = 0.0
    std: float = 0.0


@dataclass(frozen=True, kw_only=True)
class DesignSettings:
    """The `design` section of a model. The window and the step are in seconds."""

    window: float
    step: float = 0.003
    planner: str = "optimal"
    solver: str = "direct"


@dataclass(frozen=True, kw_only=True)
class AlarmSettings:
    """The `alarms` section of a model. Dwell and rise are in seconds, and bridge is in samples."""

    dwell: float | None = None  # None: 3 × (window + rise), for whichever window is designed
    rise: float = 0.0
    bridge: int = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """What `load_model` returns. Its attributes other than `name` are not a public interface."""

    name: str
    channels: tuple[Sensor, ...]
    alarms: AlarmSettings
    calibration: dict[str, Any] = field(default_factory=dict)  # where floors and biases came from
    # The bytes of the file, or a copy of the mapping, that the model was read from. Calibration edits it.
    source: bytes | dict[str, Any] = field(default=b"", repr=False)
    document: dict[str, Any] = field(default_factory=dict, repr=False)  # what it was built from, parsed

    def sensor(self, name: str) -> Sensor:
        return next(each for each in self.channels if each.name == name)

    def as_linear(self, purpose: str, cure: str = "") -> "LinearModel":
        """Return this model if it is one for the FIR estimator, which `purpose` needs."""
        if not isinstance(self, LinearModel):
            problem = f"{purpose} is for models with the fir estimator only"
            raise ModelError(f"{problem}; {cure}" if cure else problem, "design.estimator")
        return self


@dataclass(frozen=True, kw_only=True, eq=False)
class MarchingModel(Model):
    """A pipeline in service, for the marching estimator."""

    pipe: Pipe
    density: float  # kg/m³
    scales: dict[str, float]  # for each channel, the metres of head or the m³/s in one of its units
    given: frozenset[str]  # the keys of `pipeline` that the file gives; the others have their defaults
    tolerances: dict[str, float]  # of all the uncertain values, as `Marching` takes them
    step: float  # seconds
    windows: tuple[float, ...]  # seconds, rising
    floors: dict[float, float]  # by window, in the unit of Q_in
    leak: Quantity


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearModel(Model):
    """A linear plant in the paper's form, for the FIR estimator."""

    plant: Plant
    inputs: tuple[Input, ...]
    outputs: tuple[str, ...]
    faults: tuple[Fault, ...]
    disturbances: tuple[Disturbance, ...]
    design: DesignSettings
    mixing: Floats  # (inputs + outputs, channels): [u; y] = mixing @ (channels − offsets)
    combinations: tuple[Combination, ...] = ()
    ratios: tuple[Ratio, ...] = ()
    tolerances: dict[str, float] = field(
        default_factory=dict
    )  # to either side, in each value's unit; none is 0

    @property
    def dwell(self) -> float:
        """The least time between onsets, in seconds: as given, or else the default for this window."""
        return self.alarms.dwell or 3 * (self.design.window + self.alarms.rise)

    @property
    def estimates(self) -> tuple[Fault | Combination, ...]:
        return (*(fault for fault in self.faults if fault.estimate), *self.combinations)

    @property
    def weights(self) -> Floats:
        """(faults, estimates): what each estimate is to be."""
        sums = [each.of if isinstance(each, Combination) else {each.name: 1.0} for each in self.estimates]
        return np.array([[weights.get(fault.name, 0.0) for weights in sums] for fault in self.faults])

    @property
    def signals(self) -> tuple[Input | Fault | Disturbance, ...]:
        """Everything that enters the plant: inputs, then faults, then disturbances."""
        return (*self.inputs, *self.faults, *self.disturbances)
