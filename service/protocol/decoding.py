"""Decodes the JSON that producers send, and quotes it in error messages."""

import json
from typing import Any

import msgspec

from service.errors import Refusal
from service.limits import JSON_ROWS

ROW_LIMIT = f"The limit is {JSON_ROWS:,} rows in a JSON frame. Split it, or send binary."
_MOST_LISTS = 2 * JSON_ROWS + 3  # a row of u and one of y for each sample, their two lists, and the frame
FORMS = (
    'Send {"samples": [[...], ...]}, {"values": {...}} or {"u": [...], "y": [...]}, with "seq" if you like, '
    'or {"readings": [...]}.'
)


def decode(frame: str | bytes) -> dict[str, Any]:
    """The fields of a text frame or of a body."""
    if isinstance(frame, bytes):
        frame = frame.decode("utf-8-sig", "replace")
    # Parsing cannot be interrupted, and its cost is in the lists.
    if len(frame) > _MOST_LISTS and frame.count("[") + frame.count("{") > _MOST_LISTS:
        raise Refusal("bad_shape", f"The frame has more lists than its rows may need. {ROW_LIMIT}")
    try:
        try:
            fields = msgspec.json.decode(frame)
        except msgspec.DecodeError:
            fields = json.loads(frame)  # slower, but reads the NaN and Infinity that Python writes
    except (ValueError, RecursionError) as error:
        raise Refusal("bad_json", f"The frame is not JSON: {error}.") from None
    if not isinstance(fields, dict):
        raise Refusal("bad_frame", f"The frame is not a JSON object. {FORMS}")
    return fields


def shown(value: Any) -> str:
    """Quote a value for an error message, cut short if it is long."""
    try:
        text = json.dumps(value)
    except RecursionError:
        return "a deeply nested value"
    return text if len(text) <= 60 else f"{text[:57]}..."
