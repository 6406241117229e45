"""Round numbers for defaults, such as a template's window or the size of a simulated fault."""

import math


def round_up(value: float) -> float:
    """Return the least of …, 0.5, 1, 2, 5, 10, … that is not below the positive `value`."""
    exponent = math.floor(math.log10(value))
    candidates = (float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10))
    return next(candidate for candidate in candidates if candidate >= value * (1 - 1e-9))


def rounded(value: float, digits: int) -> float:
    """Return the value to this many significant digits."""
    return float(f"{value:.{digits}g}")


def figure(value: float, digits: int = 4) -> str:
    """Return the value to this many significant digits, with no exponent at the sizes that plants have."""
    return f"{float(f'{value:.{digits}g}') + 0.0:.10g}"
