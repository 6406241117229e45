"""From the cells of one channel to its values: in the channel's unit, and NaN where there is none."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from faultwave.arrays import Bools, Floats
from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.options import DecimalMark, Notes
from faultwave.recordings.parsing.numbers import NumberColumn, is_missing, is_number, tidy
from faultwave.units import Conversion, parse_unit

_UNCHANGED = Conversion(1.0, 0.0)
_WITH_UNIT = re.compile(r"([-+]?[\d.,'’ ]*\d(?:[eE][-+]?\d+)?) *((?:[^\W\d_]|[%°]|1/).{0,30})")
_M_BARRELS = re.compile(r"M(?i:bbl|b[olw]?pd|bph)")
_LAS_NULL = -999.25
_NINES = [round(10**whole - 10**-decimals, decimals) for whole in range(3, 10) for decimals in range(4)]
_HUGE = [*(10.0**power for power in range(9, 39)), 9.9e37, 9.91e37, 9.96921e36, 3.4e38, 3.402823e38]
_CODES = [999.25, 9999.25, 6999, 7777, 7999, 8888, 9998, 32767, 32768, 65535, 2**31, 2**32, 1.7976931e308]
_SENTINELS = np.sort([*_NINES, *_HUGE, *_CODES])
_MIDWAY = _SENTINELS[:-1] / 2 + _SENTINELS[1:] / 2
_DECLARATION = re.compile(
    r"\W*(?:null|missing|no ?data|fill)[a-z_ ]*[=:]? *(-\d+(?:\.\d*)?)\W*", re.IGNORECASE
)
_ONLY_IF_NEGATIVE = (-99, -99.9, -99.99, -99.999, -1e6)


class ValueColumn:
    """Reads one channel's values. A unit in a cell, or beside it, counts before the one in the header."""

    def __init__(
        self,
        name: str,
        mark: DecimalMark | None,
        unit: str | None,
        channel: Channel,
        declared: Sequence[float],
        notes: Notes,
    ) -> None:
        """`unit` is the header's, and None if units are to be ignored. `declared` numbers mean no value."""
        self._declared = [_LAS_NULL, *declared]
        self._name, self._unit, self._channel, self._notes = name, unit, channel, notes
        self.numbers = NumberColumn(name, mark)
        self._conversions = {unit or "": conversion(unit or "", channel, notes)}
        self._low, self._high = math.inf, -math.inf  # of the ordinary values so far

    def read(self, cells: Sequence[str], lines: Sequence[int], units: Sequence[str] | None = None) -> Floats:
        try:
            numbers = self.numbers.read(cells, lines)
        except FaultwaveError:
            pairs = [split_value(cell) for cell in cells]
            numbers = self.numbers.read([number for number, _ in pairs], lines)
            units = [pair[1] or unit for pair, unit in zip(pairs, units or [""] * len(pairs), strict=True)]
        return self.converted(numbers, units)

    def converted(self, numbers: Floats, units: Sequence[str] | None = None) -> Floats:
        if units and self._unit is not None:
            scale, shift = np.array([self._conversion(unit or self._unit) for unit in units]).T
            values: Floats = numbers * scale + shift
        else:
            factor, offset = self._conversions[self._unit or ""]
            values = numbers if (factor, offset) == (1, 0) else numbers * factor + offset
        return np.where(self._sentinels(numbers, values), np.nan, values)

    def _conversion(self, unit: str) -> Conversion:
        if unit not in self._conversions:
            if not self._channel.unit and (other := next(filter(None, self._conversions), None)):
                raise FaultwaveError(
                    f"{self._name} is recorded in both {other!r} and {unit!r}. Give its channel a unit."
                )
            self._conversions[unit] = conversion(unit, self._channel, self._notes)
        return self._conversions[unit]

    def _sentinels(self, numbers: Floats, values: Floats) -> Bools:
        """Where a number such as -9999 stands for no value. Among values of its own size it is a value."""
        sizes = np.abs(numbers)
        nearest = _SENTINELS[_MIDWAY.searchsorted(sizes)]
        # A logger of single precision writes -9999.9 as -9999.900391.
        suspect = np.abs(sizes - nearest) <= nearest * np.where(nearest < 1e9, 1e-7, 1e-6)
        found: Bools = np.isin(numbers, self._declared)
        # These are too near real readings to be taken for marks before any other value has been seen.
        unsure = np.isin(numbers, _ONLY_IF_NEGATIVE)
        suspect |= unsure
        ordinary = values[~suspect & ~found & np.isfinite(values)]
        low = self._low = min(self._low, float(ordinary.min(initial=math.inf)))
        high = self._high = max(self._high, float(ordinary.max(initial=-math.inf)))
        if self._channel.range:
            found |= suspect & ((values < self._channel.range[0]) | (values > self._channel.range[1]))
        elif low <= high:
            margin = max(high - low, abs(low), abs(high)) / 4
            # A positive one may be a reading that has risen, so it must lie further out.
            found |= suspect & ((values < low - margin) | (values > high + 4 * margin))
        else:
            found |= suspect & ~unsure & ((numbers < 0) | (numbers > 1e9))
        if found.any():
            self._notes.add(
                f"sentinel {self._name}",
                f"In {self._name}, {numbers[found][0]:g} is read as a missing value.",
            )
        return found


def declared_sentinels(titles: Sequence[list[str]]) -> list[float]:
    """The negative numbers that titles such as `# Missing value: -1` declare. Any other may be a count."""
    return [float(match[1]) for cells in titles if (match := _DECLARATION.fullmatch(" ".join(cells)[:200]))]


def split_value(cell: str) -> tuple[str, str]:
    """Split a cell such as '40.1 bar' into its number and its unit. Any other cell is left whole."""
    match = _WITH_UNIT.fullmatch(tidy(cell))
    if match and not is_number(cell) and _is_unit(match[2]):
        return match[1], match[2]
    return cell, ""


@lru_cache(maxsize=256)
def _is_unit(text: str) -> bool:
    return parse_unit(text) is not None


def conversion(stated: str, channel: Channel, notes: Notes) -> Conversion:
    """Return the conversion from the stated unit to the channel's, and note it if it changes the values."""
    stated, wanted = tidy(stated), tidy(channel.unit)
    if not wanted or is_missing(stated) or stated in (wanted, wanted.upper(), wanted.lower()):
        return _UNCHANGED
    found = f"{channel.column or channel.name} is recorded in {stated!r}, but the model has it in {wanted!r}"
    if _M_BARRELS.match(stated) and not _M_BARRELS.match(wanted):
        raise FaultwaveError(
            f"{found}. In the oil trade that M is a thousand, and in SI a million. Write the unit with a k "
            "for thousands, as in kbbl/d, or give the channel the same unit as the recording."
        )
    source, target = parse_unit(stated), parse_unit(wanted)
    if source is None or target is None:
        notes.add(found, f"Warning: {found}. One of the two is unknown, so the values are not converted.")
        return _UNCHANGED
    result = source.to(target)
    # Gauge and absolute pressures differ by the air's pressure, which the recording does not give.
    if result is None or {source.reference, target.reference} == {"g", "a"}:
        raise FaultwaveError(
            f"{found}, and one cannot be converted to the other. Correct the channel's unit in the model, "
            "or give --ignore-units to take the values as they are."
        )
    if abs(result.scale - 1) + abs(result.shift) < 1e-12:
        return _UNCHANGED
    notes.add(found, f"{found}. The values are converted.")
    return result
