"""The steps of a calibration for the FIR estimator, in the order in which each needs the one before."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from faultwave import FaultwaveError
from kernels_offline.calibration.linear.fit import fit as fit_values
from kernels_offline.calibration.linear.healthy_run import HealthyRun
from kernels_offline.calibration.linear.operating_point import flow_objection, is_pipeline
from kernels_offline.calibration.measurements import Measurements, Reader
from kernels_offline.calibration.noise import level
from kernels_offline.calibration.progress import Steps
from kernels_offline.calibration.rewrite import Changes, changed
from kernels_offline.calibration.stretch import Stretch
from kernels_offline.documents.expressions import read_parameters
from kernels_offline.documents.values import mapping, suggest
from kernels_offline.errors import ModelError
from kernels_offline.model.load import build_model, named_value
from kernels_offline.model.model import LinearModel
from kernels_offline.rounding import rounded
from kernels_offline.synthesis.designer import design
from kernels_offline.templates.expansion import physical_values

_ELSEWHERE = 0.25  # of an offset: a mean this far from it is another operating point


def measure_linear(
    document: Mapping[str, Any],
    read: Reader,
    factor: float,
    names: Sequence[str],
    progress: Steps,
) -> Measurements:
    """Measure the noise, fit the named values, and then measure the errors of the kernels that result."""
    model = _draft_model(document)
    tunable = {name: _tunable(document, name) for name in names}
    paths: dict[str, tuple[str, ...]]
    paths = {name: (named_value(model, name).section, name) for name in model.tolerances}
    paths |= {name: path for name, (path, _) in tunable.items()}
    result = Measurements()
    recording = result.read(read, document, model.channels, model.design.step, model.design.window)
    _measure_channels(document, model, recording, result)

    def run(values: Mapping[str, float]) -> HealthyRun:
        progress("Designing and replaying" + "".join(f", {name} = {x:.5g}" for name, x in values.items()))
        trial: Changes = {paths[name]: value for name, value in values.items()}
        if values:  # a fit needs only the estimates, and may be what makes the tolerances narrow enough
            trial["tolerances",] = None
        return HealthyRun.of(design(build_model(changed(document, result.changes | trial))), recording.blocks)

    if tunable:
        deviations = np.array([channel["std"] for channel in result.channels.values()])
        guesses = {name: guess for name, (_, guess) in tunable.items()}
        uncertain = {name: (named_value(model, name).value, x) for name, x in model.tolerances.items()}
        objection = partial(flow_objection, document, recording, result)
        result.fitted = fit_values(guesses, run, deviations, objection, uncertain)
        _record_fit(document, paths, result)
        _record_tolerances(model.tolerances, result)
    healthy = run({})
    _measure_estimates(model, healthy, factor, result)
    determined = [name for name, fitted in result.fitted.items() if fitted.relative_error is not None]
    result.record_origin(document, recording.name, healthy.kernels.window, factor, determined)
    return result


def _draft_model(document: Mapping[str, Any]) -> LinearModel:
    """The model, with a stand-in for each offset that its template needs and the recording will give."""
    stand_ins: Changes = {}
    while True:
        try:
            return build_model(changed(document, stand_ins)).as_linear("`calibrate`")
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
    document: Mapping[str, Any], model: LinearModel, recording: Stretch, result: Measurements
) -> None:
    for sensor, readings in zip(model.channels, recording.readings.T, strict=True):
        usable = result.measure_noise(sensor, recording.times, readings)
        mean, offset = rounded(level(usable), 8), sensor.offset
        if document.get("template") and not _has_offset(document, sensor.name):
            result.record_offset(sensor.name, mean)
        elif document.get("template") and abs(mean - offset) > max(
            _ELSEWHERE * abs(offset), 3 * usable.std()
        ):
            result.warnings.append(
                f"{sensor.name} averages {mean:.4g}, but the model is linearised about {offset:.4g}. "
                "Check its unit, or remove its `offset` to take the recording's mean."
            )


def _record_fit(
    document: Mapping[str, Any], paths: Mapping[str, tuple[str, ...]], result: Measurements
) -> None:
    cure = (
        "Check the model's other values, or choose a stretch at one operating point with --start and --end."
    )
    if is_pipeline(document):
        cure = (
            "Use `design.estimator: marching`, which holds at any flow, or choose a stretch near the offsets "
            "with --start and --end."
        )
    for name, fitted in result.fitted.items():
        if fitted.doubt:
            result.warnings.append(
                f"The recording does not determine {name}, so it stays at {fitted.guess:g}: "
                f"{fitted.doubt}. {cure}"
            )
        elif fitted.relative_error is None:
            result.warnings.append(
                f"The recording does not determine {name}, so it stays at {fitted.guess:g}. That takes a "
                "longer recording, one in which the plant moves more, or fewer values fitted at once."
            )
        elif fitted.value != fitted.guess:
            value = result.changes[paths[name]] = rounded(fitted.value, 5)
            result.fitted[name] = replace(fitted, value=value)


def _record_tolerances(before: Mapping[str, float], result: Measurements) -> None:
    for name, fitted in result.fitted.items():
        if fitted.tolerance is not None:
            share = 100 * fitted.tolerance / abs(fitted.value)
            digit = 10.0 ** (math.floor(math.log10(share)) - 1)
            percent = rounded(math.ceil(share / digit) * digit, 2)
            result.changes["tolerances", name] = f"{percent:g}%"
            result.fitted[name] = replace(fitted, tolerance=percent / 100 * abs(fitted.value))
            if abs(fitted.value - fitted.guess) > before[name] + fitted.tolerance:
                result.warnings.append(
                    f"The recording gives {name} = {fitted.value:g}, which is outside its tolerance of "
                    f"{before[name]:g} about {fitted.guess:g}. Check the other values too."
                )
        elif name in before and fitted.relative_error is not None:
            result.warnings.append(
                f"The recording does not narrow the tolerance of {name}, so it stays at {fitted.guess:g} "
                f"± {before[name]:g}. Fit the other uncertain values with it, or record more movement."
            )


def _measure_estimates(model: LinearModel, healthy: HealthyRun, factor: float, result: Measurements) -> None:
    kernels, faults = healthy.kernels, {fault.name for fault in model.faults}
    for index, estimate in enumerate(kernels.estimates):
        values, unexplained = (
            x[:, index] + kernels.bias[index] for x in (healthy.estimates, healthy.unexplained)
        )
        # The bias keeps as many digits as it takes to be exact beside the error that is left.
        spread = float(np.ptp(values))
        mean = float(unexplained.mean())
        bias = round(mean, 4 - math.floor(math.log10(spread))) if spread else float(values[0])
        # The allowance is added to the floor, so the floor need not cover it again. But it is no less than
        # the usual error that the tolerances do not explain, which will be there when the plant is quiet.
        beyond = np.abs(values - bias) - healthy.allowances[:, index]
        largest = rounded(float(max(beyond.max(), np.median(np.abs(unexplained - bias)))), 4)
        floor = rounded(factor * largest * (1.001 if factor < 1.001 else 1), 5)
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
    result.seconds = rounded(healthy.windows * kernels.window, 6)
    result.warnings += healthy.suspicions()
