"""The scenario of a model that is given none."""

import math
from dataclasses import replace
from typing import Any

from kernels_offline import examples
from kernels_offline.model.load import parse_model
from kernels_offline.model.model import LinearModel, Mode
from kernels_offline.simulator.scenario import (
    Scenario,
    ScenarioSource,
    build_scenario,
    bundled_scenarios,
    load_bundled,
    load_scenario,
)
from kernels_offline.simulator.sizes import input_size

_GOLDEN = (math.sqrt(5) - 1) / 2


def choose_scenario(model: LinearModel, source: ScenarioSource | None) -> Scenario:
    """Return the scenario given, or else an example's own, or else one with each fault in turn."""
    if source is not None:
        return load_scenario(model, source)
    if _is_example(model):
        return load_bundled(model, model.name)
    return replace(build_scenario(model, _each_fault_in_turn(model), "default"), relative=True)


def _is_example(model: LinearModel) -> bool:
    """Tell whether the model has a bundled example's name, and also its signals, sizes and timing."""

    def outline(each: LinearModel) -> object:
        return (
            [signal.name for signal in each.inputs],
            [(fault.name, fault.modes) for fault in each.faults],
            [(disturbance.name, disturbance.modes) for disturbance in each.disturbances],
            [(c.unit, c.offset, c.std, c.bound) for c in sorted(each.channels, key=lambda c: c.name)],
            each.design.window,
            each.alarms.dwell,
            each.alarms.rise,
        )

    if model.name not in bundled_scenarios() or model.name not in examples.names():
        return False
    return outline(model) == outline(parse_model(examples.text(model.name)).as_linear("this scenario"))


def _each_fault_in_turn(model: LinearModel) -> dict[str, Any]:
    window, step = model.design.window, model.design.step
    dwell = model.dwell
    # Long enough to isolate each fault, and a whole number of samples.
    gap = math.ceil(max(dwell, 2 * (window + model.alarms.rise)) / step - 1e-6) * step
    slow = max(window, 100 * step)
    start = f"(1 - exp(-(10*t/{slow!r})**2))"

    inputs = {}
    for index, each in enumerate(model.inputs):
        # No two inputs share a frequency, so none can stand in for another.
        rate = 2 * math.pi / slow * (1 + (index + 1) * _GOLDEN % 1)
        fast = rate * (2 + _GOLDEN)
        size = input_size(model, each, [rate, fast])
        inputs[each.name] = f"{size!r} * {start} * (sin({rate!r}*t + {index}) + sin({fast!r}*t)/2)"
    return {
        "format": 1,
        "duration": gap * (len(model.faults) + 1),
        "inputs": inputs,
        "faults": {
            fault.name: {
                "onset": float(f"{gap * (index + 1):.14g}"),
                "value": _shape(fault.modes, "elapsed", gap),
            }
            for index, fault in enumerate(model.faults)
        },
        "disturbances": {
            each.name: _shape(each.modes, "t", gap) if each.modes else "random" for each in model.disturbances
        },
    }


def _shape(modes: tuple[Mode, ...], time: str, scale: float) -> str:
    """A signal that starts at 1 and has every mode in it."""
    terms = [
        f"(1 + {time}/{scale!r})**{mode.multiplicity - 1}"
        f" * exp({float(mode.s.real)!r}*{time}) * cos({float(mode.s.imag)!r}*{time})"
        for mode in modes
    ]
    return f"({' + '.join(terms)}) / {len(terms)}"
