"""The scenario file: what drives a model during one run."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from faultwave import Kernels
from kernels_offline.documents.expressions import Parameters, count, not_negative, positive, read_parameters
from kernels_offline.documents.parsing import parse_document
from kernels_offline.documents.values import child, flag, mapping, section, sequence, suggest, text
from kernels_offline.errors import ModelError
from kernels_offline.examples import scenarios
from kernels_offline.model.load import check_format
from kernels_offline.model.model import Disturbance, LinearModel
from kernels_offline.simulator.waveforms import Waveform, overlay, wandering, white, written
from kernels_offline.simulator.worst_case import WorstCase, with_worst_cases, with_worst_errors

ScenarioSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_SECTIONS = (
    "format", "parameters", "duration", "seed", "noise", "inputs", "faults", "disturbances", "worst_case",
)  # fmt: skip
_Built = TypeVar("_Built")
_RANDOM_SHARE = 0.9  # of the bound


@dataclass(frozen=True)
class FaultCourse:
    """The course of one fault, which is 0 before its onset and after its end."""

    onset: float
    signal: Waveform


@dataclass(frozen=True)
class RandomLevels:
    """A disturbance that glides through random levels within ±size, one every `interval` seconds."""

    size: float
    interval: float


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A checked scenario: the inputs, faults, disturbances and noise of one run."""

    name: str
    duration: float
    seed: int
    noise: bool
    inputs: dict[str, Waveform]
    faults: dict[str, FaultCourse]
    disturbances: dict[str, Waveform | RandomLevels]
    worst_cases: tuple[WorstCase, ...]
    relative: bool = False  # the faults are shapes, still to be sized by the thresholds

    @property
    def onsets(self) -> dict[str, float]:
        return {name: fault.onset for name, fault in self.faults.items()}

    def without_faults(self) -> "Scenario":
        return replace(self, faults={})

    def signals(self, model: LinearModel, kernels: Kernels | None) -> list[Waveform]:
        """One for each of `model.signals`. Those that the scenario leaves out are 0, or their noise."""
        disturbances = {each.name: self._white(each.name, each.std, model) for each in model.disturbances}
        for name, given in self.disturbances.items():
            disturbances[name] = (
                wandering(name, self.seed, given.size, given.interval)
                if isinstance(given, RandomLevels)
                else given
            )
        if self.worst_cases:
            disturbances = with_worst_cases(disturbances, self.worst_cases, model, kernels)
        return [
            *(self.inputs.get(each.name, Waveform()) for each in model.inputs),
            *(
                self.faults[each.name].signal if each.name in self.faults else Waveform()
                for each in model.faults
            ),
            *disturbances.values(),
        ]

    def errors(self, model: LinearModel, kernels: Kernels | None) -> list[tuple[Waveform, Waveform]]:
        """What each channel adds to the truth: its bounded error and its noise."""
        bounded = {
            each.name: wandering(
                f"channel {each.name}", self.seed, _RANDOM_SHARE * each.bound, _usual_interval(model)
            )
            if each.bound and self.noise
            else Waveform()
            for each in model.channels
        }
        if self.worst_cases:
            bounded = with_worst_errors(bounded, self.worst_cases, model, kernels)
        return [(bounded[c.name], self._white(f"channel {c.name}", c.std, model)) for c in model.channels]

    def _white(self, name: str, std: float, model: LinearModel) -> Waveform:
        return white(name, self.seed, std, model.design.step) if std and self.noise else Waveform()


def _usual_interval(model: LinearModel) -> float:
    return max(model.design.window / 30, 10 * model.design.step)


def bundled_scenarios() -> list[str]:
    """Return the names of the scenarios that ship with the package."""
    files = (file.name for file in resources.files(scenarios).iterdir())
    return sorted(file.removesuffix(".yaml") for file in files if file.endswith(".yaml"))


def load_bundled(model: LinearModel, name: str) -> Scenario:
    return build_scenario(
        model, parse_document((resources.files(scenarios) / f"{name}.yaml").read_bytes()), name
    )


def load_scenario(model: LinearModel, source: ScenarioSource) -> Scenario:
    """Read a scenario from a mapping or a file, or take the bundled one if no file has that name."""
    if isinstance(source, Mapping):
        return build_scenario(model, source, "scenario")
    name = os.fspath(source)
    if name in bundled_scenarios() and not Path(name).is_file():
        with _naming(name):
            return load_bundled(model, name)
    return read_scenario_file(
        name, lambda document: build_scenario(model, document, name), bundled_scenarios()
    )


def read_scenario_file(
    name: str, build: Callable[[Mapping[str, Any]], _Built], bundled: Iterable[str]
) -> _Built:
    """Read a file and `build` its scenario. If there is no such file, one of the `bundled` is suggested."""
    try:
        with _naming(name):
            return build(parse_document(Path(name).read_bytes()))
    except OSError as error:
        cure = f"check the path, or name a bundled one: {suggest(name, bundled)}"
        raise ModelError(f"cannot read the scenario {name!r}: {error.strerror}; {cure}") from None


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """A command reads two files, so an error says which one is wrong."""
    try:
        yield
    except ModelError as error:
        error.args = (f"scenario {name}: {error}",)
        raise


def build_scenario(model: LinearModel, document: Mapping[str, Any], name: str) -> Scenario:
    """Check a scenario's document against the model that it is to drive."""
    check_format(document.get("format"))
    given = section(document, "", _SECTIONS, required=["duration"])
    parameters = read_parameters(given.get("parameters"))
    for reserved in {"t", "elapsed", "random"} & set(parameters):
        raise ModelError(
            "this name has a meaning in scenarios; choose another", child("parameters", reserved)
        )

    inputs = _by_name(given, "inputs", (each.name for each in model.inputs))
    faults = _by_name(given, "faults", (each.name for each in model.faults))
    disturbances = _by_name(given, "disturbances", (each.name for each in model.disturbances))
    return Scenario(
        name=name,
        duration=positive(given["duration"], "duration", parameters),
        seed=count(given.get("seed", 0), "seed", parameters),
        noise=flag(given.get("noise", True), "noise"),
        inputs={name: written(value, child("inputs", name), parameters) for name, value in inputs.items()},
        faults={
            name: _read_fault(value, child("faults", name), parameters) for name, value in faults.items()
        },
        disturbances={
            each.name: _read_disturbance(disturbances[each.name], each, model, parameters)
            for each in model.disturbances
            if each.name in disturbances and not (each.std and _says_random(disturbances[each.name]))
        },
        worst_cases=_read_worst_cases(given.get("worst_case", []), model, parameters),
    )


def _by_name(given: Mapping[str, Any], key: str, names: Iterable[str]) -> dict[str, Any]:
    known = list(names)
    if not known and mapping(given.get(key), key):
        raise ModelError(f"the model has no {key}; remove this key", key)
    return section(given.get(key), key, known)


def _read_fault(value: object, key: str, parameters: Parameters) -> FaultCourse:
    if not isinstance(value, Mapping):
        raise ModelError("a fault needs an onset; write it as {onset: SECONDS, value: EXPRESSION}", key)
    given = section(value, key, ["onset", "end", "value"], required=["onset", "value"])
    onset = not_negative(given["onset"], child(key, "onset"), parameters)
    end = positive(given["end"], child(key, "end"), parameters) if "end" in given else math.inf
    if end <= onset:
        raise ModelError(f"must be after the onset, {onset:g} s, but is {end:g}", child(key, "end"))
    active = written(given["value"], child(key, "value"), parameters, onset)
    return FaultCourse(onset, overlay(Waveform(), active, onset, end))


def _says_random(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "random"


def _read_disturbance(
    value: object, disturbance: Disturbance, model: LinearModel, parameters: Parameters
) -> Waveform | RandomLevels:
    key = child("disturbances", disturbance.name)
    if _says_random(value):
        value = {}
    if not isinstance(value, Mapping):
        return written(value, key, parameters)
    if disturbance.modes or disturbance.std:
        raise ModelError("only a disturbance with a bound can be random; give an expression in t", key)
    given = section(value, key, ["random", "interval"])
    share = not_negative(given.get("random", _RANDOM_SHARE), child(key, "random"), parameters)
    step = model.design.step
    interval = positive(given.get("interval", _usual_interval(model)), child(key, "interval"), parameters)
    if interval < step:
        raise ModelError(
            f"must be at least the step, {step:g} s, but is {interval:g}", child(key, "interval")
        )
    return RandomLevels(share * disturbance.bound, interval)


def _read_worst_cases(value: object, model: LinearModel, parameters: Parameters) -> tuple[WorstCase, ...]:
    cases = []
    for index, item in enumerate([value] if isinstance(value, Mapping) else sequence(value, "worst_case")):
        key = f"worst_case[{index}]"
        given = section(item, key, ["estimate", "at"], required=["estimate", "at"])
        estimate = text(given["estimate"], child(key, "estimate"))
        cases.append(WorstCase(estimate, positive(given["at"], child(key, "at"), parameters)))
    if cases and not any(
        [each.bound for each in model.disturbances] + [each.bound for each in model.channels]
    ):
        raise ModelError("the model has no disturbance with a bound; remove this key", "worst_case")
    return tuple(cases)
