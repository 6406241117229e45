"""What each of a model's tolerances adds to the thresholds, so that the user knows what to measure better."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from faultwave import FaultwaveError, Kernels
from faultwave.arrays import Floats
from kernels_offline.model.model import LinearModel
from kernels_offline.rounding import figure
from kernels_offline.simulator.defaults import choose_scenario
from kernels_offline.simulator.scenario import Scenario, ScenarioSource
from kernels_offline.simulator.simulation import Run

_WINDOWS = 5  # that are simulated at rest, and of the default scenario


@dataclass(frozen=True)
class Cost:
    """What one tolerance adds to one threshold, in the estimate's unit."""

    name: str
    at_rest: float  # on average
    moving: float  # at most


@dataclass(frozen=True)
class ThresholdCosts:
    """The costs to one threshold, with the largest first."""

    estimate: str
    unit: str
    threshold: float  # without the tolerances
    costs: list[Cost]
    window: float | None = None  # seconds, for the marching estimator

    @classmethod
    def ranked(cls, names: Sequence[str], at_rest: Floats, moving: Floats, **fields: Any) -> "ThresholdCosts":
        """Rank the tolerances by what they cost in the movement. Both arrays are (tolerances,)."""
        costs = map(Cost, names, at_rest.tolist(), moving.tolist())
        return cls(costs=sorted(costs, key=lambda cost: -cost.moving), **fields)

    @property
    def title(self) -> str:
        window = f", {self.window:g} s window" if self.window else ""
        return f"{self.estimate}{window}: threshold {figure(self.threshold, 3)} {self.unit}".strip()

    def cell(self, amount: float) -> str:
        """Return a cost with its unit, and as a share of the threshold."""
        share = amount / self.threshold if self.threshold else None
        if share is not None and share < 0.0005:
            return "0"
        beside = "" if share is None else f" (+{figure(100 * share, 2)}%)"
        return f"{figure(amount, 3)} {self.unit}".strip() + beside


@dataclass(frozen=True)
class ToleranceCosts:
    """The costs to all thresholds, and the movement for which they hold."""

    movement: str  # a sentence
    thresholds: list[ThresholdCosts]

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def linear_costs(
    model: LinearModel, kernels: Kernels, source: ScenarioSource | None = None
) -> ToleranceCosts:
    """Simulate the healthy model with still inputs and with a scenario's, and filter both runs."""
    span = _WINDOWS * kernels.window
    scenario = replace(choose_scenario(model, source).without_faults(), worst_cases=())
    if source is not None and scenario.duration < kernels.window:
        raise FaultwaveError(
            f"The scenario lasts {scenario.duration:g} s, which is less than the window of "
            f"{kernels.window:g} s. Lengthen its duration."
        )
    moving = _healthy_samples(model, replace(scenario, duration=span) if source is None else scenario)
    still = _healthy_samples(model, replace(scenario, inputs={}, duration=span))
    at_rest, largest = (
        _held(_errors(kernels, still), kernels).mean(axis=0),
        _errors(kernels, moving).max(axis=0),
    )
    constants = _constants(kernels)
    swings = ", ".join(
        f"{channel.name} by {figure(swing, 2)} {channel.unit}".strip()
        for channel, swing in zip(kernels.channels, np.abs(moving).max(axis=0).tolist(), strict=True)
    )
    which = "The default scenario" if source is None else f"The scenario {scenario.name}"
    return ToleranceCosts(
        f"{which} moves {swings}.",
        [
            ThresholdCosts.ranked(
                kernels.tolerances,
                (at_rest + constants)[:, index],
                (largest + constants)[:, index],
                estimate=estimate.name,
                unit=estimate.unit,
                threshold=float(kernels.thresholds[index] - constants[:, index].sum()),
            )
            for index, estimate in enumerate(kernels.estimates)
        ],
    )


def _constants(kernels: Kernels) -> Floats:
    """(tolerances, estimates): what each has added to the steady thresholds, as far as no floor hides it."""
    parts = np.array([kernels.design["tolerances"][name]["constant"] for name in kernels.tolerances])
    total = parts.sum(axis=0)
    above_floor = kernels.thresholds - [estimate.floor for estimate in kernels.estimates]
    return np.asarray(parts * np.minimum(total, above_floor) / np.where(total > 0, total, 1))


def _healthy_samples(model: LinearModel, scenario: Scenario) -> Floats:
    """(n, channels), less the offsets."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they concern replays
        samples = np.concatenate([block.samples for block in Run(model, scenario).blocks()])
    return np.asarray(samples - [channel.offset for channel in model.channels])


def _errors(kernels: Kernels, samples: Floats) -> Floats:
    """(n, tolerances, estimates): the size of each allowance filter's output, once its window is full."""
    from scipy.signal import oaconvolve  # slow to import

    assert kernels.allowance_taps is not None
    outputs = sum(
        oaconvolve(samples[:, channel, None, None], kernels.allowance_taps[:, channel], axes=0)
        for channel in range(samples.shape[1])
    )
    return np.asarray(np.abs(outputs)[len(kernels.taps) - 1 : len(samples)])


def _held(errors: Floats, kernels: Kernels) -> Floats:
    """The largest within each half window, as a monitor holds it."""
    from scipy.ndimage import maximum_filter1d

    return np.asarray(maximum_filter1d(errors, len(kernels.taps) // 2 + 1, axis=0))
