"""Units as engineers write them. Pint converts; it loads slowly, so only when there is something to do."""

import math
import re
from collections.abc import Mapping
from functools import cache
from tokenize import TokenError
from typing import TYPE_CHECKING, Any

from kernels_offline.documents.expressions import Parameters, number
from kernels_offline.errors import ModelError

if TYPE_CHECKING:
    import pint

_QUANTITY = re.compile(r"\s*((?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))\s*((?:[^\W\d]|[°%℃]).*?)\s*")
_WORD = re.compile(r"(?:[^\W\d]|°)\w*")
_POWER = re.compile(r"(?:\^|\*\*)\(?(-?\d)\)?(?![\d.^]|\*\*)")
_GLYPHS = str.maketrans({"²": "2", "³": "3", "⁴": "4", "·": "*", "⋅": "*", "℃": "°C", "º": "°"})
# What Pint lacks, or reads otherwise: its bbl is not the oil barrel, and its Nm is a yarn count.
# Gauge and absolute pressures differ by a constant, which leaves with the channel's offset.
_SPELLINGS = {
    "bbl": "oil_barrel", "bpd": "(oil_barrel/day)", "bph": "(oil_barrel/hour)",
    "gpm": "(gallon/minute)", "mgd": "(megagallon/day)", "cfs": "(foot**3/second)",
    "lps": "(liter/second)", "lpm": "(liter/minute)", "mld": "(megaliter/day)",
    "bar": "bar", "barg": "bar", "bara": "bar", "psi": "psi", "psig": "psi", "psia": "psi",
    "kpa": "kPa", "kpag": "kPa", "mpag": "MPa",
    "mh2o": "meter_of_water", "mwc": "meter_of_water", "mmh2o": "millimeter_of_water",
    "rpm": "rpm", "degc": "degC", "degf": "degF",
}  # fmt: skip
_EXACT_SPELLINGS = {"Nm": "(N*m)", "kNm": "(kN*m)", "Ohm": "ohm", "mOhm": "mohm", "kOhm": "kohm"}
_LONGEST = 60


def in_units(value: object, unit: str, key: str, parameters: Parameters) -> float:
    """A number or an expression, which is in `unit` already, or text such as "400 mm"."""
    match = _QUANTITY.fullmatch(value) if isinstance(value, str) and len(value) < 2 * _LONGEST else None
    if match is None:
        return number(value, key, parameters)
    given = _parse(match[2], key)
    wanted = _parse(unit, key)
    if given.dimensionality != wanted.dimensionality:
        cure = f"use {unit} or another unit of that kind" if unit else "give a plain number"
        raise ModelError(f"{match[2]!r} has the wrong dimension here; {cure}", key)
    return float(_registry().Quantity(float(match[1]), given).to(wanted).magnitude)


def scale(unit: str, worths: Mapping[str, float], key: str) -> float:
    """The worth of a change of one `unit`, given the worth of one unit of each dimension that will do."""
    if unit in worths:
        return worths[unit]
    given = _parse(unit, key)
    for other, worth in worths.items():
        wanted = _parse(other, key)
        if given.dimensionality == wanted.dimensionality:
            # A difference, as a degree Celsius has a zero of its own.
            change = _registry().Quantity(1.0, given) - _registry().Quantity(0.0, given)
            result = worth * float(change.to(wanted).magnitude)
            if math.isfinite(result) and result:
                return result
    raise ModelError(
        f"{unit!r} has the wrong dimension here; use a unit of the same kind as {' or '.join(worths)}", key
    )


def _parse(unit: str, key: str) -> Any:
    import pint

    plain = re.sub(r"\s*\((?:g|a|abs)\)$", "", unit.translate(_GLYPHS))
    # Pint works out any arithmetic that it finds, however long that takes.
    numbers = re.search(r"\d|\^|\*\*", _WORD.sub("x", _POWER.sub("", plain)).removeprefix("1/"))
    try:
        if len(plain) <= _LONGEST and not numbers:
            return _registry().parse_units(_WORD.sub(_respell, plain))
    except (pint.PintError, ValueError, TypeError, AssertionError, AttributeError, KeyError, TokenError):
        pass  # Pint's parser lets all of these out
    raise ModelError(
        f"cannot read the unit {unit[:_LONGEST]!r}; write it like mm, m3/h, l/s, kg/s, bar, degC or ohm/km",
        key,
    )


def _respell(match: re.Match[str]) -> str:
    word = match[0]
    if re.fullmatch(r"\D+[2-4]", word):
        return f"{word[:-1]}**{word[-1]}"
    return _EXACT_SPELLINGS.get(word) or _SPELLINGS.get(word.lower(), word)


@cache
def _registry() -> "pint.UnitRegistry[float]":
    import pint

    registry: pint.UnitRegistry[float] = pint.UnitRegistry()
    registry.define("meter_of_water = 100 * cmH2O")
    return registry
