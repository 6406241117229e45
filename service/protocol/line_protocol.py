"""Reads InfluxDB's line protocol as readings: `measurement,tag=text field=1.5,other=2i timestamp`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from faultwave.kernels.signals import Channel
from service.errors import Refusal, TooLarge
from service.protocol.decoding import shown
from service.protocol.readings import Readings, ReadingsBuilder

# How many of each unit make a second. The single letters are those of InfluxDB 1.
_PRECISIONS = {
    "ns": 10**9,
    "n": 10**9,
    "us": 10**6,
    "u": 10**6,
    "ms": 1000,
    "s": 1,
    "m": 1 / 60,
    "h": 1 / 3600,
}
_MOST_PARTS = 250_000  # lines, or tags and fields, in a body; those that belong to no channel count too
_MOST_TAGS, _LONGEST_NAME = 16, 500  # of a line's tags that may name a channel

# A backslash keeps the next character from ending anything. Every repeat is possessive, so that no line
# takes more than one pass.
_NAME = r"(?:[^\\,= \n]++|\\.)++"
_VALUE = r'"(?:[^"\\]++|\\[\s\S])*+"|[^," \r\n]++'
_LINE = re.compile(
    rf"(?P<measurement>(?:[^\\, \n]++|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}+))?[ \t\r]*+(?:\n|\Z)"
)
_BETWEEN_LINES = re.compile(r"(?:\s++|#[^\n]*+)*+")
_TAG, _FIELD = re.compile(f",({_NAME})=({_NAME})"), re.compile(f"({_NAME})=({_VALUE})")
_ESCAPE = re.compile(r"\\([,= ])")
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True) | dict.fromkeys(
    ("f", "F", "false", "False", "FALSE"), False
)


def read_lines(text: str, precision: str, channels: Sequence[Channel], now: float) -> Readings:
    """The readings in a body. A line without a timestamp is dated `now`."""
    if precision not in _PRECISIONS:
        raise Refusal("bad_request", f"precision must be ns, us, ms or s, not {shown(precision)}.")
    if max(text.count("="), text.count("\n")) > _MOST_PARTS:
        raise TooLarge(
            "too_large", f"The limit is {_MOST_PARTS:,} tags and fields at once. Send fewer lines."
        )
    builder = ReadingsBuilder(channels)
    for number, line in _lines(text):
        if isinstance(line, str):
            message = f"Line {number} is not `measurement,tag=text field=number timestamp`: {shown(line)}."
            builder.receipt.refuse("malformed", None, message)
        else:
            time = int(line["time"]) / _PRECISIONS[precision] if line["time"] else now
            _add_fields(builder, f"Line {number}", line, time)
    return builder.finish()


def _lines(text: str) -> Iterator[tuple[int, re.Match[str] | str]]:
    """Each line with its number, as a match or, if it is malformed, as text. A string may span lines."""
    start, end, number = 0, 0, 1
    while (between := _BETWEEN_LINES.match(text, end)) and between.end() < len(text):
        number, start = number + text.count("\n", start, between.end()), between.end()
        if line := _LINE.match(text, start):
            end = line.end()
            yield number, line
        else:
            end = text.find("\n", start) + 1 or len(text)
            yield number, text[start : min(end, start + 100)].rstrip()


def _add_fields(builder: ReadingsBuilder, place: str, line: re.Match[str], time: float) -> None:
    tags = {_unescaped(key): _unescaped(text) for key, text in _TAG.findall(line["tags"])}
    fields = {_unescaped(key): _value(text) for key, text in _FIELD.findall(line["fields"])}
    quality: object = tags.pop("quality", None) or tags.pop("Quality", None)
    for key in ("quality", "Quality"):
        if key not in builder.tags:
            quality = fields.pop(key, quality)
    owners = [
        each[:_LONGEST_NAME] for each in (*list(tags.values())[:_MOST_TAGS], _unescaped(line["measurement"]))
    ]
    for field, value in fields.items():
        names = [*(f"{owner}.{field}" for owner in owners), *(owners if field == "value" else ()), field]
        tag = next((name for name in names if name in builder.tags), f"{owners[-1]}.{field}")
        builder.add(place, tag, time, value, quality)
    if not fields:  # a source may give a bad quality without any value
        for tag in [owner for owner in owners if owner in builder.tags][:1]:
            builder.add(place, tag, time, None, quality)


def _value(text: str) -> object:
    """A field's value. A number in a string counts as that number, and what cannot be read stays text."""
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    with suppress(ValueError):
        return int(text[:-1]) if text[-1] in "iu" else float(text.strip('"'))
    return text.strip('"')


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
