"""What a calibration has found so far, and the steps that are the same for both estimators."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from faultwave.kernels.signals import Channel
from kernels_offline.calibration.failures import frozen_seconds, without_failures
from kernels_offline.calibration.noise import noise
from kernels_offline.calibration.result import Fitted
from kernels_offline.calibration.rewrite import Changes
from kernels_offline.calibration.stretch import Stretch
from kernels_offline.documents.values import mapping, plain_copy
from kernels_offline.model.model import Sensor
from kernels_offline.rounding import rounded

ENOUGH_WINDOWS = 10
Reader: TypeAlias = Callable[[Sequence[Channel], float], Stretch]  # takes the channels and the step


@dataclass
class Measurements:
    """What has been measured so far, and the changes to the model file that say so."""

    changes: Changes = field(default_factory=dict)
    channels: dict[str, dict[str, Any]] = field(default_factory=dict)
    estimates: dict[str, dict[str, Any]] = field(default_factory=dict)
    fitted: dict[str, Fitted] = field(default_factory=dict)
    values: dict[str, dict[str, Any]] = field(default_factory=dict)
    sensitivity: list[dict[str, float]] = field(default_factory=list)
    seconds: float = 0.0
    windows: float = 0.0
    warnings: list[str] = field(default_factory=list)

    @property
    def short(self) -> bool:
        return self.windows < ENOUGH_WINDOWS

    def read(
        self,
        reader: Reader,
        document: Mapping[str, Any],
        sensors: Sequence[Sensor],
        step: float,
        settling: float,
    ) -> Stretch:
        """Read the recording without its failed values, and record how long a value may repeat."""
        channels = [each.as_channel() for each in sensors]
        self._keep_order(mapping(document.get("channels"), "channels"), [each.name for each in sensors])
        recording = without_failures(reader(channels, step), channels, settling, self.warnings)
        for sensor, readings in zip(sensors, recording.readings.T, strict=True):
            seconds = frozen_seconds(recording.times, readings, settling)
            if seconds and sensor.frozen != 0:
                self.changes["channels", sensor.name, "frozen"] = max(rounded(seconds, 2), sensor.frozen or 0)
        return recording

    def _keep_order(self, listed: Mapping[str, Any], names: list[str]) -> None:
        """The calibrated file lists every channel, and so sets the order in which producers send them."""
        if list(listed) != names[: len(listed)]:
            self.changes["channels",] = {name: plain_copy(listed.get(name)) or {} for name in names}
        # Their entries are made in the order of their first changes.
        self.changes |= {("channels", name, "std"): 0.0 for name in names}

    def measure_noise(self, sensor: Sensor, times: Floats, readings: Floats) -> Floats:
        """Record a channel's noise, and return its usable readings."""
        low, high = sensor.range or (-math.inf, math.inf)
        good = np.isfinite(readings) & (readings >= low) & (readings <= high)
        if np.count_nonzero(good) < 2:
            raise FaultwaveError(
                f"The recording has fewer than two usable values of {sensor.name}. "
                "Check its column, and its `range` if it has one."
            )
        std = rounded(noise(times[good], readings[good]), 3)
        if not std:
            std = sensor.std or rounded(1e-6 * (abs(readings[good][0]) or 1), 3)
            self.warnings.append(
                f"{sensor.name} never changes, so its noise cannot be measured and is taken as {std:g}. "
                "Check that the sensor works."
            )
        self.changes["channels", sensor.name, "std"] = std
        self.channels[sensor.name] = {"unit": sensor.unit, "offset": sensor.offset, "std": std}
        return readings[good]

    def record_offset(self, name: str, offset: float) -> None:
        self.changes["channels", name, "offset"] = self.channels[name]["offset"] = rounded(offset, 8)

    def record_origin(
        self, document: Mapping[str, Any], recording: str, window: float, factor: float, fitted: Iterable[str]
    ) -> None:
        """Write the `calibration` section.

        Values that an earlier calibration fitted are still fitted ones.
        """
        origin = {"recording": recording, "seconds": self.seconds, "factor": factor, "short": self.short}
        earlier = mapping(document.get("calibration"), "calibration").get("fitted") or []
        if names := list(dict.fromkeys([*earlier, *fitted])):
            origin["fitted"] = names
        self.changes |= {("calibration", key): value for key, value in origin.items()}
        if self.short:
            self.warnings.append(
                f"The recording is too short to trust the floors: it holds {self.windows:g} "
                f"independent windows. Record over {ENOUGH_WINDOWS * window:g} s, and better for days, "
                "so that all of normal operation is in it; or raise --factor."
            )
