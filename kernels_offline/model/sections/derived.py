"""Quantities made from the faults: their weighted sums, and ratios of two estimates."""

from collections.abc import Collection
from functools import partial

from faultwave.kernels.signals import PRIORITIES, Ratio
from kernels_offline.documents.expressions import Parameters, not_negative, number
from kernels_offline.documents.values import Reader, child, flag, mapping, read, suggest, text
from kernels_offline.errors import ModelError
from kernels_offline.model.model import Combination
from kernels_offline.model.sections.channels import read_interval, read_weights


def _priority(value: object, key: str) -> str:
    if (word := text(value, key)) not in PRIORITIES:
        raise ModelError(f"there is no priority {word!r}; choose from {', '.join(PRIORITIES)}", key)
    return word


# The keys that say whether an estimate raises an alarm, and what that tells an operator.
ALARM_READERS: dict[str, Reader] = {"alarm": flag, "priority": _priority, "advice": text}


def estimate_readers(parameters: Parameters) -> dict[str, Reader]:
    """Return the readers for the keys that faults and combinations share."""
    return {
        "description": text,
        "unit": text,
        "floor": partial(not_negative, parameters=parameters),
        "bias": partial(number, parameters=parameters),
        **ALARM_READERS,
    }


def read_combinations(
    value: object, faults: Collection[str], parameters: Parameters
) -> tuple[Combination, ...]:
    readers: dict[str, Reader] = {
        "of": partial(read_weights, parameters=parameters),
        **estimate_readers(parameters),
    }
    combinations = []
    for name, item in mapping(value, "combinations").items():
        key = child("combinations", name)
        combination = Combination(name=name, **read(item, key, readers, required=["of"]))
        for fault in combination.of:
            if fault not in faults:
                raise ModelError(f"there is no such fault; {suggest(fault, faults)}", f"{key}.of.{fault}")
        combinations.append(combination)
    return tuple(combinations)


def read_ratios(value: object, estimates: Collection[str], parameters: Parameters) -> tuple[Ratio, ...]:
    def estimate(item: object, key: str) -> str:
        if (name := text(item, key)) not in estimates:
            raise ModelError(f"there is no estimate {name!r}; {suggest(name, estimates)}", key)
        return name

    readers: dict[str, Reader] = {
        "numerator": estimate,
        "denominator": estimate,
        "scale": partial(number, parameters=parameters),
        "margin": partial(not_negative, parameters=parameters),
        "limits": partial(read_interval, parameters=parameters),
        "unit": text,
        "description": text,
    }
    return tuple(
        Ratio(name=name, **read(item, child("ratios", name), readers, required=["numerator", "denominator"]))
        for name, item in mapping(value, "ratios").items()
    )
