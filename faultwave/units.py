"""The one table of units, for models and recordings alike.

Pint does the arithmetic. This module adds the spellings that engineers use, and corrects Pint where it means
something else by them. Pint loads slowly, so it is imported only when a unit has to be read.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pint

LONGEST_UNIT = 60  # characters

_GLYPHS = str.maketrans({"·": "*", "⋅": "*", "º": "°"})
_WORD = re.compile(r"(?:[^\W\d]|°)\w*")
_POWER = re.compile(r"(?:\^|\*\*) ?\(?(-?\d)\)?(?![\d.^]|\*\*)")
# A pressure may say whether it is gauge or absolute, as in barg, psi a, or kPa (abs).
_REFERENCE = re.compile(r"(.*?)\s*\((g|a|abs)\)|((?i:m?bar|psi|[km]pa)|Pa) ?((?i:[ga]))")
_US_GALLON = re.compile(r"\bUS gal\b", re.IGNORECASE)
# Below a volume, a mass or an angle, H and S are hours and seconds, not henries and siemens.
_RATE_IN_CAPITALS = re.compile(r"(?i:s?m3|ft3|k?bbls?|stb|gal|k?l|kg|rad)/(S|SEC|MIN|H|HR|Hr|D|DAY|Day)")
_WATER_COLUMN = re.compile(r"H2O|_water")

# Each pattern must match the whole unit, so that C and F stay the coulomb and the farad in C/m and F/m.
_WHOLE_UNITS = {
    r"(?i)(°|o|deg(rees?)?[ ._]*)? ?c": "degC",
    r"(?i)(°|o|deg(rees?)?[ ._]*)? ?f": "degF",
    r"(?i)m ?(h2o|wc|ws|ce|ca)|m of water": "mH2O",
    r"(?i)kgf?/cm\^?2 ?g?": "kgf/cm2",
    r"(?i)cmh|m3h|cu\.? ?m/hr?": "m3/h",
    r"(?i)b/d|bbl?d": "bpd",
    r"(?i)(r|revs?|u|tr|c)/min|r\.p\.m\.?|cpm": "rpm",
    r"(?i)(r|revs?|u|tr)/s(ec)?|rps": "rps",
    r"(?i)1?/min": "1/min",
    r"HZ|hz": "Hz",
    r"KV|kv": "kV",
    r"KA": "kA",
    r"(?i)amps?": "A",
    r"(?i)volts?": "V",
    r"(?i)ft[-.* ]?lb[fs]?|lbf?[-.* ]?ft": "foot*force_pound",
    r"(?i)kft[-.* ]?lb[fs]?|klbf?[-.* ]?ft|kip[-.* ]?ft|ft[-.* ]?kips?": "foot*kip",
    r"(?i)kn[-.*_ ]?m": "kNm",
    r"N[-. ]?[mM]": "Nm",
    r"mpa|Mpa|MPA": "MPa",
}
# Each pattern must match one word of the unit. Pint's own barrel has 31.5 gallons, not the 42 of the oil
# barrel, and its Nm is a yarn count.
_WORDS = {
    r"([a-zA-Z]*?)(?i:bbl|barrel)s?": r"\1oil_barrel",
    r"(?i)stb": "oil_barrel",
    r"(?i)bpm": "(oil_barrel/minute)",
    r"([kM]?)(?i:b[olw]?pd)": r"(\1oil_barrel/day)",
    r"([kM]?)(?i:b[olw]?ph)": r"(\1oil_barrel/hour)",
    r"(m|da|k|M|)Nm": r"(\1N*m)",
    r"([mkM]?)Ohm": r"\1ohm",
    r"(?i)(us)?gpm": "(gallon/minute)",
    r"(?i)(us)?gph": "(gallon/hour)",
    r"(?i)(us)?gal": "gallon",
    r"(?i)(i|uk)gpm": "(imperial_gallon/minute)",
    r"(?i)cfm": "(foot**3/minute)",
    r"M3|[Ss]m3|SM3": "meter**3",  # a liquid's standard volume is near its actual one
    r"MBAR": "mbar",
    r"(?i)mgd": "(megagallon/day)",
    r"(?i)cfs": "(foot**3/second)",
    r"(?i)lps": "(liter/second)",
    r"(?i)lpm": "(liter/minute)",
    r"(?i)mld": "(megaliter/day)",
    r"(?i)bar[ga]?": "bar",
    r"(?i)psi[ga]?": "psi",
    r"(?i)kpag?": "kPa",
    r"(?i)mpag": "MPa",
    r"(?i)m(h2o|wc)": "meter_of_water",
    r"(?i)mmh2o": "millimeter_of_water",
    r"(?i)rpm": "rpm",
    r"(?i)degc": "degC",
    r"(?i)degf": "degF",
    r"(\D+)([2-4])": r"\1**\2",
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


class Conversion(NamedTuple):
    """A value x in one unit is scale · x + shift in another. Only temperatures have a shift."""

    scale: float
    shift: float


@dataclass(frozen=True)
class Unit:
    """A unit that has been understood. `parse_unit` makes one from text."""

    _pint: "pint.Unit"
    reference: str  # "g" for a gauge pressure, "a" for an absolute one, and "" where the text does not say

    def has_dimension_of(self, other: "Unit") -> bool:
        return self._pint.dimensionality == other._pint.dimensionality

    def to(self, target: "Unit") -> Conversion | None:
        """Return the conversion to `target`, or None if there is none. `reference` plays no part."""
        import pint

        source, wanted = self._pint, target._pint
        if not self.has_dimension_of(target):
            source, wanted = _as_head(source), _as_head(wanted)
        try:
            shift, one = (float(_registry().convert(value, source, wanted)) for value in (0.0, 1.0))
        except (pint.PintError, OverflowError):
            return None
        return Conversion((one - shift) * _turn_factor(source, wanted), shift)


def parse_unit(text: str) -> Unit | None:
    """Read a unit such as "m³/h" or "bar(g)". Return None if it is unknown."""
    text, reference = _normalised(text), ""
    if match := _REFERENCE.fullmatch(text):
        text, reference = (match[1] or match[3] or ""), (match[2] or match[4])[0].lower()
    text = next((name for spelling, name in _WHOLE_UNITS.items() if re.fullmatch(spelling, text)), text)
    text = _US_GALLON.sub("gal", text)
    text = text.lower() if _RATE_IN_CAPITALS.fullmatch(text) else text
    text = re.sub(r"(?<=[^\W\d])[-−]([1-4])\b", r"**-\1", text)
    # Pint works out any arithmetic that it finds, however long that takes, so only small powers may pass.
    rest = re.sub(r"^1 ?(/|$)", "", _WORD.sub("x", _POWER.sub("", text)))
    if len(text) > LONGEST_UNIT or re.search(r"\d|\^|\*\*", rest):
        return None
    try:
        return Unit(_registry().parse_units(_WORD.sub(_respell, text)), reference)
    except Exception:  # Pint's parser raises errors of many kinds.
        return None


def seconds_in(unit: str) -> float | None:
    """Return the seconds in a unit of time, or None for any other text. This does not load Pint."""
    word = _normalised(unit).lower()
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, word)), None)


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text.translate(_GLYPHS)).strip()


def _respell(word: re.Match[str]) -> str:
    for spelling, name in _WORDS.items():
        if match := re.fullmatch(spelling, word[0]):
            return match.expand(name)
    return word[0]


def _as_head(unit: "pint.Unit") -> "pint.Unit":
    """Return a column of water as the length that it also is. Any other unit stays as it is."""
    if not _WATER_COLUMN.search(str(unit)):
        return unit
    head: pint.Unit = unit * _registry().parse_units("meter / meter_of_water")
    return head


def _turn_factor(source: "pint.Unit", target: "pint.Unit") -> float:
    """Return the 2π that Pint leaves out between a rate that names an angle and one that does not.

    Hz, 1/s and 1/min count cycles or turns, whereas Pint takes them to count radians.
    """
    if dict(source.dimensionality) not in ({"[time]": -1}, {"[time]": -2}):
        return 1.0
    source_angle, target_angle = (
        "radian" in str(_registry().get_root_units(unit)[1]) for unit in (source, target)
    )
    return math.tau ** (target_angle - source_angle)


@cache
def _registry() -> "pint.UnitRegistry[Any]":
    import pint

    registry: pint.UnitRegistry[Any] = pint.UnitRegistry()
    registry.define("meter_of_water = 100 * cmH2O")
    return registry
