"""How the formats write their headers and numbers as cells."""

import re

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def heading(name: str, unit: str) -> str:
    """The header of a column whose format states its unit apart from its name."""
    return f"{name} [{unit}]" if unit else name


def number(value: float) -> str:
    """A number in full, which reads the same whatever decimal mark the table's text has. NaN is empty."""
    if value != value:
        return ""
    text = repr(value).removesuffix(".0")
    return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
