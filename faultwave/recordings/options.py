"""What a user can say about a recording that does not say it itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Note: TypeAlias = Callable[[str], object]
DecimalMark: TypeAlias = Literal["point", "comma"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a recording.

    Each field is the command-line option of that name; None means to detect it.
    """

    encoding: str | None = None
    sheet: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    time_column: str | None = None
    time_unit: str | None = None
    timezone: str | None = None
    ignore_times: bool = False
    ignore_units: bool = False
    ignore_quality: bool = False


class Notes:
    """Passes on the first note of each kind, so that a long file does not repeat itself."""

    def __init__(self, note: Note | None) -> None:
        self._note = note
        self._kinds: set[str] = set()

    def add(self, kind: str, text: str) -> None:
        if self._note and kind not in self._kinds:
            self._kinds.add(kind)
            self._note(text)
