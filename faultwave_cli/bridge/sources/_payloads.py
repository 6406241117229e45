"""Reads a value, a time and a quality from a payload that is a plain number or JSON."""

import json
import re
import reprlib
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from faultwave.readings.quality import Quality, read_quality
from kernels_offline.documents.values import text
from kernels_offline.errors import ModelError

_STEP = re.compile(r"""\.([^.\[\]]+)|\[(\d{1,9})\]|\[["']([^\]]*)["']\]""")


class PayloadError(Exception):
    """A payload cannot be read, and the message says why."""


class AbsentError(PayloadError):
    """A path leads to nothing."""


@dataclass(frozen=True)
class JsonPath:
    """A place in a JSON document, such as `data.values[0]` or `["PT.101"].v`."""

    written: str
    steps: tuple[str | int, ...]

    @classmethod
    def read(cls, value: object, key: str) -> "JsonPath":
        written = text(value, key)
        path = written.removeprefix("$") if written[:2] in ("$", "$.", "$[") else written
        path = path if path[:1] in ("", ".", "[") else f".{path}"
        if _STEP.sub("", path):
            raise ModelError("expected a path such as data.values[0].v", key)
        return cls(written, tuple(int(n) if n else name or quoted for name, n, quoted in _STEP.findall(path)))

    def find(self, document: Any) -> Any:
        for step in self.steps:
            try:
                document = ({} if isinstance(document, str) else document)[step]
            except (LookupError, TypeError):
                raise AbsentError(f"the payload has nothing at {self.written}") from None
        return document


def parse(payload: bytes) -> Any:
    """The JSON in a payload. A plain number is JSON too, or else is given as text."""
    try:
        content = payload.decode("utf-8-sig").strip("\0 \t\r\n")
    except UnicodeError:
        raise PayloadError("the payload is not text; if it is Sparkplug, use `type: sparkplug`") from None
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        if content[:1] in ("{", "["):
            raise PayloadError(f"the payload is broken JSON: {error}") from None
        return content


def number(found: Any) -> float | None:
    """A value. Null has a bad quality, and true and false are 1 and 0."""
    try:
        return None if found is None else float(found)
    except (ValueError, TypeError, OverflowError):
        cure = "; give its path as `value`" if isinstance(found, dict | list) else ""
        raise PayloadError(f"expected a number, but found {reprlib.repr(found)}{cure}") from None


def unix_time(found: Any) -> float:
    """The Unix seconds of ISO 8601 with a zone, or of a count of s, ms, µs or ns since 1970."""
    try:
        count = float(found)
    except (ValueError, TypeError, OverflowError):
        try:
            date = datetime.fromisoformat(found)
        except (ValueError, TypeError):
            raise PayloadError(f"expected a time, but found {reprlib.repr(found)}") from None
        if date.tzinfo is None:
            raise PayloadError(f"the time {found} has no zone, such as Z or +01:00") from None
        return date.timestamp()
    for unit in (1, 1e3, 1e6, 1e9):
        if 1e8 < count / unit < 1e11:
            return count / unit
    raise PayloadError(f"the time {reprlib.repr(found)} does not count from 1970")


def is_good(quality: Any, good: Any = None) -> bool:
    """Whether a quality is the value or among the values in `good`, or without those has a good meaning."""
    if good is not None:
        choices = good if isinstance(good, list) else [good]
        return str(quality).casefold() in (str(choice).casefold() for choice in choices)
    # The code 0 is good in OPC UA, but bad in OPC DA.
    if (meaning := read_quality(quality)) in (None, Quality.ZERO):
        raise PayloadError(f"the quality {reprlib.repr(quality)} is unclear; list the good ones as `good`")
    return meaning is not Quality.BAD
