"""A model and a scenario in, samples out."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from faultwave import Kernels
from faultwave.arrays import Floats
from kernels_offline.model.actual import actual_plant
from kernels_offline.model.model import LinearModel, MarchingModel, Model
from kernels_offline.simulator.checks import RunChecks
from kernels_offline.simulator.defaults import choose_scenario
from kernels_offline.simulator.discretisation.elements import bandwidth, element_edges
from kernels_offline.simulator.discretisation.space import discretise
from kernels_offline.simulator.discretisation.stepper import STRIDE, Stepper
from kernels_offline.simulator.line.actual import actual_line
from kernels_offline.simulator.line.days import choose_line_scenario
from kernels_offline.simulator.line.run import LineRun
from kernels_offline.simulator.output import Simulation, check_refine, sample_count, sample_times
from kernels_offline.simulator.scenario import Scenario, ScenarioSource
from kernels_offline.simulator.sensors import unmixing
from kernels_offline.simulator.sizes import fault_sizes
from kernels_offline.simulator.waveforms import scaled

_BLOCK = 128 * STRIDE  # samples held in memory at once


def simulate(
    model: Model,
    scenario: ScenarioSource | None = None,
    *,
    kernels: Kernels | None = None,
    refine: int = 1,
    set: Mapping[str, float | str] | None = None,
) -> Simulation:
    """Run a model from rest, sampling it at its design step.

    `scenario` is a file, the name of a bundled scenario, or a mapping with a file's content. Without one, an
    example runs its own, and any other model has each of its faults in turn. `kernels` are needed for a
    worst-case disturbance, and save designing them to size those faults. `refine` multiplies the resolution.

    `set` gives the plant other values than the model's, by the name of a parameter or a template's value: a
    number, a number with a unit, or a change such as "+8%". The step, channels and scenario stay the model's.

    A pipeline with the marching estimator starts in steady flow. Its scenario is "working-day" by default,
    which has a leak, and "healthy-day" is one to calibrate on.
    """
    run: Run | LineRun
    if isinstance(model, MarchingModel):
        line = actual_line(model, set or {})
        run = LineRun(line, choose_line_scenario(model, scenario, line), refine=refine)
    else:
        model = model.as_linear("`simulate`")
        actual = actual_plant(model, set or {})
        run = Run(model, choose_scenario(model, scenario), kernels=kernels, refine=refine, actual=actual)
    blocks = list(run.blocks())
    return Simulation(
        t=np.concatenate([block.t for block in blocks]),
        channels=run.channels,
        samples=np.concatenate([block.samples for block in blocks]),
        faults={name: np.concatenate([block.faults[name] for block in blocks]) for name in blocks[0].faults},
    )


def _sized(scenario: Scenario, model: LinearModel, kernels: Kernels | None) -> Scenario:
    if not (scenario.relative and scenario.faults):
        return scenario
    sizes = fault_sizes(model, kernels)
    faults = {
        name: replace(episode, signal=scaled(episode.signal, sizes[name]))
        for name, episode in scenario.faults.items()
    }
    return replace(scenario, faults=faults, relative=False)


class Run:
    """A simulation that is produced block by block, in bounded memory."""

    def __init__(
        self,
        model: LinearModel,
        scenario: Scenario,
        *,
        kernels: Kernels | None = None,
        refine: int = 1,
        actual: LinearModel | None = None,
    ) -> None:
        """`actual` is the plant that runs, if it is not the model's own."""
        check_refine(refine)
        actual = actual or model
        self._model, self.step = model, model.design.step
        self.length = sample_count(scenario.duration, self.step)
        self.channels = tuple(channel.name for channel in model.channels)
        self._unmixing = unmixing(actual)
        self._signals = _sized(scenario, model, kernels).signals(model, kernels)
        self._errors = scenario.errors(model, kernels)
        self._terms = min(3 + refine, 8)
        ports = [signal.ports for signal in actual.signals]
        edges = element_edges(actual, refine)
        self._system = discretise(actual.plant, ports, edges)
        self._checks = RunChecks(model, bandwidth(actual.plant, edges), refine)

    def blocks(self) -> Iterator[Simulation]:
        # Overflow is found in the outputs, where its time is known.
        with np.errstate(over="ignore", invalid="ignore"):
            stepper = Stepper(self._system, self.step, self._terms)
        inputs = len(self._model.inputs)
        for first in range(0, self.length, _BLOCK):
            t = sample_times(first, min(first + _BLOCK, self.length), self.step)
            values = np.zeros((len(t), len(self._signals)))
            series = np.zeros((len(t), self._terms, len(self._signals)))
            for column, signal in enumerate(self._signals):
                values[:, column] = signal.values(t)
                # After the last sample, an expression may have no value.
                starts = t[: self.length - 1 - first]
                if len(starts):
                    series[: len(starts), :, column] = signal.coefficients(starts, self.step, self._terms)
            with np.errstate(over="ignore", invalid="ignore"):
                y = stepper.advance(series) + values @ self._system.D.T
            self._checks.inspect(t, values, y)
            yield Simulation(
                t=t,
                channels=self.channels,
                samples=self._measured(t, values[:, :inputs], y),
                faults=self._truth(values[:, inputs:]),
            )

    def _measured(self, t: Floats, u: Floats, y: Floats) -> Floats:
        """What the channels read, as (n, channels)."""
        errors = np.column_stack([bounded.values(t) + noise.values(t) for bounded, noise in self._errors])
        offsets = np.array([channel.offset for channel in self._model.channels])
        readings: Floats = np.hstack([u, y]) @ self._unmixing.T + errors + offsets
        return readings

    def _truth(self, values: Floats) -> dict[str, Floats]:
        truth = {fault.name: values[:, column] for column, fault in enumerate(self._model.faults)}
        for each in self._model.combinations:
            truth[each.name] = np.sum([weight * truth[name] for name, weight in each.of.items()], axis=0)
        return truth
