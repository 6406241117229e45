"""Finding columns by their headers, and keeping a header from being run as a spreadsheet formula."""

import re
from collections.abc import Sequence

from faultwave.errors import FaultwaveError
from faultwave.kernels import Channel

_RISKY = ("=", "+", "-", "@", "\t", "\r")
_TIME = re.compile(r"(t|time)(_s| ?\(s\)| ?\[s\])?", re.IGNORECASE)


def protect(name: str) -> str:
    return f"'{name}" if name.lstrip("' ").startswith(_RISKY) else name


def restore(header: str) -> str:
    """Undo `protect`."""
    return header[1:] if protect(header[1:]) == header and header.startswith("'") else header


def find_columns(header: Sequence[str], channels: Sequence[Channel]) -> tuple[list[int], int | None]:
    """The column of each channel, and that of the time if there is one."""
    names = [restore(cell).strip() for cell in header]
    columns = [_column(names, channel, channels) for channel in channels]
    times = [index for index, name in enumerate(names) if index not in columns and _TIME.fullmatch(name)]
    # A capital T may as well be a temperature, so it comes last.
    return columns, min(times, key=lambda index: (names[index] != "t", names[index] == "T"), default=None)


def _column(names: list[str], channel: Channel, channels: Sequence[Channel]) -> int:
    wanted = [name.strip() for name in (channel.column, channel.name) if name]
    others = {
        name for other in channels if other is not channel for name in (other.column, other.name) if name
    }
    # Case is ignored only where that cannot take the time's column or another channel's.
    taken = {name.casefold() for name in (*others, "t")}
    exact = [[index for index, name in enumerate(names) if name == key] for key in wanted]
    loose = [
        [index for index, name in enumerate(names) if name.casefold() == key]
        for key in map(str.casefold, wanted)
        if key not in taken
    ]
    found = next(filter(None, exact + loose), [])
    if not found:
        raise FaultwaveError(
            f"there is no column {wanted[0]!r}. The header has {', '.join(map(repr, names))[:300]}. "
            f"The first row must name {', '.join(other.column or other.name for other in channels)}."
        )
    if len(found) > 1:
        raise FaultwaveError(
            f"columns {found[0] + 1} and {found[1] + 1} are both {wanted[0]!r}. Rename or remove one."
        )
    return found[0]
