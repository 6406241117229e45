"""Builds the model of a pipeline whose `design.estimator` is `marching`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from faultwave import FaultwaveError
from faultwave.kernels.pipe import CHANNELS, MOST_WINDOWS, Pipe, samples_per_interval
from kernels_offline.documents.expressions import Parameters, not_negative, positive, read_parameters
from kernels_offline.documents.values import Reader, child, mapping, plain, read, section, suggest, text
from kernels_offline.errors import ModelError
from kernels_offline.model.model import MarchingModel, Quantity, Sensor
from kernels_offline.model.sections.channels import read_channels
from kernels_offline.model.sections.derived import ALARM_READERS
from kernels_offline.model.sections.pipe import VALUES, data_sheet_tolerances, read_tolerances, read_values
from kernels_offline.model.sections.settings import read_alarms, read_calibration
from kernels_offline.rounding import round_up
from kernels_offline.templates.base import Channels
from kernels_offline.templates.expansion import TEMPLATES
from kernels_offline.templates.pipeline import STILL, TEMPLATE, channel_scales, steady_speed
from kernels_offline.templates.quantities import in_units

_SECTIONS = (
    "format", "name", "parameters", "template", "pipeline", "channels", "tolerances", "combinations",
    "design", "alarms", "calibration",
)  # fmt: skip
_LINEAR_ONLY = ("plant", "inputs", "outputs", "faults", "disturbances", "ratios")
_USUAL_SPEED = 1.0  # m/s: stands for the rated flow until something tells it


def build_marching_model(document: Mapping[str, Any], default_name: str) -> MarchingModel:
    """Check every section of the document."""
    _refuse_linear_keys(document)
    given = section(document, "", _SECTIONS, required=["pipeline"])
    parameters = read_parameters(given.get("parameters"))
    values, sections = read_values(given["pipeline"], parameters)
    defaults = {name: value.default for name, value in VALUES.items() if value.default is not None}
    physical = defaults | values
    channels = _read_channels(document, parameters)
    scales = channel_scales(physical, Channels(document, TEMPLATE.channels))
    offsets = {each.name: each.offset * scales[each.name] for each in channels}
    narrowest = min(sections, key=lambda each: each.area)
    speed = steady_speed(
        {each.name: (each.offset, each.unit) for each in channels},
        scales,
        narrowest.area,
        narrowest.wave_speed,
    )
    pipe = Pipe(
        sections=sections,
        rated_flow=values.get("rated_flow", (speed if speed > 20 * STILL else _USUAL_SPEED) * narrowest.area),
        reference_flow=offsets["Q_out"],
        reference_head=offsets["H_out"],
        **{name: physical[name] for name in defaults if name != "density"},
    )
    step, windows, floors = _read_design(given.get("design"), pipe, parameters)
    return MarchingModel(
        name=text(given.get("name", ""), "name").strip() or default_name,
        channels=channels,
        alarms=read_alarms(given.get("alarms"), parameters),
        calibration=read_calibration(given.get("calibration")),
        pipe=pipe,
        density=physical["density"],
        scales=scales,
        given=frozenset(values),
        tolerances=data_sheet_tolerances(pipe, "elevation" in values)
        | read_tolerances(given.get("tolerances"), pipe, parameters),
        step=step,
        windows=windows,
        floors=floors,
        leak=_read_leak(given.get("combinations"), parameters),
    )


def _refuse_linear_keys(document: Mapping[str, Any]) -> None:
    if (name := text(document.get("template") or "", "template").strip()) != "pipeline":
        if name and name not in TEMPLATES:
            raise ModelError(f"there is no template {name!r}; {suggest(name, ['pipeline'])}", "template")
        raise ModelError(
            "marching is for pipelines only; add `template: pipeline`, or use fir", "design.estimator"
        )
    for key in _LINEAR_ONLY:
        if document.get(key) is not None:
            raise ModelError(
                "this key is for the fir estimator; remove it, or use design.estimator: fir", key
            )
    design = mapping(document["design"], "design")
    for key in ("window", "planner", "solver"):
        if design.get(key) is not None:
            cure = "give design.windows, a list of seconds" if key == "window" else "remove it"
            raise ModelError(f"this key is for the fir estimator; {cure}", f"design.{key}")


def _read_channels(document: Mapping[str, Any], parameters: Parameters) -> tuple[Sensor, ...]:
    """Producers send rows in channel order, so a file that lists every channel sets that order."""
    units, listed = Channels(document, TEMPLATE.channels), mapping(document.get("channels"), "channels")
    order = listed if len(listed) == len(CHANNELS) else CHANNELS
    entries = {
        name: mapping(listed.get(name), child("channels", name)) | {"unit": units.unit(name)}
        for name in order
    }
    return read_channels(entries, {f"outputs.{name}": None for name in order}, parameters)[0]


def _read_design(
    given: object, pipe: Pipe, parameters: Parameters
) -> tuple[float, tuple[float, ...], dict[float, float]]:
    def seconds(item: object, key: str) -> float:
        return positive(in_units(item, "s", key, parameters), key)

    def read_windows(item: object, key: str) -> tuple[float, ...]:
        items = plain(item)
        items = items if isinstance(items, list) else [items]
        if not 0 < len(items) <= MOST_WINDOWS:
            raise ModelError(f"give 1 to {MOST_WINDOWS} windows in seconds, such as [10, 40, 160, 640]", key)
        return tuple(sorted({seconds(each, f"{key}[{index}]") for index, each in enumerate(items)}))

    def read_floors(item: object, key: str) -> dict[float, float]:
        return {
            seconds(re.sub(r"\s*s$", "", name), child(key, name)): not_negative(
                x, child(key, name), parameters
            )
            for name, x in mapping(item, key).items()
        }

    readers: dict[str, Reader] = {
        "estimator": text,
        "step": seconds,
        "windows": read_windows,
        "floors": read_floors,
    }
    design = read(given, "design", readers)
    step = design.get("step") or round_up(pipe.travel_time / 100)
    shortest = round_up(max(pipe.travel_time / 5, 10 * step))
    windows = design.get("windows") or tuple(shortest * 4**index for index in range(4))
    try:
        samples_per_interval(pipe, windows, step)
    except FaultwaveError as error:
        key = "design.step" if step > pipe.travel_time or "windows" not in design else "design.windows"
        raise ModelError(str(error), key) from None
    return step, windows, design.get("floors", {})


def _read_leak(given: object, parameters: Parameters) -> Quantity:
    readers: dict[str, Reader] = {
        "description": text,
        "floor": partial(not_negative, parameters=parameters),
        **ALARM_READERS,
    }
    own = read(section(given, "combinations", ["leak"]).get("leak"), "combinations.leak", readers)
    description = "Flow lost from the pipe. A flow meter that has drifted looks like a leak at that end"
    return replace(Quantity(name="leak", description=description), **own)
