"""The steps of a calibration, in the order in which each needs the one before."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from faultwave import FaultwaveError, Kernels
from faultwave.kernels.signals import Channel
from faultwave.recordings import ReadOptions
from kernels_offline.calibration.fit import Fitted
from kernels_offline.calibration.fit import fit as fit_values
from kernels_offline.calibration.healthy_run import HealthyRun
from kernels_offline.calibration.noise import level, noise
from kernels_offline.calibration.result import Calibration
from kernels_offline.calibration.rewrite import Changes, changed, plain_yaml, rewrite
from kernels_offline.calibration.stretch import Stretch, read_stretch
from kernels_offline.documents.expressions import read_parameters
from kernels_offline.documents.values import mapping, plain_copy, suggest
from kernels_offline.errors import ModelError
from kernels_offline.model.load import build_model, document_in, read_source
from kernels_offline.model.model import Model
from kernels_offline.synthesis.designer import design
from kernels_offline.synthesis.solvers.base import Progress
from kernels_offline.templates.expansion import physical_values

ENOUGH_WINDOWS = 10
_ELSEWHERE = 0.25  # of an offset: a mean this far from it is another operating point


@dataclass
class _Measurements:
    """What has been measured so far, and the changes to the model file that say so."""

    changes: Changes = field(default_factory=dict)
    channels: dict[str, dict[str, Any]] = field(default_factory=dict)
    estimates: dict[str, dict[str, Any]] = field(default_factory=dict)
    fitted: dict[str, Fitted] = field(default_factory=dict)
    seconds: float = 0.0
    windows: float = 0.0
    warnings: list[str] = field(default_factory=list)

    @property
    def short(self) -> bool:
        return self.windows < ENOUGH_WINDOWS


def calibrate(
    model: Model | str | os.PathLike[str] | Mapping[str, Any],
    recording: str | os.PathLike[str],
    *,
    factor: float = 2.0,
    fit: str | Sequence[str] = (),
    start: float = 0.0,
    end: float | None = None,
    options: ReadOptions | None = None,
    note: Callable[[str], object] | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Measure a model's noise, biases and floors on a recording with no fault in it. No file is written.

    `model` is a `Model`, or anything that `load_model` takes; in the second case a template's offsets may be
    left for the recording to give. Each floor is `factor` times the largest healthy error. `fit` names
    parameters or template values to tune. `start` and `end` choose a stretch, in seconds after the first
    sample. `options` and `note` are those of `read_recording`. `progress` is told of each step, in words.
    """
    content, name = (model.source, model.name) if isinstance(model, Model) else read_source(model)
    document, path = document_in(content), Path(recording)
    read = partial(read_stretch, path, start=start, end=end, options=options, note=note)
    names = [fit] if isinstance(fit, str) else fit
    found = _measure(document, read, factor, names, progress or (lambda _: None))
    original = content if isinstance(content, bytes) else plain_yaml(plain_copy(content)).encode()
    calibrated = build_model(changed(document, found.changes), name)
    return Calibration(
        model=replace(calibrated, source=rewrite(original, found.changes, "").encode()),
        channels=found.channels,
        estimates=found.estimates,
        fitted=found.fitted,
        seconds=found.seconds,
        windows=found.windows,
        short=found.short,
        warnings=found.warnings,
        _original=original,
        _changes=found.changes,
        _recording=path.absolute(),
    )


def _measure(
    document: Mapping[str, Any],
    read: Callable[[Sequence[Channel], float], Stretch],
    factor: float,
    names: Sequence[str],
    progress: Progress,
) -> _Measurements:
    """Measure the noise, fit the named values, and then measure the errors of the kernels that result."""
    if not (math.isfinite(factor) and factor >= 1):
        raise FaultwaveError(
            f"--factor must be 1 or more, not {factor:g}: the healthy recording itself would raise alarms."
        )
    model = _draft_model(document)
    tunable = {name: _tunable(document, name) for name in names}
    progress("Reading the recording")
    channels = [
        Channel(name=sensor.name, unit=sensor.unit, column=sensor.column) for sensor in model.channels
    ]
    recording, result = read(channels, model.design.step), _Measurements()
    _measure_channels(document, model, recording, result)

    def run(values: Mapping[str, float]) -> HealthyRun:
        progress("Designing and replaying" + "".join(f", {name} = {x:.5g}" for name, x in values.items()))
        trial = {tunable[name][0]: value for name, value in values.items()}
        return HealthyRun.of(design(build_model(changed(document, result.changes | trial))), recording.blocks)

    if tunable:
        deviations = np.array([channel["std"] for channel in result.channels.values()])
        result.fitted = fit_values({name: guess for name, (_, guess) in tunable.items()}, run, deviations)
        _record_fit({name: path for name, (path, _) in tunable.items()}, result)
    healthy = run({})
    _measure_estimates(model, healthy, factor, result)
    _record_origin(document, recording.name, healthy.kernels, factor, result)
    return result


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _draft_model(document: Mapping[str, Any]) -> Model:
    """The model, with a stand-in for each offset that its template needs and the recording will give."""
    stand_ins: Changes = {}
    while True:
        try:
            return build_model(changed(document, stand_ins))
        except ModelError as error:
            path = tuple(error.key.split("."))
            if path[::2] != ("channels", "offset") or _has_offset(document, path[1]):
                raise
            # Not 0, as a plant at rest may have fewer estimates; but smaller while the template objects.
            stand_ins[path] = stand_ins.get(path, 1e4) / 10
            if stand_ins[path] < 1e-12:
                raise


def _has_offset(document: Mapping[str, Any], name: str) -> bool:
    channel = mapping(document.get("channels"), "channels").get(name)
    return mapping(channel, f"channels.{name}").get("offset") is not None


def _tunable(document: Mapping[str, Any], name: str) -> tuple[tuple[str, ...], float]:
    """Where the value stands in the file, and what it is now."""
    known = {
        key: ((str(document["template"]).strip(), key), x) for key, x in physical_values(document).items()
    }
    known |= {key: (("parameters", key), x) for key, x in read_parameters(document.get("parameters")).items()}
    if name not in known:
        cure = suggest(name, known) if known else "name it under `parameters`, and use it in the plant"
        raise FaultwaveError(f"--fit: the model has no parameter or template value {name!r}; {cure}")
    if not known[name][1]:
        raise FaultwaveError(f"--fit: {name} is 0, which tells nothing of its size. Give it a rough value.")
    return known[name]


def _measure_channels(
    document: Mapping[str, Any], model: Model, recording: Stretch, result: _Measurements
) -> None:
    for sensor, readings in zip(model.channels, recording.readings.T, strict=True):
        low, high = sensor.range or (-math.inf, math.inf)
        good = np.isfinite(readings) & (readings >= low) & (readings <= high)
        if np.count_nonzero(good) < 2:
            raise FaultwaveError(
                f"The recording has fewer than two usable values of {sensor.name}. "
                "Check its column, and its `range` if it has one."
            )
        offset, std = sensor.offset, _rounded(noise(recording.times[good], readings[good]), 3)
        mean = _rounded(level(readings[good]), 8)
        if document.get("template") and not _has_offset(document, sensor.name):
            offset = result.changes["channels", sensor.name, "offset"] = mean
        elif document.get("template") and abs(mean - offset) > max(
            _ELSEWHERE * abs(offset), 3 * readings[good].std()
        ):
            result.warnings.append(
                f"{sensor.name} averages {mean:.4g}, but the model is linearised about {offset:.4g}. "
                "Check its unit, or remove its `offset` to take the recording's mean."
            )
        if not std:
            std = sensor.std or _rounded(1e-6 * (abs(readings[good][0]) or 1), 3)
            result.warnings.append(
                f"{sensor.name} never changes, so its noise cannot be measured and is taken as {std:g}. "
                "Check that the sensor works."
            )
        result.changes["channels", sensor.name, "std"] = std
        result.channels[sensor.name] = {"unit": sensor.unit, "offset": offset, "std": std}


def _record_fit(paths: Mapping[str, tuple[str, ...]], result: _Measurements) -> None:
    for name, fitted in result.fitted.items():
        if fitted.relative_error is None:
            result.warnings.append(
                f"The recording does not determine {name}, so it stays at {fitted.guess:g}. That takes a "
                "longer recording, one in which the plant moves more, or fewer values fitted at once."
            )
        elif fitted.value != fitted.guess:
            value = result.changes[paths[name]] = _rounded(fitted.value, 5)
            result.fitted[name] = Fitted(fitted.guess, value, fitted.relative_error)


def _measure_estimates(model: Model, healthy: HealthyRun, factor: float, result: _Measurements) -> None:
    kernels, faults = healthy.kernels, {fault.name for fault in model.faults}
    for estimate, values in zip(kernels.estimates, (healthy.estimates + kernels.bias).T, strict=True):
        # The bias keeps as many digits as it takes to be exact beside the error that is left.
        spread = float(np.ptp(values))
        bias = round(float(values.mean()), 4 - math.floor(math.log10(spread))) if spread else float(values[0])
        largest = _rounded(float(np.abs(values - bias).max()), 4)
        floor = _rounded(factor * largest * (1.001 if factor < 1.001 else 1), 5)
        section = "faults" if estimate.name in faults else "combinations"
        result.changes[section, estimate.name, "bias"] = bias
        result.changes[section, estimate.name, "floor"] = floor
        result.estimates[estimate.name] = {
            "unit": estimate.unit,
            "bias": bias,
            "largest_error": largest,
            "floor": floor,
            "threshold": max(floor, estimate.bounded + estimate.noise),
            "empirical": floor > estimate.bounded + estimate.noise,
        }
    result.windows = round(healthy.windows, 1)
    result.seconds = _rounded(healthy.windows * kernels.window, 6)
    result.warnings += healthy.suspicions()


def _record_origin(
    document: Mapping[str, Any], name: str, kernels: Kernels, factor: float, result: _Measurements
) -> None:
    origin = {"recording": name, "seconds": result.seconds, "factor": factor, "short": result.short}
    # Values that an earlier calibration fitted are still fitted ones.
    earlier = mapping(document.get("calibration"), "calibration").get("fitted") or []
    now = [name for name, fitted in result.fitted.items() if fitted.relative_error is not None]
    if fitted := list(dict.fromkeys([*earlier, *now])):
        origin["fitted"] = fitted
    result.changes |= {("calibration", key): value for key, value in origin.items()}
    if result.short:
        result.warnings.append(
            f"The recording is too short to trust the floors: it holds {result.windows:g} "
            f"independent windows. Record over {ENOUGH_WINDOWS * kernels.window:g} s, and better for days, "
            "so that all of normal operation is in it; or raise --factor."
        )
