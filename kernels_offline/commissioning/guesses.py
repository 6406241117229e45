"""Guesses which of a recording's tags are a pipeline's four channels, and in which units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from faultwave.units import parse_unit
from kernels_offline.commissioning.survey import Tag

# For heads (H) and flows (Q): the kinds of unit that they may have, and the words of their names.
_UNITS = {"H": ("Pa", "m"), "Q": ("m3/s", "kg/s")}
_WORDS = {"H": re.compile(r"[hp]|pi?t|pic?|pre\w*|head|druck"), "Q": re.compile(r"[qf]|fi?t|fic?|\w*flow\w*")}
_INLET = re.compile(r"in|inlet|inflow|up|upstream|us|discharge|start")
_OUTLET = re.compile(r"out|outlet|outflow|down|downstream|ds|delivery|end")
# The unit that is likeliest for values up to each size, where the file names none.
_USUAL = {
    "H": ((120, "bar"), (20_000, "kPa"), (float("inf"), "Pa")),
    "Q": ((2, "m3/s"), (float("inf"), "m3/h")),
}


@dataclass(frozen=True)
class Match:
    """The tag that a channel is read from, and its unit."""

    column: str
    unit: str


def guess_channels(tags: Sequence[Tag]) -> dict[str, Match]:
    """Return a match for each channel that has a likely one.

    Where the names do not tell the ends apart, the inlet has the higher pressure, and the flow whose name
    comes first.
    """
    matches = {}
    for kind in _UNITS:
        alike = sorted((tag for tag in tags if _is_of_kind(tag, kind)), key=lambda tag: tag.name)
        if kind == "H":
            alike.sort(key=_size, reverse=True)
        alike.sort(key=lambda tag: _has_word(tag, _OUTLET) - _has_word(tag, _INLET))
        if len(alike) > 1:
            size = max(_size(alike[0]), _size(alike[-1]))
            usual = next(unit for most, unit in _USUAL[kind] if size <= most)
            for end, tag in (("in", alike[0]), ("out", alike[-1])):
                matches[f"{kind}_{end}"] = Match(tag.name, tag.unit or usual)
    return matches


def _is_of_kind(tag: Tag, kind: str) -> bool:
    if tag.unit and (unit := parse_unit(tag.unit)):
        return any(unit.has_dimension_of(other) for other in map(parse_unit, _UNITS[kind]) if other)
    return _has_word(tag, _WORDS[kind])


def _has_word(tag: Tag, words: re.Pattern[str]) -> bool:
    return any(
        words.fullmatch(word.lower()) for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", tag.name)
    )


def _size(tag: Tag) -> float:
    """Roughly how large its first value is. Only a guess rests on this, so a comma is taken for a point."""
    try:
        return abs(float(tag.values[0].replace(",", "."))) or 0.0
    except ValueError:
        return 0.0
