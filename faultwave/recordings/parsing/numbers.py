"""Numbers as people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.recordings.options import DecimalMark

_EMPTY = r"[-?*.]*|#?n[/.]?[av]\.?|nan|nat|null|none|nil|undefined|\\n|<(na|null|nil)>|\(null\)"
# Historians have hundreds of states, so a phrase is known by one telling word in it.
_PHRASE = r"(?:[^\W\d]|[ /_:.*?!#<>()\[\]-]){0,40}"
_STATE = (
    rf"{_PHRASE}(?:bad|uncertain|questionable|fail|fault|error|\berr\b|invalid|missing|unknown|undefined"
    r"|timed?[ _-]?out|down\b|shut\b|off[ _-]?(?:line|scan)|(?:scan|calc|good)[ _-]?off|stale|disabled"
    r"|(?:dis|not[ _]?)connect|unavailable|inactive|(?:over|under|out)[ _-]?(?:range|flow|load|[ul]cl)"
    r"|out[ _]?of[ _]|\bno[ _]?(?:data|sample|result|value|good|comm|signal|conn|lab)|\bnot[ _]|\bcomm\b"
    r"|\blost\b|maintenance|calibrat|configure|pt created|denied|substituted|\bdig(?:ital)? ?state"
    r"|\b(?:over|under)\b|burn ?out|doubtful|suspect|filtered|wrong|too few|stopped|frozen|no ?reading"
    r"|störung|gestört|ungültig|fehler|kein[e ]|défaut|erreur|sin dato"
    rf"|exceeded|snapfix|open[ _]?(?:loop|circuit)){_PHRASE}"
)
_MISSING = re.compile(
    rf"{_EMPTY}|(\[-?\d+\]|\+)?{_STATE}(0x[\da-f]+\)?)?"
    r"|#([^\W\d][\w/.¡ ]{1,12}[!?]|#+)|-?1[.,]#(qnan|ind)0*",
    re.IGNORECASE,
)
_NOTHING = re.compile(_EMPTY, re.IGNORECASE)
_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a\0", ""))
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([, '’]\d{3})+)(\.\d*)?([eE][-+]?\d+)?"),
    "comma": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([. '’]\d{3})+)(,\d*)?([eE][-+]?\d+)?"),
}
_PLAIN = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}


def tidy(cell: str) -> str:
    """A cell without padding, invisible marks or typographic signs."""
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()


def is_missing(cell: str) -> bool:
    """Tell whether the cell is empty, or holds a word for a missing value, such as N/A or Bad."""
    return bool(_MISSING.fullmatch(tidy(cell)))


def is_empty(cell: str) -> bool:
    """Tell whether the cell only says that there is no reading. A word such as Bad says more."""
    return not cell or bool(_NOTHING.fullmatch(tidy(cell)))


def is_number(cell: str) -> bool:
    """Tell whether the cell is a number with either decimal mark, or infinity."""
    return bool(_marks(tidy(cell))) or tidy(cell).lstrip("+-").lower() in ("inf", "infinity")


def decimal_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark, if some of these cells show it and none shows the other."""
    shown = {marks[0] for cell in set(cells) if len(marks := _marks(tidy(cell))) == 1}
    return shown.pop() if len(shown) == 1 else None


def _marks(cell: str) -> list[DecimalMark]:
    """The decimal marks with which the cell is a number."""
    if not any(map(str.isdecimal, cell.lower().partition("e")[0])):
        return []
    return [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]


class NumberColumn:
    """Reads one column. The decimal mark is needed only for a number such as 1,234."""

    def __init__(self, name: str, mark: DecimalMark | None) -> None:
        self._name, self._mark = name, mark

    @property
    def is_plain(self) -> bool:
        """Whether a point is a decimal point."""
        return self._mark != "comma"

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        with suppress(ValueError):
            if self._mark != "comma":
                return np.fromiter(map(float, cells), np.float64, len(cells))
            if "." not in "".join(cells):
                return np.array([float(cell.replace(",", ".")) for cell in cells])
        self._mark = self._mark or decimal_mark(cells)
        return np.array([self._number(cell, line) for cell, line in zip(cells, lines, strict=True)])

    def _number(self, cell: str, line: int) -> float:
        if not cell:
            return math.nan
        if self._mark != "comma" or "." not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        text = tidy(cell)
        if _MISSING.fullmatch(text):
            return math.nan
        place = f"line {line}, column {self._name!r}: {text[:40]!r}"
        marks = _marks(text)
        if not marks:
            raise FaultwaveError(
                f"{place} is not a number. Write a plain number, or leave the cell empty if the value is "
                "missing."
            )
        if self._mark is None and "," in text and _EITHER.fullmatch(text):
            raise FaultwaveError(
                f"{place} is ambiguous: it may be {text.replace(',', '.')} or {text.replace(',', '')}. "
                "Give --decimal comma for the first, or --decimal point for the second."
            )
        return float(text.translate(_PLAIN[self._mark if self._mark in marks else marks[0]]))
