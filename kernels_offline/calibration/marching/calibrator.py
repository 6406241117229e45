"""The steps of a pipeline's calibration, in the order in which each needs the one before."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from faultwave.estimators.marching.plan import Plan
from faultwave.kernels.pipe import CHANNELS, UNCERTAIN
from kernels_offline.calibration.marching.fit import fit_pipe
from kernels_offline.calibration.marching.floors import HealthyFlow, HealthyWindow, floors_for, smallest_leaks
from kernels_offline.calibration.marching.readings import unbroken_readings, usual_state
from kernels_offline.calibration.marching.values import Finding, findings_of, priors_of, record_values
from kernels_offline.calibration.measurements import Measurements, Reader
from kernels_offline.calibration.progress import Steps
from kernels_offline.calibration.rewrite import changed
from kernels_offline.documents.values import suggest
from kernels_offline.model.marching import build_marching_model
from kernels_offline.model.model import MarchingModel
from kernels_offline.rounding import rounded
from kernels_offline.synthesis.marching import design_marching, settings_of, window_thresholds

# The fitted tolerances are tried at these multiples, and the widest is taken that costs next to nothing.
_WIDENINGS, _NEXT_TO_NOTHING = (1.0, 2.0, 4.0), 1.05
_UNHEALTHY = 3.0  # times the threshold for noise, in steady flow


def measure_pipeline(
    document: Mapping[str, Any], read: Reader, factor: float, names: Sequence[str], progress: Steps
) -> Measurements:
    """Measure the noise, fit all that the recording determines, and then set the floors.

    `names` add nothing.
    """
    for name in set(names).difference(UNCERTAIN):
        raise FaultwaveError(f"--fit: marching has no value {name!r} to fit; {suggest(name, UNCERTAIN)}")
    result = Measurements()

    def model_so_far() -> MarchingModel:
        return build_marching_model(changed(document, result.changes), "model")

    model = model_so_far()
    recording = result.read(
        read, document, model.channels, model.step, model.windows[0] + model.pipe.travel_time
    )
    for sensor, readings in zip(model.channels, recording.readings.T, strict=True):
        result.measure_noise(sensor, recording.times, readings)
    # The length of an interval follows the wave speed, so the readings are averaged again after the fit.
    stretches = unbroken_readings(design_marching(model), _plan(model), recording.blocks)
    _record_usual_state(model, list(stretches.values()), result)

    model = model_so_far()
    priors = priors_of(model)
    fit = fit_pipe(
        _plan(model), list(stretches.values()), priors, partial(progress, "Fitting the pipe's values")
    )
    findings = findings_of(model, priors, fit, result.warnings)
    record_values(document, model, findings, result)

    progress("Measuring the floors")
    fitted = model_so_far()
    plan = _plan(fitted)
    flow = HealthyFlow(plan, unbroken_readings(design_marching(fitted), plan, recording.blocks))
    noise = np.array([each.noise for each in window_thresholds(fitted)]) * model.scales["Q_in"]
    findings, windows, floors = _widened(flow, plan, findings, priors, noise, factor)
    record_values(document, model, findings, result)
    result.changes["design", "floors"] = {
        f"{window:g} s": rounded(floor / model.scales["Q_in"], 3)
        for window, floor in zip(model.windows, floors.tolist(), strict=True)
    }
    _report(model_so_far(), plan, windows, result)
    determined = [name for name, each in findings.items() if each.determined]
    result.record_origin(document, recording.name, model.windows[-1], factor, determined)
    return result


def _plan(model: MarchingModel) -> Plan:
    return Plan(settings_of(model), model.step)


def _record_usual_state(model: MarchingModel, stretches: Sequence[Floats], result: Measurements) -> None:
    """The meters' errors and the friction are stated for this state. Where they already are, it stays."""
    area = min(each.area for each in model.pipe.sections)
    usual, rated = usual_state(np.concatenate(stretches, axis=1), area)
    if not model.given & {"outlet_gain", "outlet_head_gain"}:
        for name, value in zip(CHANNELS, usual.tolist(), strict=True):
            result.record_offset(name, rounded(value / model.scales[name], 5))
    if "rated_flow" not in model.given:
        result.changes["pipeline", "rated_flow"] = rounded(rated or model.pipe.rated_flow, 4)


def _widened(
    flow: HealthyFlow,
    plan: Plan,
    findings: Mapping[str, Finding],
    priors: Mapping[str, float],
    noise: Floats,
    factor: float,
) -> tuple[dict[str, Finding], list[HealthyWindow], Floats]:
    """Errors in transients are better left to the tolerances than to the floors, which hold at all times."""
    chosen, lowest = None, np.inf
    for widening in _WIDENINGS:
        factors = {
            name: max(1.0, min(widening, priors[name] / each.tolerance))
            for name, each in findings.items()
            if each.determined and name != "outlet_zero"
        }
        windows = flow.windows(factors)
        floors = floors_for(windows, plan.lengths, noise, factor)
        steady = np.maximum(floors, noise)
        cost = np.exp(
            np.mean(
                [
                    np.log(x + w.allowances).mean()
                    for x, w in zip(steady, windows, strict=True)
                    if len(w.means)
                ]
            )
        )
        if cost <= _NEXT_TO_NOTHING * lowest:
            chosen = factors, windows, floors
        lowest = min(lowest, cost)
    assert chosen
    factors, windows, floors = chosen
    return (
        {name: replace(x, tolerance=x.tolerance * factors.get(name, 1)) for name, x in findings.items()},
        windows,
        floors,
    )


def _report(model: MarchingModel, plan: Plan, windows: Sequence[HealthyWindow], result: Measurements) -> None:
    parts, unit, rated = window_thresholds(model), model.scales["Q_in"], model.pipe.rated_flow
    steady, transient = smallest_leaks(windows, np.array([each.threshold for each in parts]) * unit)
    for window, usual, worst in zip(model.windows, steady.tolist(), transient.tolist(), strict=True):
        result.sensitivity.append(
            {
                "window": window,
                # A leak at an end shows in full only when its wave has crossed the pipe.
                "seconds": rounded(window + 2 * plan.march.margin * plan.interval, 3),
                "steady": rounded(usual / unit, 3),
                "transient": rounded(worst / unit, 3),
                "steady_share": rounded(usual / rated, 3),
                "transient_share": rounded(worst / rated, 3),
            }
        )
    seen, longest = [each for each in windows if len(each.means)], parts[-1]
    result.estimates["leak"] = {
        "unit": model.sensor("Q_in").unit,
        "bias": 0.0,
        "largest_error": rounded(float(np.abs(seen[-1].means).max()) / unit, 4),
        "floor": longest.floor,
        "threshold": longest.threshold,
        "empirical": longest.floor > longest.bounded + longest.noise,
    }
    result.seconds = rounded((len(seen[0].means) + plan.lengths[0] - 1) * plan.interval, 6)
    result.windows = round(result.seconds / model.windows[-1], 1)
    for window in model.windows[len(seen) :]:
        result.warnings.append(
            f"The window of {window:g} s is longer than the recording, so its threshold comes from the noise "
            "alone. A slow drift of the meters could cross it."
        )
    _check_healthy(model, windows[0], parts[0].bounded + parts[0].noise, result)


def _check_healthy(model: MarchingModel, window: HealthyWindow, noise: float, result: Measurements) -> None:
    """An error that neither noise nor a transient explains may be a leak, which would count as normal."""
    unit = model.scales["Q_in"]
    worst = int(np.argmax(np.abs(window.means) - _UNHEALTHY * window.allowances))
    if abs(window.means[worst]) > _UNHEALTHY * window.allowances[worst] + 1.5 * noise * unit:
        result.warnings.append(
            f"The recording does not look healthy: the flows differ by {window.means[worst] / unit:.3g} "
            f"{model.sensor('Q_in').unit} about {window.times[worst]:.6g} s into it. A leak of that size now "
            "counts as normal. Choose a stretch with --start and --end, or give spiky channels a `jump`."
        )
