"""The bounded disturbances that push one estimate as far up as they can at one instant."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from faultwave import FaultwaveError, Kernels
from faultwave.arrays import Floats
from kernels_offline.documents.values import suggest
from kernels_offline.errors import ModelError
from kernels_offline.model.model import LinearModel
from kernels_offline.simulator.waveforms import Waveform, opposing, overlay


@dataclass(frozen=True)
class WorstCase:
    """A request to push one estimate as far up as the bounds allow, at one instant."""

    estimate: str
    at: float  # seconds


def with_worst_cases(
    signals: dict[str, Waveform], cases: tuple[WorstCase, ...], model: LinearModel, kernels: Kernels | None
) -> dict[str, Waveform]:
    """The signals, with every bounded disturbance replaced throughout the window before each case."""
    kernels = _required(kernels)
    bounds = {each.name: each.bound for each in model.disturbances if each.bound}
    stored = (
        {}
        if kernels.M_G is None
        else dict(zip(kernels.disturbances, kernels.M_G.swapaxes(0, 1), strict=False))
    )
    return _taken_over(signals, bounds, stored, cases, kernels, model.design.step)


def with_worst_errors(
    errors: dict[str, Waveform], cases: tuple[WorstCase, ...], model: LinearModel, kernels: Kernels | None
) -> dict[str, Waveform]:
    """Return the channels' errors, with each bounded one at its worst in the window before each case."""
    kernels = _required(kernels)
    bounds = {each.name: each.bound for each in model.channels if each.bound}
    stored = {each.name: -kernels.taps[:, index] for index, each in enumerate(kernels.channels)}
    worst = _taken_over(errors, bounds, stored, cases, kernels, model.design.step)
    return worst | {name: _trembling(worst[name], model.design.step) for name in bounds}


def _trembling(error: Waveform, step: float) -> Waveform:
    """A noisy channel that came to rest exactly on its bound would be taken for a frozen one."""
    return replace(error, values=lambda t: error.values(t) * (1 - 1e-9 * (np.rint(t / step) % 2)))


def _required(kernels: Kernels | None) -> Kernels:
    if kernels is None:
        raise ModelError("it is built from the kernels; pass kernels=design(model)", "worst_case")
    return kernels


def _taken_over(
    signals: dict[str, Waveform],
    bounds: dict[str, float],
    stored: dict[str, Floats],  # the kernel of each signal, as (taps, estimates)
    cases: tuple[WorstCase, ...],
    kernels: Kernels,
    step: float,
) -> dict[str, Waveform]:
    if not set(bounds) <= set(stored):
        raise FaultwaveError(
            f"The kernels of {kernels.name} do not cover the disturbances {', '.join(bounds)}. "
            "Design them from this model."
        )
    estimates = [estimate.name for estimate in kernels.estimates]
    _check(cases, estimates, kernels.window, step)

    signals = dict(signals)
    for case in cases:
        at = round(case.at / step) * step
        for name, bound in bounds.items():
            kernel = stored[name][:, estimates.index(case.estimate)]
            worst = opposing(kernel, kernels.step, bound, at)
            # The samples at both ends of the window belong to it, whatever the rounding.
            margin = 1e-6 * step
            signals[name] = overlay(signals[name], worst, at - kernels.window - margin, at + margin)
    return signals


def _check(cases: tuple[WorstCase, ...], estimates: list[str], window: float, step: float) -> None:
    for index, case in enumerate(cases):
        if case.estimate not in estimates:
            raise ModelError(
                f"the kernels have no estimate {case.estimate!r}; {suggest(case.estimate, estimates)}",
                f"worst_case[{index}].estimate",
            )
        if case.at < window - step / 2:
            raise ModelError(
                f"the first estimate comes at {window:g} s; choose that time or a later one",
                f"worst_case[{index}].at",
            )
    for earlier, later in pairwise(sorted(case.at for case in cases)):
        if later - earlier < window - step / 2:
            raise ModelError(
                f"the cases at {earlier:g} and {later:g} s overlap; put them at least {window:g} s apart",
                "worst_case",
            )
