"""Figures as an operator reads them: rounded, with their units, and never in scientific notation."""

import math
import re
from collections.abc import Mapping

_KILOMETRES_FROM = 2000.0  # metres


def figure(value: float, digits: int = 2) -> str:
    """A number with at least this many significant digits, such as 4.0, 0.00012 or 1250."""
    if value == 0 or not math.isfinite(value):
        return f"{value:.0f}"
    size = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:.{max(0, digits - 1 - size)}f}"


def amount(value: float, unit: str, digits: int = 2) -> str:
    """A number with its unit as that is printed, such as 4.0 m³/h."""
    printed = re.sub(r"(?<=m)\^?3\b", "³", "" if unit == "1" else unit)
    return f"{figure(value, digits)} {printed}".rstrip()


def place(metres: Mapping[str, float], length: float) -> str:
    """A place along a line of this length, with its interval, such as "near km 17.4 (16.5 to 18.4)"."""
    far = length >= _KILOMETRES_FROM
    scale, decimals = (1000, 1) if far else (1, 0 if length >= 100 else 1)
    value, low, high = (f"{metres[key] / scale:.{decimals}f}" for key in ("value", "low", "high"))
    return f"near km {value} ({low} to {high})" if far else f"near {value} m ({low} to {high})"
