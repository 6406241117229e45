"""Reads `tolerances`, and makes sure that every plant within them is a possible one."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.pipe import RELATIVE, UNCERTAIN, Pipe
from kernels_offline.documents.expressions import read_parameters
from kernels_offline.documents.values import child, mapping, section
from kernels_offline.errors import ModelError
from kernels_offline.model.model import LinearModel, MarchingModel, Model
from kernels_offline.model.sections.pipe import mean_value
from kernels_offline.model.sections.tolerances import read_tolerance
from kernels_offline.model.values import NamedValues
from kernels_offline.templates.expansion import expand, physical_values

MOST_TOLERANCES = 24
MOST_CORNERS = 32

Built = TypeVar("Built", bound=Model)


def corners(count: int) -> Floats:
    """(corners, count) signs: all corners of so many tolerances, or a seeded sample of too many."""
    if 2**count <= MOST_CORNERS:
        return np.array(list(itertools.product((1.0, -1.0), repeat=count)))
    half = np.random.default_rng(0).choice([1.0, -1.0], (MOST_CORNERS // 2, count))
    half[0] = 1
    return np.vstack([half, -half])


def linear_tolerances(
    model: LinearModel, shift: Callable[[Mapping[str, float]], LinearModel]
) -> dict[str, float]:
    """Return the tolerances that are not 0. `shift` builds the model with amounts added to its values."""

    def same_kind(amounts: Mapping[str, float]) -> LinearModel:
        other = shift(amounts)
        if _outline(other) != _outline(model):
            raise ModelError("its waves, signals or estimates are not those of the model")
        return other

    tolerances = _read(model, mapping(model.document.get("tolerances"), "tolerances"))
    _check_possible(tolerances, same_kind)
    return tolerances


def marching_tolerances(
    model: MarchingModel, shift: Callable[[Mapping[str, float]], MarchingModel]
) -> dict[str, float]:
    """Return the model's tolerances, widened for values that the estimator does not vary by themselves."""
    known = dict.fromkeys([*UNCERTAIN, *NamedValues(model.document, marching=True).names])
    given = section(model.document.get("tolerances"), "tolerances", known)
    others = _read(model, {name: item for name, item in given.items() if name not in UNCERTAIN})
    _check_possible(others, shift)
    tolerances = dict(model.tolerances)
    for name, amount in others.items():
        ends = [_equivalent(model, shift({name: side * amount})) for side in (1, -1)]
        for each in UNCERTAIN:
            tolerances[each] += round(max(abs(end[each]) for end in ends), 12)
        for each in (*RELATIVE, "impedance_factor"):
            if tolerances[each] >= (1 if each in RELATIVE else model.pipe.impedance_factor):
                raise ModelError(
                    f"it amounts to 100% or more of {each}; narrow it", child("tolerances", name)
                )
    return tolerances


def require_general_tolerances(model: LinearModel) -> None:
    """Refuse to write a template out as numbers, where that would cut a tolerance off from its value."""
    if not model.tolerances:
        return
    values, before = NamedValues(model.document, marching=False), physical_values(model.document)
    for name, amount in model.tolerances.items():
        moved = {**values.changed({name: amount}, add=True)}
        if before and (physical_values(moved) != before or _built(moved) != _built(model.document)):
            raise ModelError(
                "the general form holds the template's results as plain numbers, so this tolerance would be "
                "lost. Expand a copy without it, write the uncertain entries with `parameters`, and give "
                "those the tolerances",
                child("tolerances", name),
            )


def _built(document: Mapping[str, Any]) -> object:
    return {key: item for key, item in expand(document).items() if key != "parameters"}


def _read(model: Model, given: Mapping[str, object]) -> dict[str, float]:
    if not given:
        return {}
    values = NamedValues(model.document, isinstance(model, MarchingModel))
    parameters, tolerances = read_parameters(model.document.get("parameters")), {}
    for name, item in given.items():
        key = child("tolerances", name)
        found = values.find(name, key)
        if item is not None and (amount := read_tolerance(item, key, found.unit, found.value, parameters)):
            tolerances[name] = amount
    if len(tolerances) > MOST_TOLERANCES:
        raise ModelError(f"give at most {MOST_TOLERANCES}; keep those that matter most", "tolerances")
    return tolerances


def _check_possible(tolerances: Mapping[str, float], shift: Callable[[Mapping[str, float]], Built]) -> None:
    trials = [{name: side * amount} for name, amount in tolerances.items() for side in (-1, 1)]
    if len(tolerances) > 1:
        sizes = np.array(list(tolerances.values()))
        trials += [dict(zip(tolerances, signs * sizes, strict=True)) for signs in corners(len(sizes))]
    for amounts in trials:
        try:
            shift(amounts)
        except ModelError as error:
            where = " and ".join(
                f"{name} {'higher' if x > 0 else 'lower'} by {abs(x):g}" for name, x in amounts.items()
            )
            key = child("tolerances", *amounts) if len(amounts) == 1 else "tolerances"
            raise ModelError(
                f"with {where}, the plant is impossible ({error}); narrow the tolerance", key
            ) from None


def _outline(model: LinearModel) -> object:
    """What no value may change, if one set of filters is to serve."""
    plant = model.plant
    return plant.n_minus, plant.n_plus, [each.name for each in (*model.estimates, *model.ratios)]


def _equivalent(model: MarchingModel, other: MarchingModel) -> dict[str, float]:
    """The changes of the uncertain values with which `model` gives the readings of `other`."""
    ours, theirs = model.pipe, other.pipe
    scale = {name: other.scales[name] / model.scales[name] for name in model.scales}
    head, flow = scale["H_in"], scale["Q_in"]
    changes = {name: mean_value(theirs, name) - mean_value(ours, name) for name in UNCERTAIN}
    speed = ours.travel_time / theirs.travel_time
    surge = _surge(theirs) / _surge(ours) * flow / head
    loss = _loss(theirs) / _loss(ours) * flow**2 / head if _loss(ours) else 1.0
    return changes | {
        "wave_speed": speed - 1,
        "impedance_factor": ours.impedance_factor * (surge / speed - 1),
        "friction": loss - 1,
        "elevation": theirs.elevation / head - ours.elevation,
        "outlet_gain": changes["outlet_gain"] + scale["Q_out"] / flow - 1,
        "outlet_head_gain": changes["outlet_head_gain"] + scale["H_out"] / head - 1,
    }


def _surge(pipe: Pipe) -> float:
    """The mean head of a wave that carries a unit of flow."""
    total = sum(each.length * each.wave_speed / each.area for each in pipe.sections)
    return pipe.impedance_factor * total / pipe.length / pipe.gravity


def _loss(pipe: Pipe) -> float:
    """The head that friction takes from a unit of flow."""
    return sum(x.friction * x.length / x.diameter / x.area**2 for x in pipe.sections) / 2 / pipe.gravity
