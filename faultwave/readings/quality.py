"""What a reading's quality says: a word, a boolean, or a code of OPC DA or OPC UA."""

import re
from enum import Enum
from functools import lru_cache

_GOOD_WORDS = ("ok", "true", "yes", "valid", "normal")
_BAD_WORDS = ("false", "no", "nok", "invalid", "error", "fail", "failed", "stale", "questionable")
_CODE_AT_END = re.compile(r"\((0x[0-9a-f]{1,8})\)$")  # as in Telegraf's "OK (0x0)"
_DA_GOOD, _UA_SEVERITY = 0xC0, 0xC0000000


class Quality(Enum):
    """A quality, as far as one value can show it. An uncertain value is a bad one.

    The code 0 is good in OPC UA, but bad in OPC DA and as a flag. So it is bad for a tag that has had a
    `GOOD_UNLIKE_ZERO`, and good for any other.
    """

    GOOD = 0
    BAD = 1
    ZERO = 2
    GOOD_UNLIKE_ZERO = 3


def read_quality(given: object) -> Quality | None:
    """The meaning of a quality, or None if it has none. One that is absent or empty is good."""
    if given is None or isinstance(given, bool):
        return Quality.BAD if given is False else Quality.GOOD
    if isinstance(given, int) or (isinstance(given, float) and given.is_integer()):
        return _of_code(int(given))
    return _of_text(given) if isinstance(given, str) and len(given) < 1000 else None


def _of_code(code: int) -> Quality | None:
    if not -(2**31) <= code < 2**32:
        return None
    if code == 0:
        return Quality.ZERO
    if code < 0 or code & _UA_SEVERITY:
        return Quality.BAD
    if code == 1 or (code < 2**16 and code & _DA_GOOD == _DA_GOOD):
        return Quality.GOOD_UNLIKE_ZERO
    # OPC UA's good codes have a subcode above 16 bits, or the flag 0x400 with details of the value.
    return Quality.GOOD if code >= 2**16 or code & 0xFC60 == 0x400 else Quality.BAD


@lru_cache(maxsize=1024)
def _of_text(given: str) -> Quality | None:
    text = given.strip().lower()
    if found := _CODE_AT_END.search(text):
        return Quality.BAD if int(found[1], 16) & _UA_SEVERITY else Quality.GOOD
    if not text or text in _GOOD_WORDS or text.removeprefix("status").startswith("good"):
        return Quality.GOOD
    if text in _BAD_WORDS or text.removeprefix("status").startswith(("bad", "uncertain")):
        return Quality.BAD
    try:
        return read_quality(int(text, 16) if text.startswith("0x") else float(text))
    except ValueError:
        return None
