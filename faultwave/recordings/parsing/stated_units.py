"""The units that a table states in rows of their own, above or below its header, or in columns."""

import re
from collections.abc import Mapping, Sequence

from faultwave.kernels.signals import Channel
from faultwave.recordings.parsing.headers import Header, fits_channel
from faultwave.recordings.parsing.numbers import is_number, tidy

# The header of a column of units, in small letters and without separators.
UNIT = re.compile(
    r"(eng(ineering)?|value)?units?(ofmeasure(ment)?)?|uom|eu|egu|einheit|unit[ée]|unidad|eenheid"
)
_LABEL = re.compile(r"(?<![a-z])(units?|uom|egu|einheit(en)?|unit[ée]s?|unidad(es)?)(?![a-z])", re.IGNORECASE)
_PROCESSING = re.compile(r"Smp|Avg|Max|Min|Std|Tot|WVc|TMx|TMn|")  # the last header line of Campbell's TOA5


def units_in_rows(
    below: Sequence[list[str]], around: Sequence[list[str]], channels: Mapping[int, Channel]
) -> dict[int, str]:
    """The unit of each column that has one. `channels` are those of the columns of values.

    `below` are the rows of words under the header, of which one is taken for the units. `around` are titles
    and comments. They count only where they have units that fit the channels, or a label that says Unit.
    """

    def own(cells: list[str]) -> list[str]:
        return [_bare(cells[column]) if column < len(cells) else "" for column in channels]

    def fitting(cells: list[str]) -> int:
        return sum(map(fits_channel, own(cells), channels.values()))

    if not channels:
        return dict(enumerate(map(_bare, below[0]))) if below else {}
    rows = [cells for cells in below if not all(map(_PROCESSING.fullmatch, own(cells)))]
    if len(rows) > 1:
        rows.sort(key=lambda cells: (-fitting(cells), max(map(len, cells))))
    units = dict(enumerate(map(_bare, rows[0]))) if rows else {}
    if rows and (not around or fitting(rows[0])):
        return units
    for cells in reversed(around):
        filled = sum(map(bool, own(cells)))
        if len(cells) > max(channels) and filled and not any(map(is_number, own(cells))):
            labelled = 0 not in channels and filled == len(channels) and _LABEL.search(cells[0])
            if fitting(cells) == filled or (labelled and fitting(cells)):
                return dict(zip(channels, own(cells), strict=True))
    return units | _listed(around, channels)


def _listed(rows: Sequence[list[str]], channels: Mapping[int, Channel]) -> dict[int, str]:
    """The units in a list of tags, which has a row for each with its name and its unit."""
    units: dict[int, str] = {}
    for cells in rows:
        header = Header(cells)
        named = [
            column for column, one in channels.items() if header.matches_plainly(one, list(channels.values()))
        ]
        if len(named) == 1:
            found = [cell for cell in map(_bare, cells) if fits_channel(cell, channels[named[0]])]
            units |= {named[0]: found[0]} if len(found) == 1 else {}
    return units


def unit_columns(header: Header, channels: Mapping[int, Channel]) -> dict[int, int]:
    """For each column of values, any column with its unit: named after it, or a plain Unit to its right."""
    plain = [column for column in header.named(UNIT) if column not in channels]
    return {
        column: own[0]
        for column, channel in channels.items()
        if (own := [*header.about(channel, UNIT), *(one for one in plain if one == column + 1)])
    }


def _bare(cell: str) -> str:
    text = tidy(cell)
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
