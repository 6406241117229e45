"""A signal model, reduced to its distinct modes."""

import math
from collections.abc import Mapping

from kernels_offline.documents.expressions import Parameters, count, not_negative
from kernels_offline.documents.values import plain, section
from kernels_offline.errors import ModelError
from kernels_offline.model.model import Mode
from kernels_offline.model.sections.matrices import Axis, read_array, shape_of
from kernels_offline.model.sections.observable_modes import observable_modes

MAX_ORDER = 64


def read_signal(value: object, key: str, parameters: Parameters) -> tuple[Mode, ...]:
    """Read a `signal`, given by a degree and frequencies or by the matrices S and R, as sorted modes."""
    given = section(value, key, ("degree", "frequencies", "S", "R"))
    if "S" in given or "R" in given:
        if "degree" in given or "frequencies" in given:
            raise ModelError("give either `degree` and `frequencies`, or `S` and `R`, not both kinds", key)
        modes = _read_matrices(section(given, key, ("S", "R"), required=("S", "R")), key, parameters)
    else:
        modes = _read_terms(given, key, parameters)
    if not modes:
        raise ModelError(
            "this signal is empty; give `degree` (0 for a constant), `frequencies`, or both", key
        )
    _check_order(sum(mode.multiplicity * (2 if mode.s.imag else 1) for mode in modes), key)
    return tuple(sorted(modes, key=lambda mode: (mode.s.imag, mode.s.real)))


def _check_order(order: int, key: str) -> None:
    if order > MAX_ORDER:
        raise ModelError(f"this signal model has order {order:g}; use at most {MAX_ORDER}", key)


def _read_terms(given: Mapping[str, object], key: str, parameters: Parameters) -> list[Mode]:
    modes = [Mode(0j, count(given["degree"], f"{key}.degree", parameters) + 1)] if "degree" in given else []
    listed = plain(given.get("frequencies", []))
    frequencies = [
        not_negative(item, f"{key}.frequencies[{index}]", parameters)
        for index, item in enumerate(listed if isinstance(listed, list) else [listed])
    ]
    for frequency in sorted(frequencies):
        if not modes or not math.isclose(frequency, modes[-1].s.imag, rel_tol=1e-12):
            modes.append(Mode(complex(0, frequency)))
    return modes


def _read_matrices(given: Mapping[str, object], key: str, parameters: Parameters) -> list[Mode]:
    states = Axis((shape_of(given["S"], f"{key}.S") or (1,))[0], "state of the signal model")
    _check_order(states.size, f"{key}.S")
    S = read_array(given["S"], f"{key}.S", (states, states), parameters)
    nested = len(shape_of(given["R"], f"{key}.R")) == 2
    R = read_array(given["R"], f"{key}.R", (Axis(1, "signal"), states) if nested else (states,), parameters)
    if not R.any():
        raise ModelError("this is zero, so the signal would be too; give it a nonzero entry", f"{key}.R")
    return observable_modes(S, R.ravel())
