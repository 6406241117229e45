"""Thresholds for channels whose readings come more rarely than the step.

The rows between two readings bring nothing new, so a window averages fewer independent values than its
threshold assumes. A channel that is k times slower has √k times the noise in an estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from faultwave.estimators.marching.plan import Plan
from faultwave.kernels.kernels import Kernels
from faultwave.kernels.pipe import Marching

_UNRESOLVED = 0.25  # of a slow channel's interval: the least tolerance of its lag
_LAGS = {"Q_in": "inlet_lag", "Q_out": "outlet_lag", "H_in": "outlet_head_lag", "H_out": "outlet_head_lag"}


def slowed(kernels: Kernels, slowness: Sequence[float]) -> Kernels:
    """The kernels with thresholds no lower than the noise of channels that are this many steps apart."""
    if max(slowness) <= 1:
        return kernels
    by_name = dict(zip(kernels.channel_names, slowness, strict=True))
    if kernels.marching:
        marching = _slowed_marching(
            kernels.marching, kernels.step, tuple(by_name.items()), kernels.estimates[0].bounded
        )
        least = [marching.thresholds[-1] if marching.thresholds[-1] > kernels.marching.thresholds[-1] else 0]
        kernels = replace(kernels, marching=marching)
    else:
        least = [_fir_threshold(kernels, index, by_name) for index in range(len(kernels.estimates))]
    return replace(
        kernels, thresholds=np.where(kernels.thresholds > 0, np.maximum(kernels.thresholds, least), 0)
    )


def _fir_threshold(kernels: Kernels, index: int, slowness: dict[str, float]) -> float:
    """Where the design does not say which channel the noise comes from, the slowest is taken for all."""
    estimate, parts = kernels.estimates[index], kernels.design.get("noise_parts")
    if not parts:
        noise = estimate.noise * math.sqrt(max(slowness.values()))
    else:
        factors = {name: slowness.get(name.removesuffix(" (channel)"), 1.0) for name in parts}
        noise = math.sqrt(sum(factors[name] * part[index] ** 2 for name, part in parts.items()))
    return estimate.bounded + noise if noise > estimate.noise * 1.001 else 0.0


@lru_cache(maxsize=256)
def _slowed_marching(
    marching: Marching, step: float, slowness: tuple[tuple[str, float], ...], bounded: float
) -> Marching:
    """What happens between two readings is unknown as well, which in a transient acts as an unknown lag."""
    tolerances = dict(marching.tolerances)
    for name, steps in slowness:
        if steps > 1 and tolerances.get(_LAGS[name]):
            tolerances[_LAGS[name]] = max(tolerances[_LAGS[name]], _UNRESOLVED * (steps - 1) * step)
    noise = {name: marching.noise[name] * math.sqrt(steps) for name, steps in slowness}
    slow = replace(marching, noise=noise, tolerances=tolerances)
    least = bounded + Plan(slow, step).window_noise() / marching.scales["Q_in"]
    return replace(slow, thresholds=tuple(np.maximum(marching.thresholds, least).tolist()))
