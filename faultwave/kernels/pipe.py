"""What the marching estimator needs to know: the pipe, its instruments, and how well both are known."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

from faultwave.errors import FaultwaveError

CHANNELS = ("H_in", "Q_in", "H_out", "Q_out")
# The values that may have a tolerance. Those of wave speed and friction are shares of every section's own.
UNCERTAIN = (
    "wave_speed",
    "friction",
    "friction_exponent",
    "impedance_factor",
    "elevation",
    "outlet_gain",
    "outlet_zero",
    "common_zero",
    "inlet_lag",
    "outlet_lag",
    "outlet_head_gain",
    "outlet_head_lag",
)
RELATIVE = ("wave_speed", "friction")
MOST_WINDOWS = 8
MOST_SECTIONS = 100
_MOST_INTERVALS = 2**15  # in the longest window
_MOST_IN_TRANSIT = 1024  # intervals in a travel time


@dataclass(frozen=True, kw_only=True)
class Section:
    """A stretch of pipe of one bore, in metres and seconds.

    `friction` is Darcy's factor at the rated flow.
    """

    length: float
    diameter: float
    wave_speed: float
    friction: float

    def __post_init__(self) -> None:
        sizes = (self.length, self.diameter, self.wave_speed)
        if not (all(1e-6 < size < 1e9 for size in sizes) and 0 <= self.friction < 1e6):
            raise FaultwaveError(f"No pipe has this section: {vars(self)}. Give it in metres and seconds.")

    @property
    def area(self) -> float:
        return math.pi * self.diameter**2 / 4


@dataclass(frozen=True, kw_only=True)
class Pipe:
    """A pipeline and the errors of its instruments, with heads in m, flows in m³/s and times in s."""

    sections: tuple[Section, ...]  # from the inlet to the outlet
    rated_flow: float
    gravity: float = 9.80665
    elevation: float = 0.0  # of the outlet above the inlet
    # About the rated flow, the friction factor goes as flow^(−exponent): 0 if rough, 0.25 smooth, 1 laminar.
    friction_exponent: float = 0.0
    impedance_factor: float = 1.0  # how much more head a wave of flow carries than wave speed and bore say
    # The outlet's meter reads outlet_zero + outlet_gain · (reading − reference_flow) more than the inlet's.
    outlet_gain: float = 0.0
    outlet_zero: float = 0.0
    reference_flow: float = 0.0
    common_zero: float = 0.0  # both flow meters read this much too high
    inlet_lag: float = 0.0  # the time constants of the flow meters
    outlet_lag: float = 0.0
    # The outlet's head reads outlet_head_gain · (reading − reference_head) too high.
    outlet_head_gain: float = 0.0
    reference_head: float = 0.0
    outlet_head_lag: float = 0.0  # like the other lags, it counts from that of the inlet's pressure gauge

    def __post_init__(self) -> None:
        if not 0 < len(self.sections) <= MOST_SECTIONS:
            raise FaultwaveError(f"A pipe has 1 to {MOST_SECTIONS} sections, not {len(self.sections)}.")
        for name, value in vars(self).items():
            if name != "sections" and not abs(value) < 1e9:
                raise FaultwaveError(f"The pipe's {name} cannot be {value}.")
        for name in ("rated_flow", "gravity", "impedance_factor"):
            if not getattr(self, name) > 1e-12:
                raise FaultwaveError(f"The pipe's {name} must be above 0, not {getattr(self, name)}.")

    @property
    def length(self) -> float:
        return sum(section.length for section in self.sections)

    @property
    def travel_time(self) -> float:
        """The seconds that a wave takes from one end to the other."""
        return sum(section.length / section.wave_speed for section in self.sections)

    def moved(self, changes: dict[str, float]) -> "Pipe":
        """The pipe with some of its uncertain values changed by these amounts, or by these shares."""
        speed, friction = (1 + changes.get(name, 0.0) for name in RELATIVE)
        sections = tuple(
            replace(each, wave_speed=each.wave_speed * speed, friction=each.friction * friction)
            for each in self.sections
        )
        others = {name: getattr(self, name) + x for name, x in changes.items() if name not in RELATIVE}
        return replace(self, sections=sections, **others)


@dataclass(frozen=True, kw_only=True, eq=False)
class Marching:
    """The settings of the marching estimator for one pipeline."""

    pipe: Pipe
    tolerances: dict[str, float] = field(default_factory=dict)  # by the names in UNCERTAIN
    scales: dict[str, float]  # for each channel, the metres of head or the m³/s in one of its units
    noise: dict[str, float]  # each channel's standard deviation, in its own unit
    windows: tuple[float, ...]  # seconds, rising
    thresholds: tuple[float, ...]  # each window's in steady flow, in the unit of Q_in
    volume_scale: float = 1.0  # the m³ in one unit of the lost volume

    def __post_init__(self) -> None:
        for name, tolerance in self.tolerances.items():
            if name not in UNCERTAIN or not 0 <= tolerance < (1 if name == "wave_speed" else 1e9):
                raise FaultwaveError(f"The tolerance of {name!r} cannot be {tolerance}.")
        for key, values in (("scales", self.scales), ("noise", self.noise)):
            if set(values) != set(CHANNELS) or not all(0 <= x < 1e30 for x in values.values()):
                raise FaultwaveError(
                    f"{key} must have a number, 0 or more, for each of {', '.join(CHANNELS)}."
                )
        if not min(*self.scales.values(), self.volume_scale) > 1e-30:
            raise FaultwaveError("The scales of the channels and of the volume must be above 0.")
        rising = all(a < b < math.inf for a, b in pairwise((0, *self.windows)))
        if not (rising and 0 < len(self.windows) <= MOST_WINDOWS):
            raise FaultwaveError(f"windows must be 1 to {MOST_WINDOWS} rising times, not {self.windows}.")
        if len(self.thresholds) != len(self.windows) or not all(0 < x < math.inf for x in self.thresholds):
            raise FaultwaveError("Each of the windows needs a threshold above 0.")


def samples_per_interval(pipe: Pipe, windows: tuple[float, ...], step: float) -> int:
    """How many samples are averaged before marching. Refuses a step that does not suit the pipe.

    The windows average anyway, so an interval of a tenth of the shortest loses nothing, and makes the cost
    the same at any rate of sampling.
    """
    travel, shortest, longest = pipe.travel_time, windows[0], windows[-1]
    if step > travel:
        raise FaultwaveError(
            f"A step of {step:g} s is too long for this pipe: a wave runs through it in {travel:.3g} s, and "
            "marching needs a sample in that time. Sample faster, or check the length and the wave speed."
        )
    if shortest < 2 * step:
        raise FaultwaveError(
            f"A window of {shortest:g} s is too short for a step of {step:g} s. Give it two."
        )
    least = max(longest / _MOST_INTERVALS, travel / _MOST_IN_TRANSIT)
    count = max(1, math.floor(min(shortest / 10, travel / 8) / step + 1e-6), math.ceil(least / step - 1e-6))
    if count > 1 and count * step > min(shortest / 2, travel):
        raise FaultwaveError(
            f"Windows from {shortest:g} to {longest:g} s and a travel time of {travel:.3g} s are too far "
            "apart. Lengthen the shortest window, or shorten the longest."
        )
    if count > 10_000:
        raise FaultwaveError(f"A step of {step:g} s is needlessly short for this pipe. Give it in seconds.")
    return count
