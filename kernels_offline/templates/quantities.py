"""Reads a template's physical values and its channels' units. The table of units is `faultwave.units`."""

import math
import re
from collections.abc import Mapping

from faultwave.units import LONGEST_UNIT, Unit, parse_unit
from kernels_offline.documents.expressions import Parameters, number
from kernels_offline.errors import ModelError

_QUANTITY = re.compile(r"\s*((?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))\s*((?:[^\W\d]|[°%℃]).*?)\s*")


def in_units(
    value: object, unit: str, key: str, parameters: Parameters, *, difference: bool = False
) -> float:
    """Return `value` in `unit`. Text such as "400 mm" is converted; a number or an expression is not.

    A `difference` of temperatures is converted without the shift between their scales.
    """
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) and len(value) < 2 * LONGEST_UNIT else None
    if match is None:
        return number(value, key, parameters)
    conversion = _read_unit(match[2], key).to(_read_unit(unit, key))
    if conversion is None:
        cure = f"use {unit} or another unit of that kind" if unit else "give a plain number"
        raise ModelError(f"{match[2]!r} has the wrong dimension here; {cure}", key)
    return conversion.scale * float(match[1]) + (0.0 if difference else conversion.shift)


def in_any_unit(value: object, worths: Mapping[str, float], key: str, parameters: Parameters) -> float:
    """Return what `value` is worth, if it has a unit of a kind in `worths`. A plain number stays as it is."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) and len(value) < 2 * LONGEST_UNIT else None
    if match is None:
        return number(value, key, parameters)
    return number(float(match[1]) * scale(match[2], worths, key), key, parameters)


def scale(unit: str, worths: Mapping[str, float], key: str) -> float:
    """Return what a change of one `unit` is worth.

    `worths` has one unit for each dimension that is accepted, with its worth. A pipeline accepts a head or a
    pressure, for example. Gauge and absolute pressures are alike here, as they differ by a constant.
    """
    if unit in worths:
        return worths[unit]
    given = _read_unit(unit, key)
    accepted = [(_read_unit(other, key), worth) for other, worth in worths.items()]
    # Metres of water convert to a head too, but they are a pressure first: the liquid may not be water.
    for wanted, worth in sorted(accepted, key=lambda pair: not given.has_dimension_of(pair[0])):
        conversion = given.to(wanted)
        if conversion and math.isfinite(result := worth * conversion.scale) and result:
            return result
    raise ModelError(
        f"{unit!r} has the wrong dimension here; use a unit of the same kind as {' or '.join(worths)}", key
    )


def _read_unit(text: str, key: str) -> Unit:
    if unit := parse_unit(text):
        return unit
    raise ModelError(
        f"cannot read the unit {text[:LONGEST_UNIT]!r}; "
        "write it like mm, m3/h, l/s, kg/s, bar, degC or ohm/km",
        key,
    )
