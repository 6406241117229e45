"""All that a monitor needs to know about a plant."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.files import atomic_write
from faultwave.kernels.checks import check_names, checked_amount, checked_array
from faultwave.kernels.file import decode, encode
from faultwave.kernels.pipe import CHANNELS, Marching, samples_per_interval
from faultwave.kernels.signals import Channel, Estimate, Ratio, Total


@dataclass(frozen=True, kw_only=True, eq=False)
class Kernels:
    """The filters and thresholds of one plant, as `design` makes them and a `Monitor` runs them.

    Either `marching` describes a pipeline and there are no taps, or the estimator is the FIR filter

        estimate[n] = Σₖ (sample[n − k] − offsets) · taps[k] − bias

    The content is checked on construction, and the arrays are read-only.
    """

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
    ratios: tuple[Ratio, ...] = ()
    totals: tuple[Total, ...] = ()
    marching: Marching | None = None
    # (estimates, estimates): at most crosstalk[i, j] times the recent peak of estimate j leaks into i
    crosstalk: Floats | None = None
    # (taps, channels, tolerances, estimates): the filters of the most that each of the model's `tolerances`
    # can
    # put an estimate out. The thresholds rise by the sum of their sizes.
    allowance_taps: Floats | None = None
    tolerances: tuple[str, ...] = ()
    N: Floats | None = None  # (taps, outputs, estimates)
    M_B: Floats | None = None  # (taps, inputs, estimates)
    M_E: Floats | None = None  # (taps, faults, estimates): the faults contribute −∫ M_E(τ)ᵀ f(t − τ) dτ
    # (taps, disturbances, estimates): an estimate's error is −∫ M_G(τ)ᵀ d(t − τ) dτ
    M_G: Floats | None = None
    disturbances: tuple[str, ...] = ()
    design: dict[str, Any] = field(default_factory=dict)  # how the kernels were made, as plain JSON values

    def __post_init__(self) -> None:
        check_names("channels", self.channel_names)
        check_names("estimates", self.estimate_names + self.ratio_names + self.total_names)
        for ratio in self.ratios:
            if strangers := {ratio.numerator or ratio.denominator, ratio.denominator}.difference(
                self.estimate_names
            ):
                raise FaultwaveError(f"The ratio {ratio.name} uses {min(strangers)!r}, which is no estimate.")
        for key in ("step", "rise"):
            object.__setattr__(self, key, checked_amount(key, getattr(self, key)))
        if self.step == 0:
            raise FaultwaveError("step must be above 0: it is the time between samples, in seconds.")
        if not isinstance(self.bridge, Integral) or not 0 <= self.bridge < 2**31:
            raise FaultwaveError(f"bridge must be a count of samples, 0 or more, not {self.bridge!r}.")
        self._freeze_arrays()
        self._check_estimator()
        object.__setattr__(self, "dwell", checked_amount("dwell", self.dwell))
        if not (self.window + self.dwell + self.rise) / self.step < 2**53:
            raise FaultwaveError("dwell and rise are too long for this step. Give all three in seconds.")

    def _check_estimator(self) -> None:
        if self.marching:
            counts = len(self.taps), len(self.estimates), len(self.ratios), len(self.totals)
            if set(self.channel_names) != set(CHANNELS) or counts != (0, 1, 1, 2):
                raise FaultwaveError(
                    f"Kernels for marching have the channels {', '.join(CHANNELS)}, one estimate, one ratio, "
                    "two totals and no taps. Design them again."
                )
            samples_per_interval(self.marching.pipe, self.marching.windows, self.step)
        elif len(self.taps) == 0:
            raise FaultwaveError("taps is empty. It needs window/step + 1 rows.")
        elif self.totals or not all(ratio.numerator for ratio in self.ratios):
            raise FaultwaveError("A FIR filter has no totals, and each of its ratios needs a numerator.")

    def _freeze_arrays(self) -> None:
        def freeze(key: str, axes: str, *shape: int | None) -> None:
            object.__setattr__(self, key, checked_array(key, getattr(self, key), axes, shape))

        channels, estimates = len(self.channels), len(self.estimates)
        freeze("taps", "taps, channels, estimates", None, channels, estimates)
        freeze("offsets", "channels", channels)
        freeze("bias", "estimates", estimates)
        freeze("thresholds", "estimates", estimates)
        if self.allowance_taps is not None or self.tolerances:
            check_names("tolerances", self.tolerances)
            shape = len(self.taps), channels, len(self.tolerances), estimates
            freeze("allowance_taps", "taps, channels, tolerances, estimates", *shape)
        if self.crosstalk is not None:
            freeze("crosstalk", "estimates, estimates", estimates, estimates)
        for key, signals in (("N", "outputs"), ("M_B", "inputs"), ("M_E", "faults"), ("M_G", "disturbances")):
            if getattr(self, key) is not None:
                freeze(key, f"taps, {signals}, estimates", len(self.taps), None, estimates)
        for key in ("thresholds", "crosstalk"):
            if (values := getattr(self, key)) is not None and (values < 0).any():
                raise FaultwaveError(f"{key} holds {values.min()}, but no entry may be negative.")

    @property
    def estimator(self) -> str:
        """The name of the method that a monitor runs with these kernels."""
        return "marching" if self.marching else "fir"

    @property
    def thresholds_move(self) -> bool:
        """Whether the thresholds follow the plant. `thresholds` are then the least that they can be."""
        return self.marching is not None or bool(self.tolerances)

    @property
    def channel_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    @cached_property
    def estimate_names(self) -> tuple[str, ...]:
        return tuple(estimate.name for estimate in self.estimates)

    @property
    def ratio_names(self) -> tuple[str, ...]:
        return tuple(ratio.name for ratio in self.ratios)

    @property
    def total_names(self) -> tuple[str, ...]:
        return tuple(total.name for total in self.totals)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each estimate, ratio and total, by name."""
        kinds = (self.estimates, self.ratios, self.totals)
        return {each.name: each.unit for kind in kinds for each in kind}

    @property
    def tau(self) -> Floats:
        """The lag of each tap in seconds."""
        return np.arange(len(self.taps), dtype=np.float64) * self.step

    @property
    def window(self) -> float:
        """The detection time T in seconds, or the longest of several windows."""
        return self.marching.windows[-1] if self.marching else (len(self.taps) - 1) * self.step

    def with_thresholds(self, thresholds: Mapping[str, float]) -> Kernels:
        """The same kernels with other thresholds for the named estimates. 0 switches an alarm off."""
        names, values = self.estimate_names, self.thresholds.copy()
        for name, value in thresholds.items():
            if name not in names:
                raise FaultwaveError(f"There is no estimate {name!r}. Choose from {', '.join(names)}.")
            values[names.index(name)] = checked_amount(f"The threshold of {name}", value)
        return replace(self, thresholds=values)

    def to_bytes(self) -> bytes:
        """The content of the kernel file."""
        return encode({**vars(self), "tau": self.tau})

    @staticmethod
    def from_bytes(data: bytes) -> Kernels:
        """Read and check the content of a kernel file."""
        return Kernels(**decode(bytes(data)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the kernel file at exactly this path, whole or not at all."""
        with atomic_write(path, "wb") as stream:
            stream.write(self.to_bytes())

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Kernels:
        """Read and check a kernel file."""
        try:
            return Kernels.from_bytes(Path(path).read_bytes())
        except OSError as error:
            raise FaultwaveError(
                f"{path}: {error.strerror}. Give a kernel file, as written by `faultwave design`."
            ) from error
        except FaultwaveError as error:
            raise FaultwaveError(f"{path}: {error}") from error


def thresholds_by_name(kernels: Kernels) -> dict[str, float]:
    """Each estimate's threshold, as plain JSON values."""
    return dict(zip(kernels.estimate_names, kernels.thresholds.tolist(), strict=True))
