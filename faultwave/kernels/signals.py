"""Descriptions of what goes into a monitor and what comes out: channels, estimates, ratios and totals."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from faultwave.errors import FaultwaveError
from faultwave.kernels.checks import checked_amount

DEVIATIONS = 6  # standard deviations of its noise in a threshold
Priority: TypeAlias = Literal["high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)  # the most urgent first


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One measured signal."""

    name: str
    unit: str = ""
    role: Literal["input", "output"] | None = None  # set where the channel is itself a u or a y
    range: tuple[float, float] | None = None
    jump: float | None = None
    column: str | None = None
    frozen: float | None = None  # seconds of equal values after which it has failed; 0 for never
    # For readings that have their own times. None leaves it to them to show.
    between: Literal["interpolate", "hold"] | None = None  # what its value is between two readings
    silence: float | None = None  # seconds without a reading, after which its value is missing

    def __post_init__(self) -> None:
        if self.range is not None and not self.range[0] <= self.range[1]:
            raise FaultwaveError(f"The range of {self.name} must be [lowest, highest], not {self.range}.")
        if self.jump is not None:
            checked_amount(f"The jump of {self.name}", self.jump)
        for key in ("frozen", "silence"):
            if getattr(self, key) is not None:
                checked_amount(f"The {key} of {self.name}", getattr(self, key))


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One estimated fault or combination. Its designed threshold is max(floor, bounded + noise)."""

    name: str
    unit: str = ""
    description: str = ""
    alarm: bool = True
    priority: Priority | None = None  # of its alarm; None leaves that to the service
    advice: str | None = None  # what an operator should do when it is confirmed
    period: float = 0.0  # seconds: the slowest oscillation in its signal model, 0 if there is none
    bounded: float = 0.0  # guaranteed: the most that the bounded disturbances can do
    noise: float = 0.0  # statistical: six standard deviations under white noise
    floor: float = 0.0  # empirical

    def __post_init__(self) -> None:
        if self.priority not in (None, *PRIORITIES):
            raise FaultwaveError(
                f"The priority of {self.name} must be one of {', '.join(PRIORITIES)}, not {self.priority!r}."
            )
        for key in ("period", "bounded", "noise", "floor"):
            object.__setattr__(self, key, checked_amount(f"The {key} of {self.name}", getattr(self, key)))


@dataclass(frozen=True, kw_only=True)
class Ratio:
    """A quantity such as a leak's place, which is scale · numerator / denominator of two estimates.

    Without a numerator, the estimator works it out in its own way while the denominator shows a fault.
    """

    name: str
    numerator: str = ""
    denominator: str
    scale: float = 1.0
    margin: float = 0.0  # widens the interval at both ends, for an error in the ratio's own formula
    limits: tuple[float, float] | None = None  # what it can be at all; value and interval are clipped to it
    unit: str = ""
    description: str = ""

    def __post_init__(self) -> None:
        checked_amount(f"The size of the scale of {self.name}", abs(self.scale))
        checked_amount(f"The margin of {self.name}", self.margin)
        if self.limits is not None and not self.limits[0] <= self.limits[1]:
            raise FaultwaveError(f"The limits of {self.name} must be [lowest, highest], not {self.limits}.")


@dataclass(frozen=True, kw_only=True)
class Total:
    """A quantity that is counted from a fault's onset, such as the volume that a leak has lost."""

    name: str
    unit: str = ""
    description: str = ""
