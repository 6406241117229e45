"""Plants that differ from their models within the tolerances, watched with those tolerances and without."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import kernels_offline
from benchmarks.figures import Figure
from faultwave import Kernels, Monitor
from faultwave.arrays import Floats
from kernels_offline.model.load import read_document

_RANDOM_PLANTS = 16


@dataclass(frozen=True, kw_only=True)
class Case:
    """A bundled example with tolerances, strong inputs, and a fault that is to be isolated under them."""

    example: str
    percents: dict[str, float]  # the tolerances
    inputs: dict[str, str]
    faults: dict[str, str]
    isolates: str  # the one estimate that the faults should isolate
    disturbances: dict[str, str] = field(default_factory=dict)

    def document(self) -> dict[str, Any]:
        """Return the model without its tolerances."""
        document, _ = read_document(self.example)
        if self.example == "benchmark":  # its values need names
            document["parameters"] = {"slowness": 3, "reflection": 1}
            document["plant"]["Gamma"][1], document["plant"]["Q1"][1][0] = "slowness - z/2", "reflection"
        return document

    @property
    def tolerances(self) -> dict[str, str]:
        return {name: f"{percent:g}%" for name, percent in self.percents.items()}


CASES = {
    case.example: case
    for case in (
        Case(
            example="heat_exchanger",
            percents={"conductance": 10, "hot_flow": 5},
            inputs={
                "T_hot_in": "(1 - exp(-(t/20)**2)) * (7*sin(t/25) + 3*sin(t/7))",
                "T_cold_in": "(1 - exp(-(t/20)**2)) * 5*sin(t/40)",
            },
            faults={"lost_heat": "25000"},
            isolates="lost_heat",
        ),
        Case(
            example="drill_string",
            percents={"length": 2, "drive_inertia": 10},
            inputs={"torque": "(1 - exp(-t**2)) * (2400*sin(0.5*t) + 900*sin(2.1*t))"},
            faults={"bit_torque": "0.8"},
            isolates="bit_torque",
        ),
        Case(
            example="pipeline",
            percents={"wave_speed": 2, "friction": 10},
            inputs={
                "from_inlet": "(1 - exp(-t**2)) * (25*sin(0.4*t) + 8*sin(1.3*t))",
                "from_outlet": "(1 - exp(-t**2)) * 15*sin(0.7*t)",
            },
            faults={"leak_in": "0.00175 * min(1, elapsed)", "leak_out": "0.00075 * min(1, elapsed)"},
            isolates="leak",
        ),
        Case(
            example="transmission_line",
            percents={"inductance": 2, "capacitance": 3, "resistance": 10},
            inputs={
                "from_sender": "(1 - exp(-(t/0.02)**2)) * 330e3 * sin(2*pi*50*t)",
                "from_receiver": "(1 - exp(-(t/0.02)**2)) * 30e3 * sin(2*pi*50*t - 0.1)",
            },
            faults={"shunt_in": "140 * sin(2*pi*50*t)", "shunt_out": "60 * sin(2*pi*50*t)"},
            isolates="shunt",
        ),
        Case(
            example="benchmark",
            percents={"slowness": 5, "reflection": 5},
            inputs={
                "u1": "(1 - exp(-t**2)) * (20*sin(0.8*t) + 10*cos(2.1*t))",
                "u2": "(1 - exp(-t**2)) * (10 + 15*sin(0.23*t))",
            },
            disturbances={"wave": "sin(t/2)", "d1": "random", "d2": "random"},
            faults={"f3": "14"},
            isolates="f3",
        ),
    )
}


@dataclass
class Tally:
    """In how many runs each thing happened."""

    false_alarms: int = 0
    wrong_isolations: int = 0
    isolations: int = 0
    peak: float = 0.0  # the largest healthy estimate, over its threshold at that time


class Trial:
    """One case's kernels, with the tolerances and without, and the plants that they are tried on."""

    def __init__(self, case: Case, step: float | None = None) -> None:
        document = case.document()
        if step:
            document["design"]["step"] = step
        self.case, self.model = case, kernels_offline.load_model(document | {"tolerances": case.tolerances})
        self.tolerant = kernels_offline.design(self.model)
        self.exact = kernels_offline.design(kernels_offline.load_model(document))
        self._alarms = np.array([estimate.alarm for estimate in self.exact.estimates])
        self._onset = 4 * self.exact.window

    def plants(self, count: int) -> Floats:
        """(plants, tolerances), as shares of the tolerances: every corner, and `count` random points."""
        size = len(self.case.percents)
        inside = np.random.default_rng(0).uniform(-1, 1, (count, size))
        return np.vstack([list(product((-1, 1), repeat=size)), inside])

    def samples(self, shares: Floats, seed: int, *, without: Sequence[str] = ()) -> Floats:
        """Four healthy windows, and then the fault. The scenario's keys in `without` are left out."""
        case, settled = self.case, self.exact.window + self.exact.rise
        scenario = {"duration": self._onset + 3 * settled, "seed": seed, "disturbances": case.disturbances}
        faults = {name: {"onset": self._onset, "value": value} for name, value in case.faults.items()}
        scenario |= {"inputs": case.inputs, "faults": faults} | {key: {} for key in without}
        values = {
            name: f"{share * percent:+.6f}%"
            for (name, percent), share in zip(case.percents.items(), shares, strict=True)
        }
        return kernels_offline.simulate(self.model, scenario, set=values).samples

    def tallies(self, plants: Floats) -> tuple[Tally, Tally]:
        """Watch each plant with the tolerances, and the same samples without."""
        tolerant, exact = Tally(), Tally()
        for seed, shares in enumerate(plants):
            samples = self.samples(shares, seed)
            self._watch(self.tolerant, samples, tolerant)
            self._watch(self.exact, samples, exact)
        return tolerant, exact

    def rise_at_rest(self, *, disturbed: bool = False) -> float:
        """The largest share by which an alarm's threshold rises on average, with still inputs."""
        without = ("inputs", "faults") if disturbed else ("inputs", "faults", "disturbances")
        samples = self.samples(np.ones(len(self.case.percents)), 0, without=without)
        thresholds = np.nanmean(Monitor(self.tolerant).push(samples).thresholds, axis=0)
        return float((thresholds / self.exact.thresholds)[self._alarms].max() - 1)

    def _watch(self, kernels: Kernels, samples: Floats, tally: Tally) -> None:
        monitor, cut = Monitor(kernels), round(self._onset / kernels.step) - 1
        healthy, faulty = monitor.push(samples[:cut]), monitor.push(samples[cut:])
        isolated = {event["name"] for event in faulty.events if event["kind"] == "isolated"}
        tally.false_alarms += any(event["kind"] == "detected" for event in healthy.events)
        tally.wrong_isolations += bool(isolated - {self.case.isolates})
        tally.isolations += self.case.isolates in isolated
        shares = np.abs(healthy.estimates / healthy.thresholds)[:, self._alarms]
        tally.peak = max(tally.peak, float(np.nanmax(shares)))


def run() -> list[Figure]:
    figures = []
    with threadpool_limits(1):
        for name, case in CASES.items():
            trial = Trial(case)
            plants = trial.plants(_RANDOM_PLANTS)
            (tolerant, exact), count, rise = trial.tallies(plants), len(plants), trial.rise_at_rest()
            errors, runs = tolerant.false_alarms + tolerant.wrong_isolations, f"in {count} plants"
            without = f"{exact.false_alarms} and {exact.wrong_isolations} without the tolerances"
            peak, found = f"{exact.peak:.3g} without", tolerant.isolations
            figures += [
                Figure(
                    f"`{name}`: false alarms and wrong isolations", errors, runs, without, "none", not errors
                ),
                Figure("Largest healthy estimate", tolerant.peak, "× its threshold", peak),
                Figure("The fault is isolated", found, runs, "", "all", found == count),
                Figure(
                    "The threshold's mean rise with still inputs", 100 * rise, "%", "", "15%", rise <= 0.15
                ),
            ]
            if case.disturbances:
                rise, what = trial.rise_at_rest(disturbed=True), "The same with its disturbances"
                figures.append(Figure(what, 100 * rise, "%", "", "15%", rise <= 0.15))
    return figures
