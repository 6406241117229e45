"""The three figures of Fischer and Deutscher, arXiv:2010.11526, section 5, from our own code."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from faultwave import Kernels, Monitor, Result
from kernels_offline.analysis.drawing import draw_thresholds, pen, thinned, tidy
from kernels_offline.analysis.sweep import Trial
from kernels_offline.documents.parsing import parse_document
from kernels_offline.model.model import LinearModel
from kernels_offline.simulator.output import Simulation
from kernels_offline.simulator.simulation import simulate

PRINTED_WINDOW = 30
PRINTED_THRESHOLDS = (4.202, 8.102, 11.792)
# Seconds: each estimate is driven to its threshold just before its own fault begins.
_WORST_AT = {"f1": 65, "f2": 135, "f3": 205}


@dataclass(frozen=True)
class Experiment:
    """A simulated run of the paper's benchmark, and what a monitor made of it."""

    kernels: Kernels
    onsets: dict[str, float]
    truth: Simulation
    result: Result


def experiment(model: LinearModel, kernels: Kernels, *, worst_case: bool) -> Experiment:
    """The paper's run, with the bounded disturbances at their worst for these kernels, or absent."""
    source = files("kernels_offline.examples.scenarios").joinpath("benchmark.yaml")
    scenario = dict(parse_document(source.read_bytes()))
    if worst_case:
        scenario["worst_case"] = [{"estimate": name, "at": at} for name, at in _WORST_AT.items()]
    else:
        scenario["disturbances"] = {"wave": scenario["disturbances"]["wave"]}
    truth = simulate(model, scenario, kernels=kernels)
    onsets = {name: float(fault["onset"]) for name, fault in scenario["faults"].items()}
    return Experiment(kernels, onsets, truth, Monitor(kernels).push(truth.samples))


def thresholds_figure(sweeps: Mapping[str, Sequence[Trial]]) -> Figure:
    """A panel for each planner."""
    figure = Figure(figsize=(10, 4), dpi=100, layout="constrained")
    panels = figure.subplots(1, len(sweeps), sharex=True, sharey=True, squeeze=False)[0]
    for panel, (planner, trials) in zip(panels, sweeps.items(), strict=True):
        draw_thresholds(panel, trials, {})
        for index, printed in enumerate(PRINTED_THRESHOLDS):
            panel.plot(PRINTED_WINDOW, printed, "D", color=pen(index)[0], fillstyle="none", markersize=7)
        panel.set_title(planner)
    figure.supxlabel("Diamonds: the thresholds printed in the paper", fontsize="medium")
    return figure


def estimates_figure(experiments: Mapping[str, Experiment], *, alarms: bool) -> Figure:
    """A column for each planner and a row for each fault. `alarms` adds thresholds and verdicts."""
    figure = Figure(figsize=(10, 6.5), dpi=100, layout="constrained")
    grid = figure.subplots(len(_WORST_AT), len(experiments), sharex=True, sharey="row", squeeze=False)
    for panels, (planner, run) in zip(grid.T, experiments.items(), strict=True):
        for index, panel in enumerate(panels):
            _draw_estimate(panel, run, index)
            if alarms:
                _draw_alarms(panel, run, index)
        panels[0].set_title(f"{planner}\n" if alarms else planner)
        panels[-1].set_xlabel("t (s)")
    for panel, name in zip(grid[:, 0], _WORST_AT, strict=True):
        panel.set_ylabel(name)
    legend = {
        label: line for p in grid.flat for line, label in zip(*p.get_legend_handles_labels(), strict=True)
    }
    figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_estimate(panel: Axes, run: Experiment, index: int) -> None:
    t, fault = run.truth.t, run.truth.faults[run.kernels.estimate_names[index]]
    for start in (0, *run.onsets.values()):
        panel.axvspan(start, start + run.kernels.window, color="0.93", label="a window after start or onset")
    panel.plot(*thinned(t, run.result.estimates[:, index]), color=pen(0)[0], lw=1.3, label="estimate")
    panel.plot(*thinned(t, fault), "k--", lw=0.9, label="fault")
    panel.set_xlim(t[0], t[-1])
    tidy(panel)


def _draw_alarms(panel: Axes, run: Experiment, index: int) -> None:
    name, threshold = run.kernels.estimate_names[index], run.kernels.thresholds[index]
    t, fault = thinned(run.truth.t, run.truth.faults[name])
    low, high = fault - threshold, fault + threshold
    panel.fill_between(t, low, high, color=pen(1)[0], alpha=0.25, lw=0, label="fault ± threshold")
    row = round(_WORST_AT[name] / run.kernels.step)
    worst = run.result.estimates[row, index]
    panel.plot(
        run.truth.t[row],
        worst,
        "o",
        color=pen(1)[0],
        ms=4,
        label="worst case",
    )
    note = f"threshold {threshold:.3f}; the worst case reaches {abs(worst) / threshold:.2%} of it"
    panel.set_title(note, loc="left", fontsize="small")
    for kind, time in _verdicts(run, name):
        panel.axvline(time, color=pen(2)[0], lw=1.2, ls="-" if kind == "isolated" else ":", label=kind)


def _verdicts(run: Experiment, name: str) -> Iterator[tuple[str, float]]:
    """When the fault's estimate first exceeds after its onset, and each time that it is isolated."""
    exceeds = run.result.exceeds[:, run.kernels.estimate_names.index(name)]
    for row in np.flatnonzero(exceeds & (run.truth.t >= run.onsets[name]))[:1]:
        yield "first exceeds", float(run.truth.t[row])
    for event in run.result.events:
        if event["kind"] == "isolated" and event["name"] == name:
            yield "isolated", event["seq"] * run.kernels.step
