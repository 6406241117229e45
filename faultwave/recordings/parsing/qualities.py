"""The quality beside a value: a word, an OPC code or a flag."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from faultwave.arrays import Bools
from faultwave.errors import FaultwaveError
from faultwave.readings.quality import Quality, read_quality
from faultwave.recordings.options import Notes
from faultwave.recordings.parsing.numbers import is_empty, is_missing, tidy

_GOOD_IF_SET = r"(is)?(valid(ity)?|good|ok)"
_BAD_IF_SET = r"(is)?(bad|invalid|questionable|error|err|fault|failed)(flag)?"
_PLAINLY = (
    r"(opc(ua|da)?|data|value)?(quality|qual|qualität|qualit[ée]|calidad"
    r"|qc|qf|dq|statuscode|(?<=data)integrity)(code|flag|string)?"
)
# The headers of a quality column, in small letters and without separators.
NAMES = re.compile(rf"{_PLAINLY}|{_GOOD_IF_SET}|{_BAD_IF_SET}|status|sts|stat|state|flags?|q")

_GOOD = re.compile(r"(good|ok|valid|normal|gut|bon|buen|pass|online|healthy)(?!-off).*|g", re.IGNORECASE)
_BAD = re.compile(
    r"[besud]|nok|schlecht|mauvais|mal[oa]|suspect|doubtful|poor|last ?(known|usable).*", re.IGNORECASE
)
_CODE = re.compile(r"(?:(0x[\da-f]+)|(-?\d+)(?:[.,]0*)?)(?: [-(].*)?", re.IGNORECASE)
_FLAGS = {"true": 1, "false": 0, "yes": 1, "no": 0}
_DA_GOOD = 0xC0  # OPC DA: both of these bits are set


def is_quality(name: str, cells: Sequence[str], beside: bool) -> bool:
    """Whether a column holds qualities. `beside` says that it belongs to one channel, not to the whole row.

    A plant has states of its own, and a Q may be a flow, so under such names the cells must show it.
    """
    filled = [tidy(cell) for cell in cells if not is_empty(cell)]
    if re.fullmatch(_PLAINLY, name):
        return True
    if beside and name not in ("q", "state"):
        return all(_code(cell) is not None or not cell[-1].isdigit() for cell in filled)
    return 2 * sum(cell.lower().startswith("good") or cell == "192" for cell in filled) > len(filled)


class Qualities:
    """Tells bad values from good ones. Whether 0, 1 or 192 is good, the first rows of all columns show."""

    def __init__(self, name: str, first: Sequence[str], notes: Notes) -> None:
        self._name, self._notes = name, notes
        counts = Counter(_code(cell) if tidy(cell) else 0 for cell in first)
        codes = [code for code, _ in counts.most_common() if code is not None]
        if re.fullmatch(_GOOD_IF_SET, name) and _DA_GOOD not in codes:
            self._good = 1
        elif re.fullmatch(_BAD_IF_SET, name) or any(code >= 1 << 16 or code < -(1 << 16) for code in codes):
            self._good = 0
        elif any(_DA_GOOD <= code <= 0xFF for code in codes):
            self._good = _DA_GOOD
        else:
            self._good = next(iter(codes), 0)

    def bad(self, cells: Sequence[str]) -> Bools:
        verdicts = {cell: self._is_bad(tidy(cell)) for cell in set(cells)}
        for cell in sorted(cell for cell, bad in verdicts.items() if bad)[:1]:
            self._notes.add(
                "quality",
                f"Values with a quality such as {cell[:40]!r} are missing. "
                "To use them, give --ignore-quality.",
            )
        return np.fromiter(map(verdicts.__getitem__, cells), bool, len(cells))

    def _is_bad(self, cell: str) -> bool:
        if is_empty(cell) or _GOOD.fullmatch(cell):
            return False
        if (code := _code(cell)) is None:
            if (meaning := read_quality(cell)) is not None:
                return meaning is Quality.BAD
            if is_missing(cell) or _BAD.fullmatch(cell) or not self._name.startswith("stat"):
                return True
            self._notes.add("status", f"Warning: the status {cell[:40]!r} is unknown. Its values are used.")
            return False
        if self._good == _DA_GOOD:
            return code == 1 or read_quality(code) is not Quality.GOOD_UNLIKE_ZERO
        if code == _DA_GOOD:
            raise FaultwaveError(
                f"the quality {self._good} of the first rows was taken for good, but OPC's 192 comes "
                "later. Leave out the bad rows at the beginning, or give --ignore-quality."
            )
        return code != self._good and not (self._good == 0 and read_quality(code) is Quality.GOOD)


def _code(cell: str) -> int | None:
    if match := _CODE.fullmatch(cell := tidy(cell)[:80]):
        return int(match[1], 16) if match[1] else int(match[2])
    return _FLAGS.get(cell.lower())
