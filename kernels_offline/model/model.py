"""A checked model: the plant, the signals that act on it, and the settings."""

import math
from dataclasses import dataclass

from kernels_offline.model.plant import Plant, Ports


@dataclass(frozen=True)
class Mode:
    """The signals tᵏ·exp(s·t) for k < multiplicity. A complex s has Im s > 0 and stands for its pair."""

    s: complex
    multiplicity: int = 1


def slowest_period(modes: tuple[Mode, ...]) -> float:
    """In seconds, or 0 where nothing oscillates."""
    return max((2 * math.pi / mode.s.imag for mode in modes if mode.s.imag), default=0.0)


@dataclass(frozen=True, kw_only=True)
class Input:
    name: str
    ports: Ports


@dataclass(frozen=True, kw_only=True)
class Fault:
    name: str
    ports: Ports
    modes: tuple[Mode, ...]
    description: str = ""
    unit: str = ""
    floor: float = 0.0
    bias: float = 0.0
    alarm: bool = True


@dataclass(frozen=True, kw_only=True)
class Disturbance:
    """Either modelled (it has modes) or bounded (it has a bound)."""

    name: str
    ports: Ports
    modes: tuple[Mode, ...] = ()
    bound: float = 0.0


@dataclass(frozen=True, kw_only=True)
class DesignSettings:
    window: float
    step: float = 0.003
    planner: str = "optimal"
    solver: str = "direct"


@dataclass(frozen=True, kw_only=True)
class AlarmSettings:
    dwell: float | None = None  # None: 3 × (window + rise), for whichever window is designed
    rise: float = 0.0
    bridge: int = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """What `load_model` returns. Its attributes other than `name` are not a public interface."""

    name: str
    plant: Plant
    inputs: tuple[Input, ...]
    outputs: tuple[str, ...]
    faults: tuple[Fault, ...]
    disturbances: tuple[Disturbance, ...]
    design: DesignSettings
    alarms: AlarmSettings

    @property
    def signals(self) -> tuple[Input | Fault | Disturbance, ...]:
        """Everything that enters the plant: inputs, then faults, then disturbances."""
        return (*self.inputs, *self.faults, *self.disturbances)
