"""Which of the fitted values the recording determines, and how they are written into the model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from faultwave import FaultwaveError
from faultwave.estimators.marching.reaches import Profile
from faultwave.kernels.pipe import RELATIVE, Pipe
from kernels_offline.calibration.marching.fit import Fit
from kernels_offline.calibration.measurements import Measurements
from kernels_offline.calibration.result import Fitted
from kernels_offline.documents.values import plain_copy
from kernels_offline.model.model import MarchingModel
from kernels_offline.model.sections.pipe import data_sheet_tolerances, mean_value, plant_unit
from kernels_offline.rounding import rounded

_ERRORS_IN_TOLERANCE = 3.5
_NARROWED = 0.8  # a value is determined if its new tolerance is below this share of the old
_NARROWEST = 0.05  # of a data sheet's tolerance, since the equations are not exact either
_UNRESOLVED = 0.15  # of a step: the least tolerance of a lag, for what happens between two samples
_GAIN_SHARE = 0.7  # of the meters' difference at one flow, which is more often an error of gain than of zero
_SUSPECT_IMPEDANCE, _IMPOSSIBLE_IMPEDANCE, _SUSPECT_FRICTION = 1.1, 1.6, 2.0
_NO_FRICTION = 0.02  # of the stated one: the fit goes this low only if it would rather go below 0
_WIDEST_SHARE = 0.9  # the tolerance of a value that must stay positive


@dataclass(frozen=True)
class Finding:
    """What becomes of one value: its change as `Pipe.moved` takes it, and its tolerance."""

    change: float
    tolerance: float
    determined: bool


def priors_of(model: MarchingModel) -> dict[str, float]:
    """Return the tolerances to fit with. One that an earlier calibration narrowed is opened again."""
    wide = data_sheet_tolerances(model.pipe, "elevation" in model.given)
    earlier = model.calibration.get("fitted", ())
    priors = {name: max(x, wide[name]) if name in earlier else x for name, x in model.tolerances.items()}
    if not mean_value(model.pipe, "friction"):
        priors |= {"friction": 0.0, "friction_exponent": 0.0}
    return {name: tolerance for name, tolerance in priors.items() if tolerance}


def findings_of(
    model: MarchingModel, priors: Mapping[str, float], fit: Fit, warnings: list[str]
) -> dict[str, Finding]:
    """Keep the value and the tolerance of whatever the recording does not determine."""
    sheet, findings = data_sheet_tolerances(model.pipe, True), {}
    # The elevation is told from the friction's loss of head, so it is known no better than that.
    sheet["elevation"] += sheet["friction"] * Profile(model.pipe).resistance[0, -2] * model.pipe.rated_flow**2
    _check_plausible(model, fit, warnings)
    for name, prior in priors.items():
        change, base = fit.changes[name], 1 + fit.changes[name] if name in RELATIVE else 1
        tolerance = _ERRORS_IN_TOLERANCE * fit.errors[name]
        if tolerance < _NARROWED * (
            sheet[name] if name == "elevation" and name not in model.given else prior
        ):
            least = 0 if name == "outlet_zero" else min(prior, _NARROWEST * sheet[name])
            if name in ("inlet_lag", "outlet_lag"):
                least = max(least, min(prior, _UNRESOLVED * model.step))
            most = _WIDEST_SHARE if name in RELATIVE else math.inf
            findings[name] = Finding(change, min(max(tolerance / base, least), most), True)
        elif abs(change) > prior:
            findings[name] = Finding(
                0.0,
                min(1.25 * abs(change), _WIDEST_SHARE if name in (*RELATIVE, "impedance_factor") else 1e6),
                False,
            )
            warnings.append(
                f"The recording does not determine {name}, but does not fit its present value either, so its "
                "tolerance is widened. Check it, and the elevation, the diameter and the density."
            )
        else:
            findings[name] = Finding(0.0, model.tolerances[name], False)
    _share_meter_error(model, findings)
    return findings


def _share_meter_error(model: MarchingModel, findings: dict[str, Finding]) -> None:
    """At one flow, nothing tells a difference of gain from one of zero, so the gain is given most of it.

    What is then left to be wrong at another flow is the rest of that difference, and the meters' own zeros.
    """
    zero, gain, pipe = findings.get("outlet_zero"), findings.get("outlet_gain"), model.pipe
    running = abs(pipe.reference_flow) > pipe.rated_flow / 5
    if zero and gain and running and not gain.determined and "outlet_gain" not in model.given:
        difference = (pipe.outlet_zero + zero.change) / pipe.reference_flow
        tolerance = gain.tolerance / 2 + (1 - _GAIN_SHARE) * abs(difference)
        findings["outlet_gain"] = Finding(_GAIN_SHARE * difference, tolerance, False)


def _check_plausible(model: MarchingModel, fit: Fit, warnings: list[str]) -> None:
    if (friction := 1 + fit.changes.get("friction", 0.0)) < _NO_FRICTION:
        raise FaultwaveError(
            "The head does not fall in the direction of the flow, as friction would make it. Check that H_in "
            "and H_out are not swapped, that both flows are positive from the inlet towards the outlet, and "
            "the sign of pipeline.elevation."
        )
    impedance = model.pipe.impedance_factor + fit.changes.get("impedance_factor", 0.0)
    if (off := max(impedance, 1 / impedance)) > _SUSPECT_IMPEDANCE:
        problem = (
            f"A change of flow moves the head {impedance:.2f} times as much as this pipe and liquid allow. "
            f"Check pipeline.density, which is {model.density:g} kg/m3, the diameter and the channels' units."
        )
        if off > _IMPOSSIBLE_IMPEDANCE:
            raise FaultwaveError(problem)
        warnings.append(problem)
    if max(friction, 1 / friction) > _SUSPECT_FRICTION:
        warnings.append(
            f"The line loses {friction:.2g} times the head that its friction explains. Check the elevation, "
            "the diameter and the density, that the factor is Darcy's, and the columns of H_in and H_out."
        )


def record_values(
    document: Mapping[str, Any], model: MarchingModel, findings: Mapping[str, Finding], result: Measurements
) -> None:
    """Note each value and its tolerance in plant units, and write those that have changed."""
    pipe = model.pipe.moved({name: each.change for name, each in findings.items()})
    for name, finding in findings.items():
        was, value = mean_value(model.pipe, name), rounded(mean_value(pipe, name), 5)
        tolerance = finding.tolerance * (value if name in RELATIVE else 1)
        unit, size = plant_unit(name, model.sensor("Q_out").unit, model.scales["Q_out"])
        result.values[name] = {
            "unit": unit,
            "was": was / size,
            "value": value / size if finding.change else was / size,
            "tolerance": rounded(tolerance / size, 2),
            "determined": finding.determined,
        }
        if name in ("wave_speed", "friction", "elevation"):
            error = tolerance / _ERRORS_IN_TOLERANCE / abs(value) if finding.determined and value else None
            result.fitted[name] = Fitted(was, value if finding.determined else was, error)
        if finding.change and not (name in RELATIVE and "sections" in document["pipeline"]):
            result.changes["pipeline", name] = value
        if finding.tolerance != model.tolerances[name]:
            percent = f"{rounded(100 * finding.tolerance, 2):g}%"
            result.changes["tolerances", name] = (
                percent if name in RELATIVE else rounded(finding.tolerance, 2)
            )
    if "sections" in document["pipeline"]:
        moved = [name for name in RELATIVE if name in findings and findings[name].change]
        _record_sections(document, pipe, moved, result)


def _record_sections(document: Mapping[str, Any], pipe: Pipe, moved: list[str], result: Measurements) -> None:
    """Write each value where it was given: in its section, or in the pipeline for those that lack it."""
    sections = plain_copy(document["pipeline"]["sections"])
    for given, each in zip(sections, pipe.sections, strict=True):
        for name in moved:
            if name in given:
                given[name] = rounded(getattr(each, name), 5)
                result.changes["pipeline", "sections"] = sections
            else:
                result.changes["pipeline", name] = rounded(getattr(each, name), 5)
