"""What `calibrate` returns."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from faultwave.files import atomic_write, refuse_overwrite
from kernels_offline.calibration.rewrite import Changes, rewrite
from kernels_offline.model.model import Model


@dataclass(frozen=True)
class Fitted:
    """One tuned value, before and after the fit."""

    guess: float
    value: float  # the guess, if the recording does not determine it
    relative_error: float | None  # one standard error; None if the recording does not determine it
    doubt: str = ""  # why the best fit was refused, where the cause is not simply too little movement
    tolerance: float | None = None  # the new one, in the value's unit, if the fit replaced the model's


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """A calibrated model, and what was measured to make it."""

    model: Model = field(repr=False)
    channels: dict[str, dict[str, Any]]  # by name: unit, offset, std
    estimates: dict[str, dict[str, Any]]  # by name: unit, bias, largest_error, floor, threshold, empirical
    fitted: dict[str, Fitted]
    # For the marching estimator, by name and in plant units: unit, was, value, tolerance, determined
    values: dict[str, dict[str, Any]]
    # For each of its windows: the smallest leak that is found within `seconds`, in `steady` flow and in the
    # recording's worst `transient`; also as `steady_share` and `transient_share` of the rated flow
    sensitivity: list[dict[str, float]]
    seconds: float  # how much of the recording the estimates stand for
    windows: float  # the same, in windows
    short: bool  # whether that is too little to trust the floors
    warnings: list[str]
    _original: bytes = field(repr=False)
    _changes: Changes = field(repr=False)
    _recording: Path = field(repr=False)

    @property
    def text(self) -> str:
        """The calibrated model file, with the language, comments and layout of the original."""
        return text_for_suffix(self, "")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibrated model file: as JSON if the name ends in .json, and as YAML for .yaml."""
        refuse_overwrite({"the recording": self._recording}, {"Saving to": path})
        with atomic_write(path) as stream:
            stream.write(text_for_suffix(self, Path(path).suffix))


def text_for_suffix(calibration: Calibration, suffix: str) -> str:
    """Return the calibrated model file in the language that a file name's suffix asks for."""
    return rewrite(calibration._original, calibration._changes, suffix)
