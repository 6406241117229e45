"""From the model of a pipeline to kernels for the marching estimator: its windows' thresholds in steady
flow.
"""

import math
import re
from dataclasses import asdict, dataclass, replace

import numpy as np

from faultwave import Kernels
from faultwave.estimators.marching.plan import Plan
from faultwave.kernels.pipe import CHANNELS, Marching
from faultwave.kernels.signals import Estimate, Ratio, Total
from faultwave.units import parse_unit
from kernels_offline.errors import DesignError
from kernels_offline.model.model import MarchingModel

# The noise that is assumed of a channel without a `std`: metres of head, and a share of the rated flow.
_HEAD_NOISE, _FLOW_NOISE = 0.2, 0.003
# No threshold is below this share of the rated flow, as the march itself is no more exact.
_ACCURACY = 1e-5
# Beyond this growth from the ends to the middle, friction has drowned the waves that the march relies on.
_MOST_GROWTH = 1e4
_BARREL = 0.158987294928  # m³


@dataclass(frozen=True)
class WindowThreshold:
    """One window's threshold in steady flow, which is max(floor, bounded + noise), in the unit of Q_in."""

    window: float  # seconds
    bounded: float
    noise: float
    floor: float

    @property
    def threshold(self) -> float:
        return max(self.floor, self.bounded + self.noise)


def design_marching(model: MarchingModel) -> Kernels:
    """Return the kernels. They hold the pipe itself, as there is no filter to be worked out beforehand."""
    parts, unit = window_thresholds(model), model.sensor("Q_in").unit
    volume_unit, volume_scale = _volume_unit(model)
    marching = replace(
        settings_of(model), thresholds=tuple(each.threshold for each in parts), volume_scale=volume_scale
    )
    plan, longest, pipe = Plan(marching, model.step), parts[-1], model.pipe
    settled = plan.settling * plan.interval + model.alarms.rise
    dwell = model.alarms.dwell or max(3 * settled, 2 * settled + longest.window)
    leak = Estimate(
        name="leak",
        unit=unit,
        description=model.leak.description,
        alarm=model.leak.alarm,
        priority=model.leak.priority,
        advice=model.leak.advice,
        bounded=longest.bounded,
        noise=longest.noise,
        floor=longest.floor,
    )
    place = "The leak's distance from the inlet"
    return Kernels(
        name=model.name,
        step=model.step,
        channels=tuple(each.as_channel() for each in model.channels),
        estimates=(leak,),
        ratios=(
            Ratio(name="position", denominator="leak", limits=(0, pipe.length), unit="m", description=place),
        ),
        totals=(
            Total(name="lost_volume", unit=volume_unit, description="What the leak has lost since its onset"),
            Total(name="leak_duration", unit="s", description="The time since the leak's onset"),
        ),
        marching=marching,
        taps=np.empty((0, len(CHANNELS), 1)),
        offsets=np.array([each.offset for each in model.channels]),
        bias=np.zeros(1),
        thresholds=np.array([longest.threshold]),
        dwell=dwell,
        rise=model.alarms.rise,
        bridge=model.alarms.bridge,
        design={
            "estimator": "marching",
            "T0": pipe.travel_time,
            "delay": plan.march.margin * plan.interval,
            "confirmation": settled,
            "rated_flow": pipe.rated_flow / model.scales["Q_in"],
            "windows": [asdict(each) | {"threshold": each.threshold} for each in parts],
            "calibration": model.calibration,
            "warnings": _warnings(model, dwell, settled),
        },
    )


def settings_of(model: MarchingModel) -> Marching:
    """Return the estimator's settings, with thresholds that are still to be replaced by the true ones."""
    assumed = {
        name: _HEAD_NOISE if name[0] == "H" else _FLOW_NOISE * model.pipe.rated_flow for name in CHANNELS
    }
    return Marching(
        pipe=model.pipe,
        tolerances=model.tolerances,
        scales=model.scales,
        noise={
            each.name: each.std or assumed[each.name] / model.scales[each.name] for each in model.channels
        },
        windows=model.windows,
        thresholds=(1.0,) * len(model.windows),
    )


def window_thresholds(model: MarchingModel) -> list[WindowThreshold]:
    """Return what noise, bounds and floors give for each window. Noise is taken at rest or at rated flow."""
    plan, pipe, unit = Plan(settings_of(model), model.step), model.pipe, model.scales["Q_in"]
    bounds = np.array([model.sensor(name).bound for name in CHANNELS]) * plan.scales
    noise, bounded = np.maximum(plan.window_noise(), _ACCURACY * pipe.rated_flow), np.zeros(len(plan.lengths))
    for growth in plan.noise_growths():
        if not np.abs(growth.responses[1]).sum() < _MOST_GROWTH:
            raise DesignError(
                "friction damps the waves in this pipe so much that they cannot be traced to its middle. "
                "Check pipeline.friction and the diameter, or monitor the line in shorter parts"
            )
        for index, length in enumerate(plan.lengths):
            gains = [np.abs(np.convolve(each, np.ones(length))).sum() / length for each in growth.responses]
            bounded[index] = max(bounded[index], bounds @ gains)
    return [
        WindowThreshold(
            window,
            bounded.item(index) / unit,
            noise.item(index) / unit,
            max(_floor(model, window), model.leak.floor),
        )
        for index, window in enumerate(model.windows)
    ]


def _floor(model: MarchingModel, window: float) -> float:
    """A window that calibration has not seen takes the floor of the nearest, raised if it is shorter."""
    if not model.floors:
        return 0.0
    nearest = min(model.floors, key=lambda other: abs(math.log(other / window)))
    return model.floors[nearest] * max(1.0, nearest / window)


def _volume_unit(model: MarchingModel) -> tuple[str, float]:
    """A line that is metered by mass or in barrels counts its loss in the same way."""
    unit = model.sensor("Q_in").unit
    parsed, mass_flow = parse_unit(unit), parse_unit("kg/s")
    if parsed and mass_flow and parsed.has_dimension_of(mass_flow):
        return "kg", 1 / model.density
    return ("bbl", _BARREL) if re.search("bbl|bp[dh]|barrel", unit.lower()) else ("m3", 1.0)


def _warnings(model: MarchingModel, dwell: float, settled: float) -> list[str]:
    warnings = []
    if not model.calibration and not (
        all(each.std for each in model.channels) and "outlet_zero" in model.given
    ):
        share = model.tolerances["outlet_zero"] / model.pipe.rated_flow
        warnings.append(
            f"The model is not calibrated, so the thresholds assume that the meters agree within {share:.2%} "
            "and have a usual noise. Run `faultwave calibrate` to find far smaller leaks."
        )
    if model.calibration.get("short"):
        warnings.append(
            "The floors are empirical, and come from a short recording. Calibrate on a longer one."
        )
    if dwell < 2 * settled:
        warnings.append(
            f"Leaks will be detected but never isolated: alarms.dwell is {dwell:g} s, and isolation needs at "
            f"least {2 * settled:g} s."
        )
    return warnings
