"""All that a monitor needs to know about a plant."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

from faultwave.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One measured signal."""

    name: str
    unit: str = ""
    role: Literal["input", "output"] | None = None  # set where the channel is itself a u or a y
    range: tuple[float, float] | None = None
    jump: float | None = None
    column: str | None = None


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One estimated fault or combination. Its designed threshold is max(floor, bounded + noise)."""

    name: str
    unit: str = ""
    description: str = ""
    alarm: bool = True
    period: float = 0.0  # seconds: the slowest oscillation in its signal model, 0 if there is none
    bounded: float = 0.0  # guaranteed: the most that the bounded disturbances can do
    noise: float = 0.0  # statistical: six standard deviations under white noise
    floor: float = 0.0  # empirical


@dataclass(frozen=True, kw_only=True, eq=False)
class Kernels:
    """FIR filters and thresholds: estimate[n] = Σₖ (sample[n − k] − offsets) · taps[k] − bias."""

    name: str
    step: float  # seconds
    channels: tuple[Channel, ...]
    estimates: tuple[Estimate, ...]
    taps: Floats  # (window/step + 1, channels, estimates), trapezoidal weights included
    offsets: Floats  # (channels,)
    bias: Floats  # (estimates,)
    thresholds: Floats  # (estimates,); an estimate whose threshold is 0 never exceeds it
    dwell: float  # seconds
    rise: float = 0.0  # seconds
    bridge: int = 3  # samples
    # (estimates, estimates): at most crosstalk[i, j] times the recent peak of estimate j leaks into estimate i
    crosstalk: Floats | None = None
    N: Floats | None = None  # (taps, outputs, estimates)
    M_B: Floats | None = None  # (taps, inputs, estimates)
    # (taps, disturbances, estimates): an estimate's error is −∫ M_G(τ)ᵀ d(t − τ) dτ
    M_G: Floats | None = None
    disturbances: tuple[str, ...] = ()
    design: dict[str, Any] = field(default_factory=dict)  # how the kernels were made, as plain JSON values

    @property
    def window(self) -> float:
        """The detection time T in seconds."""
        return (len(self.taps) - 1) * self.step
