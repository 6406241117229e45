"""How large the default scenario makes its signals, in the model's own units."""

import math

import numpy as np

from faultwave import Kernels
from kernels_offline.errors import DesignError
from kernels_offline.model.model import Input, LinearModel, Sensor
from kernels_offline.rounding import round_up
from kernels_offline.simulator.sensors import unmixing
from kernels_offline.synthesis.designer import design
from kernels_offline.synthesis.forward import frequency_response

_VISIBLE = 5  # thresholds


def fault_sizes(model: LinearModel, kernels: Kernels | None) -> dict[str, float]:
    """Return for each fault a size well above every threshold that concerns it, or 1 if there is none."""
    if kernels is None:
        try:
            kernels = design(model)
        except DesignError:  # such a plant can still be simulated, and that may show what is wrong
            return {fault.name: 1.0 for fault in model.faults}
    by_name = dict(zip(kernels.estimate_names, kernels.thresholds, strict=True))
    thresholds = np.array([by_name.get(each.name, 0.0) for each in model.estimates])
    sizes = {}
    for fault, weights in zip(model.faults, np.abs(model.weights), strict=True):
        needed = _VISIBLE * np.max(thresholds[weights > 0] / weights[weights > 0], initial=0)
        size = round_up(float(needed)) if needed else 1.0
        sizes[fault.name] = size if fault.unit else max(size, 1.0)
    return sizes


def input_size(model: LinearModel, signal: Input, rates: list[float]) -> float:
    """The amplitude of sinusoids at these rates (rad/s) that keeps every channel plausible, or else 1."""
    swings = np.array([_swing(channel, max(rates) * model.design.step) for channel in model.channels])
    if np.isinf(swings).all():
        return 1.0
    u = np.array([[float(each is signal) for each in model.inputs]] * len(rates))
    y = frequency_response(model.plant, [signal.ports], 1j * np.array(rates))[..., 0]
    gains = np.abs(np.hstack([u, y]) @ unmixing(model).T).sum(axis=0)
    excess = float(np.max(gains / swings)) * len(model.inputs)
    size = 1 / excess if excess else 1.0
    return size if any(channel.unit or channel.offset for channel in model.channels) else min(size, 1.0)


def _swing(channel: Sensor, radians_per_sample: float) -> float:
    """How far the inputs may move a channel: clear of its noise, but never so far that it looks broken."""
    limits = [math.inf]
    if channel.unit or channel.offset:
        limits.append(max(0.01 * abs(channel.offset), 10 * (channel.std + channel.bound)))
    if channel.range:
        limits.append(min(abs(end - channel.offset) for end in channel.range) / 2)
    if channel.jump:
        limits.append(channel.jump / 4 / radians_per_sample)
    return min(limit for limit in limits if limit > 0)
