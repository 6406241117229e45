"""The `pipeline` and `tolerances` of a model for the marching estimator."""

import math
from collections.abc import Mapping
from typing import Any

from faultwave.kernels.pipe import MOST_SECTIONS, RELATIVE, UNCERTAIN, Pipe, Section
from kernels_offline.documents.expressions import Parameters, not_negative, number
from kernels_offline.documents.values import child, mapping, section, sequence
from kernels_offline.errors import ModelError
from kernels_offline.model.sections.tolerances import read_tolerance
from kernels_offline.templates.base import Value, read_value
from kernels_offline.templates.pipeline import TEMPLATE, check_size

OF_SECTION = ("length", "diameter", "wave_speed", "friction")
VALUES = {name: value for name, value in TEMPLATE.values.items() if isinstance(value, Value)} | {
    "rated_flow": Value("m3/s"),
    "friction_exponent": Value("", default=0.125, check=not_negative),
    "impedance_factor": Value("", default=1.0),
    "outlet_gain": Value("", default=0.0, check=number),
    "outlet_zero": Value("m3/s", default=0.0, check=number),
    "common_zero": Value("m3/s", default=0.0, check=number),
    "inlet_lag": Value("s", default=0.0, check=number),
    "outlet_lag": Value("s", default=0.0, check=number),
    "outlet_head_gain": Value("", default=0.0, check=number),
    "outlet_head_lag": Value("s", default=0.0, check=number),
}
# What an engineer calls each of the uncertain values.
LABELS = {
    "wave_speed": "Wave speed",
    "friction": "Darcy friction factor",
    "friction_exponent": "Fall of friction with flow",
    "impedance_factor": "Surge over Joukowsky's",
    "elevation": "Outlet's height above inlet",
    "outlet_gain": "Flow meters' gain mismatch",
    "outlet_zero": "Flow meters' difference",
    "common_zero": "Flow meters' shared zero",
    "inlet_lag": "Inlet flow meter's lag",
    "outlet_lag": "Outlet flow meter's lag",
    "outlet_head_gain": "Gauges' gain mismatch",
    "outlet_head_lag": "Outlet gauge's lag",
}
_DENSITIES = (200.0, 5000.0)  # kg/m³: from below any liquefied gas to above any slurry
_WAVE_SPEEDS = (20.0, 6000.0)  # m/s: from a soft hose to the pipe's own steel
_LIMITS = {"friction_exponent": 1.0, "outlet_gain": 0.5, "outlet_head_gain": 0.5}
ELEVATION_LEFT_OUT = 1000.0  # m: its tolerance


def read_values(given: object, parameters: Parameters) -> tuple[dict[str, float], tuple[Section, ...]]:
    """Return those values of `pipeline` that are given, in SI, and its sections."""
    entries = section(given, "pipeline", [*VALUES, "sections"])
    values = {
        name: read_value(item, child("pipeline", name), VALUES[name], parameters)
        for name, item in entries.items()
        if name != "sections"
    }
    if "sections" in entries:
        sections = _read_sections(entries["sections"], values, parameters)
    else:
        section(given, "pipeline", [*VALUES, "sections"], OF_SECTION)
        sections = (_checked_section(values, "pipeline"),)
    if not _DENSITIES[0] < (density := values.get("density", 1000.0)) < _DENSITIES[1]:
        raise ModelError(
            f"no liquid in a pipeline has a density of {density:g} kg/m3; give it in kg/m3, as water's "
            "1000, or with its unit, as in '0.84 g/cm3'",
            "pipeline.density",
        )
    for name, most in _LIMITS.items():
        if abs(values.get(name, 0)) > most:
            raise ModelError(f"it cannot be beyond {most:g}, but found {values[name]:g}", f"pipeline.{name}")
    return values, sections


def _read_sections(given: object, values: Mapping[str, float], parameters: Parameters) -> tuple[Section, ...]:
    """A section takes the bore, wave speed or friction that it leaves out from the pipeline's own."""
    shared = {name: values[name] for name in OF_SECTION[1:] if name in values}
    items, sections = sequence(given, "pipeline.sections"), []
    if not 0 < len(items) <= MOST_SECTIONS:
        raise ModelError(
            f"give 1 to {MOST_SECTIONS} sections, from the inlet to the outlet", "pipeline.sections"
        )
    for index, item in enumerate(items):
        key = f"pipeline.sections[{index}]"
        entries = section(item, key, OF_SECTION, [name for name in OF_SECTION if name not in shared])
        own = {name: read_value(x, child(key, name), VALUES[name], parameters) for name, x in entries.items()}
        sections.append(_checked_section(shared | own, key))
    total = sum(each.length for each in sections)
    if not math.isclose(values.get("length", total), total, rel_tol=1e-3):
        raise ModelError(
            f"it is {values['length']:g} m, but the sections add up to {total:g} m; correct it or remove it",
            "pipeline.length",
        )
    return tuple(sections)


def _checked_section(values: Mapping[str, float], key: str) -> Section:
    check_size(values, key)
    if not _WAVE_SPEEDS[0] < values["wave_speed"] < _WAVE_SPEEDS[1]:
        raise ModelError(
            f"no pressure wave in a pipe travels at {values['wave_speed']:g} m/s; most take 300 to 1400 m/s",
            child(key, "wave_speed"),
        )
    if values["friction"] > 100:
        raise ModelError("give Darcy's friction factor, which is about 0.02", child(key, "friction"))
    return Section(**{name: values[name] for name in OF_SECTION})


def mean_value(pipe: Pipe, name: str) -> float:
    """Return one of the uncertain values. Wave speed and friction are means over the sections."""
    if name == "wave_speed":
        return pipe.length / pipe.travel_time
    if name == "friction":
        return sum(each.friction * each.length for each in pipe.sections) / pipe.length
    return float(getattr(pipe, name))


def plant_unit(name: str, flow_unit: str, flow_scale: float) -> tuple[str, float]:
    """Return the unit in which an engineer would give an uncertain value, and that unit's size in SI."""
    if name.endswith("_zero"):
        return flow_unit, flow_scale
    return ("%", 0.01) if name.endswith("_gain") else (VALUES[name].unit, 1.0)


def data_sheet_tolerances(pipe: Pipe, has_elevation: bool) -> dict[str, float]:
    """Return how far each value may be out if it comes from a data sheet."""
    return {
        "wave_speed": 0.1,
        "friction": 0.1,
        "friction_exponent": 0.125,
        "impedance_factor": 0.03,
        "elevation": 10.0 if has_elevation else ELEVATION_LEFT_OUT,
        "outlet_gain": 0.005,
        "outlet_zero": 0.01 * pipe.rated_flow,
        "common_zero": 0.002 * pipe.rated_flow,
        "inlet_lag": 1.5,
        "outlet_lag": 1.5,
        "outlet_head_gain": 0.005,
        "outlet_head_lag": 0.2,
    }


def read_tolerances(given: Any, pipe: Pipe, parameters: Parameters) -> dict[str, float]:
    """Return the tolerances that are given for the uncertain values themselves, as `Marching` takes them."""
    tolerances = {}
    for name, item in mapping(given, "tolerances").items():
        if name not in UNCERTAIN or item is None:
            continue
        key, value = child("tolerances", name), mean_value(pipe, name)
        # A meter's errors are customarily percentages of its reading or its range.
        whole = 1.0 if name.endswith("_gain") else pipe.rated_flow if name.endswith("_zero") else value
        amount = read_tolerance(item, key, VALUES[name].unit, whole, parameters)
        if name in (*RELATIVE, "impedance_factor") and amount and amount >= value:
            raise ModelError(f"it would let {name} be 0 or less; give less than 100%", key)
        tolerances[name] = amount / value if name in RELATIVE and amount else amount
    return tolerances
