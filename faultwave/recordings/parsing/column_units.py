"""Bringing a column from the unit that the recording states to the one that is needed."""

import re
from functools import cache
from typing import TYPE_CHECKING, Any

from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.options import Notes
from faultwave.recordings.parsing.numbers import is_missing, tidy

if TYPE_CHECKING:
    import pint

_PRESSURE = re.compile(r"(m?bar|psi|[kM]?Pa) ?\(?([ga])\)?")
_SPELLINGS = {
    r"(?i)^(°|o|deg(rees?)?[ ._]*)? ?c$": "degC",
    r"(?i)^(°|o|deg(rees?)?[ ._]*)? ?f$": "degF",
    r"(?i)^(m ?(h2o|wc|ws)|m of water)$": "m",
    r"(?i)^gpm$": "gallon/min",
    r"(?i)^lps$": "L/s",
    r"(?i)^lpm$": "L/min",
    r"(?i)^mpa$": "MPa",
    r"(?i)^kpa$": "kPa",
    r"^Nm$": "N*m",
    r"(?<=[a-z])([23])\b": r"**\1",
}
_SECONDS = {
    "s|secs?|seconds?|sek": 1.0,
    "ms|msecs?|millis|milliseconds?": 1e-3,
    "[uμ]s|usecs?|micros|microseconds?": 1e-6,
    "ns|nanoseconds?": 1e-9,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
}


def seconds_in(unit: str) -> float | None:
    """None if it is no unit of time."""
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, tidy(unit).lower())), None)


def conversion(stated: str, channel: Channel, notes: Notes) -> tuple[float, float]:
    """The scale and shift that bring a value in the stated unit to the channel's."""
    stated, wanted = tidy(stated), tidy(channel.unit)
    if not wanted or is_missing(stated) or stated in (wanted, wanted.upper(), wanted.lower()):
        return 1.0, 0.0
    found = f"{channel.column or channel.name} is recorded in {stated!r}, but the model has it in {wanted!r}"
    source, target = _unit(stated), _unit(wanted)
    if source is None or target is None:
        notes.add(found, f"Warning: {found}. One of the two is unknown, so the values are not converted.")
        return 1.0, 0.0
    zeros = {match[2] for unit in (stated, wanted) if (match := _PRESSURE.fullmatch(unit))}
    if source.dimensionality != target.dimensionality or len(zeros) > 1:
        raise FaultwaveError(
            f"{found}, and one cannot be converted to the other. Correct the channel's unit in the model, "
            "or give --ignore-units to take the values as they are."
        )
    shift, one = (float(_registry().convert(value, source, target)) for value in (0.0, 1.0))
    if abs(one - 1) + abs(shift) < 1e-12:
        return 1.0, 0.0
    notes.add(found, f"{found}. The values are converted.")
    return one - shift, shift


def _unit(text: str) -> "pint.Unit | None":
    if match := _PRESSURE.fullmatch(text):
        text = match[1]
    for spelling, name in _SPELLINGS.items():
        text = re.sub(spelling, name, text)
    # Pint computes what it is given, so no large power may reach it.
    if len(text) > 40 or re.search(r"\d\W*\d", text):
        return None
    try:
        unit: pint.Unit = _registry().parse_units(text)
    except Exception:  # Pint's parser raises errors of many kinds.
        return None
    return unit


@cache
def _registry() -> "pint.UnitRegistry[Any]":
    import pint  # slow to import, and seldom needed

    return pint.UnitRegistry()
