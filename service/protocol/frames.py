"""Reads the frames that a producer sends. A frame is accepted whole or refused whole."""

import json
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.signals import Channel
from service.errors import Refusal
from service.limits import JSON_ROWS

SEQ_LIMIT = 2**53  # beyond it, a JSON reader that uses doubles can no longer count

_Row: TypeAlias = list[float | None]
_ROW_LIMIT = f"The limit is {JSON_ROWS:,} rows in a JSON frame. Split it, or send binary."
_MOST_LISTS = 2 * JSON_ROWS + 3  # a row of u and one of y for each sample, their two lists, and the frame
_FORMS = (
    'Send {"samples": [[...], ...]}, {"values": {...}} or {"u": [...], "y": [...]}, with "seq" if you like.'
)


class Frame(NamedTuple):
    """The samples of one frame, and their place in the stream."""

    seq: int
    samples: Floats  # (rows, channels)
    numbered: bool  # whether the producer gave the seq


class FrameReader:
    """Turns binary and JSON frames into blocks of samples, for a stream with these channels."""

    def __init__(self, channels: tuple[Channel, ...]) -> None:
        self._names = [channel.name for channel in channels]
        self._columns = {
            key: [index for index, channel in enumerate(channels) if channel.role == role]
            for key, role in (("u", "input"), ("y", "output"))
        }

    def read(self, frame: str | bytes, next_seq: int, seq_offset: int = 0) -> Frame:
        """Return the frame's samples, or raise a refusal.

        `seq_offset` is added to the frame's seq. A JSON frame without a seq begins at `next_seq`.
        """
        given, samples = self._binary(frame) if isinstance(frame, bytes) else self._text(frame)
        seq = next_seq if given is None else given + seq_offset
        if not len(samples):
            raise Refusal("bad_shape", "The frame has no samples. Send at least one row.")
        if seq + len(samples) > SEQ_LIMIT:
            raise Refusal("bad_seq", f"seq is too large: a stream ends at sample {SEQ_LIMIT - 1}.")
        return Frame(seq, samples, given is not None)

    def _binary(self, frame: bytes) -> tuple[int, Floats]:
        width = len(self._names)
        if len(frame) < 8 or (len(frame) - 8) % (8 * width):
            raise Refusal(
                "bad_shape",
                f"A binary frame is 8 bytes of seq, then rows of {8 * width} bytes (a float64 for each of "
                f"{', '.join(self._names)}), but this one has {len(frame)} bytes. Send JSON in a text frame.",
            )
        return (int.from_bytes(frame[:8], "little"), np.frombuffer(frame, "<f8", offset=8).reshape(-1, width))

    def _text(self, frame: str) -> tuple[int | None, Floats]:
        fields = _decode(frame)
        numbered, seq = "seq" in fields, fields.pop("seq", None)
        if numbered and (type(seq) is not int or seq < 0):
            raise Refusal("bad_seq", f"seq must be a whole number from 0 on, not {_shown(seq)}.")
        if fields.keys() == {"samples"}:
            return seq, _rows(fields["samples"], "samples", self._names)
        if fields.keys() == {"values"}:
            return seq, self._by_name(fields["values"])
        if fields and fields.keys() <= {"u", "y"}:
            return seq, self._by_role(fields)
        if unknown := [key for key in fields if key not in ("samples", "values", "u", "y")]:
            raise Refusal("bad_frame", f"The key {_shown(unknown[0])} is unknown. {_FORMS}")
        raise Refusal("bad_frame", f"The frame has {' and '.join(fields) or 'no samples'}. {_FORMS}")

    def _by_name(self, values: Any) -> Floats:
        """Read one sample that is given as `values`, by channel name."""
        channels = ", ".join(self._names)
        if not isinstance(values, dict):
            raise Refusal("bad_shape", f"values must be an object with the keys {channels}.")
        if unknown := [name for name in values if name not in self._names]:
            raise Refusal("bad_channel", f"values: {_shown(unknown[0])} is none of the channels {channels}.")
        if absent := [name for name in self._names if name not in values]:
            raise Refusal("bad_channel", f"values lacks {', '.join(absent)}. Send null for a missing value.")
        return _rows([[values[name] for name in self._names]], "values", self._names)

    def _by_role(self, fields: dict[str, Any]) -> Floats:
        """Read samples that are given as the inputs `u` and the outputs `y`."""
        if sum(map(len, self._columns.values())) != len(self._names):
            raise Refusal(
                "bad_frame",
                f"The channels {', '.join(self._names)} are not the plant's inputs and outputs. "
                'Send "values" or "samples" in place of "u" and "y".',
            )
        parts = {}
        for key, columns in self._columns.items():
            part = fields.get(key, [])
            if columns or part != []:
                in_rows = isinstance(part, list) and part and isinstance(part[0], list)
                parts[key] = _rows(
                    part if in_rows else [part], key, [self._names[index] for index in columns]
                )
        counts = [len(part) for part in parts.values()]
        if counts[0] != counts[-1]:
            raise Refusal(
                "bad_shape", f"u and y must have as many rows, but have {counts[0]} and {counts[1]}."
            )
        samples = np.empty((counts[0], len(self._names)))
        for key, part in parts.items():
            samples[:, self._columns[key]] = part
        return samples


def _decode(frame: str) -> dict[str, Any]:
    # Parsing cannot be interrupted, and its cost is in the lists.
    if len(frame) > _MOST_LISTS and frame.count("[") + frame.count("{") > _MOST_LISTS:
        raise Refusal("bad_shape", f"The frame has more lists than its rows may need. {_ROW_LIMIT}")
    try:
        try:
            fields = msgspec.json.decode(frame)
        except msgspec.DecodeError:
            fields = json.loads(frame)  # slower, but reads the NaN and Infinity that Python writes
    except (ValueError, RecursionError) as error:
        raise Refusal("bad_json", f"The frame is not JSON: {error}.") from None
    if not isinstance(fields, dict):
        raise Refusal("bad_frame", f"The frame is not a JSON object. {_FORMS}")
    return fields


def _rows(rows: Any, key: str, names: list[str]) -> Floats:
    """Check the rows under a frame's `key`, and return them as an array (rows, names) with NaN for null."""
    if not isinstance(rows, list):
        raise Refusal("bad_shape", f"{key} must be a list of rows, not {_shown(rows)}.")
    if len(rows) > JSON_ROWS:
        raise Refusal("bad_shape", f"{key} has {len(rows):,} rows. {_ROW_LIMIT}")
    for number, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(names):
            raise Refusal(
                "bad_shape",
                f"{key}: row {number} must be a list of {len(names)} values ({', '.join(names)}), "
                f"not {_shown(row)}.",
            )
    try:
        return np.array(msgspec.convert(rows, list[_Row]), dtype=float).reshape(len(rows), len(names))
    except msgspec.ValidationError:
        number, name, value = next(
            (number, name, value)
            for number, row in enumerate(rows)
            for name, value in zip(names, row, strict=True)
            if not _is_value(value)
        )
        raise Refusal(
            "bad_value", f"{key}: {name} in row {number} is {_shown(value)}. Send a float64 number or null."
        ) from None


def _is_value(value: Any) -> bool:
    try:
        msgspec.convert([value], _Row)
    except msgspec.ValidationError:
        return False
    return True


def _shown(value: Any) -> str:
    """Quote a value for an error message, cut short if it is long."""
    try:
        text = json.dumps(value)
    except RecursionError:
        return "a deeply nested value"
    return text if len(text) <= 60 else f"{text[:57]}..."
