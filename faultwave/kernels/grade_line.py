"""A pipeline as it is drawn: its stations, and its head along its length."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from faultwave.kernels.kernels import Kernels
from faultwave.kernels.pipe import CHANNELS, Marching


@dataclass(frozen=True, kw_only=True)
class Station:
    """An end of a pipeline, or a place where its bore changes."""

    distance: float  # from the inlet
    bore: float | None = None  # m, downstream of it; None at the outlet, and where it is not known
    channels: tuple[str, ...] = ()  # those that are measured there


@dataclass(frozen=True, kw_only=True)
class Line:
    """What some kernels say of their pipeline."""

    stations: tuple[Station, ...]  # from the inlet to the outlet
    position: str  # the ratio that is a leak's place; distances have its unit
    head_unit: str
    elevation: float | None  # m, of the outlet above the inlet; None where the kernels do not keep it


def line_of(kernels: Kernels) -> Line | None:
    """The kernels' pipeline, or None if they are not those of a pipeline whose length they give."""
    place = next((ratio for ratio in kernels.ratios if ratio.limits), None)
    if set(kernels.channel_names) != set(CHANNELS) or not (place and place.limits):
        return None
    inlet, outlet = CHANNELS[:2], Station(distance=place.limits[1], channels=CHANNELS[2:])
    if not kernels.marching:
        unit = kernels.channels[kernels.channel_names.index("H_in")].unit
        ends = (Station(distance=place.limits[0], channels=inlet), outlet)
        return Line(stations=ends, position=place.name, head_unit=unit, elevation=None)
    pipe = kernels.marching.pipe
    stations, distance = [Station(distance=0.0, bore=pipe.sections[0].diameter, channels=inlet)], 0.0
    for section in pipe.sections:
        if section.diameter != stations[-1].bore:
            stations.append(Station(distance=distance, bore=section.diameter))
        distance += section.length
    return Line(stations=(*stations, outlet), position=place.name, head_unit="m", elevation=pipe.elevation)


def grade_line(
    kernels: Kernels, readings: Mapping[str, float], leak_at: float | None = None
) -> list[tuple[float, float]]:
    """The corners of the hydraulic grade line, as distance and head. It is empty where it cannot be known.

    Kernels for marching give metres above the inlet's gauge. Others know nothing of the pipe, so theirs runs
    straight from one gauge's reading to the other's, if both have the same unit.
    """
    line = line_of(kernels)
    if not (line and all(np.isfinite(readings[name]) for name in CHANNELS)):
        return []
    if kernels.marching:
        return _with_friction(kernels.marching, readings, leak_at)
    if kernels.channels[kernels.channel_names.index("H_out")].unit != line.head_unit:
        return []
    return [(end.distance, readings[end.channels[0]]) for end in line.stations]


def _with_friction(
    marching: Marching, readings: Mapping[str, float], leak_at: float | None
) -> list[tuple[float, float]]:
    """The inlet's flow loses head up to the leak, and the outlet's beyond it, by Darcy and Weisbach."""
    pipe = marching.pipe
    H_in, Q_in, H_out, Q_out = (readings[name] * marching.scales[name] for name in CHANNELS)
    joints = np.cumsum([0.0, *(each.length for each in pipe.sections)])
    resistances = [
        each.friction * each.length / (2 * pipe.gravity * each.diameter * each.area**2)
        for each in pipe.sections
    ]
    if leak_at is None:
        distances, flows = joints, np.full(len(resistances), (Q_in + Q_out) / 2)
    else:
        distances = np.union1d(joints, np.clip(leak_at, 0, joints[-1]))
        flows = np.where(distances[1:] <= leak_at, Q_in, Q_out)
    with np.errstate(over="ignore", invalid="ignore"):  # an absurd reading gives no line
        losses = np.diff(np.interp(distances, joints, np.cumsum([0.0, *resistances]))) * flows * abs(flows)
        heads = H_in - np.cumsum([0.0, *losses])
        # What friction leaves unexplained, as in a transient, is spread evenly, so that both gauges are met.
        heads += (H_out + pipe.elevation - heads[-1]) * distances / joints[-1]
    return list(zip(distances.tolist(), heads.tolist(), strict=True)) if np.isfinite(heads).all() else []
