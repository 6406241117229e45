"""Reads the frames that a producer sends. A frame of rows is accepted whole or refused whole."""

from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.signals import Channel
from service.errors import Refusal
from service.limits import JSON_ROWS, SLOWNESS
from service.protocol.decoding import FORMS, ROW_LIMIT, decode, shown
from service.protocol.readings import Readings, read_readings

SEQ_LIMIT = 2**53  # beyond it, a JSON reader that uses doubles can no longer count

_Row: TypeAlias = list[float | None]


class Frame(NamedTuple):
    """The samples of one frame, and their place in the stream."""

    seq: int
    samples: Floats  # (rows, channels)
    numbered: bool  # whether the producer gave the seq


class Slowness(NamedTuple):
    """How many steps lie between the readings of each channel, in the rows that follow."""

    steps: tuple[float, ...]


def seq_too_large() -> Refusal:
    return Refusal("bad_seq", f"seq is too large: a stream ends at sample {SEQ_LIMIT - 1}.")


class FrameReader:
    """Turns binary and JSON frames into blocks of samples, for a stream with these channels."""

    def __init__(self, channels: tuple[Channel, ...]) -> None:
        self._channels = channels
        self._names = [channel.name for channel in channels]
        self._columns = {
            key: [index for index, channel in enumerate(channels) if channel.role == role]
            for key, role in (("u", "input"), ("y", "output"))
        }

    def read(
        self, frame: str | bytes | dict[str, Any], next_seq: int, seq_offset: int = 0
    ) -> Frame | Readings | Slowness:
        """Return what a frame holds, or raise a refusal. A JSON frame may be decoded already.

        `seq_offset` is added to the frame's seq. A JSON frame without a seq begins at `next_seq`.
        """
        given: int | None
        if isinstance(frame, bytes):
            given, samples = self._binary(frame)
        elif "readings" in (fields := decode(frame) if isinstance(frame, str) else frame):
            return read_readings(fields, self._channels)
        elif fields.keys() == {"slowness"}:
            return self._slowness(fields["slowness"])
        else:
            given, samples = self._text(fields)
        seq = next_seq if given is None else given + seq_offset
        if not len(samples):
            raise Refusal("bad_shape", "The frame has no samples. Send at least one row.")
        if seq + len(samples) > SEQ_LIMIT:
            raise seq_too_large()
        return Frame(seq, samples, given is not None)

    def _slowness(self, steps: Any) -> Slowness:
        listed = isinstance(steps, list) and len(steps) == len(self._names)
        if not listed or not all(type(each) in (int, float) and 1 <= each <= SLOWNESS for each in steps):
            raise Refusal(
                "bad_value",
                f"slowness must list a number of steps from 1 to {SLOWNESS:,.0f} for each of "
                f"{', '.join(self._names)}, not {shown(steps)}.",
            )
        return Slowness(tuple(map(float, steps)))

    def _binary(self, frame: bytes) -> tuple[int, Floats]:
        width = len(self._names)
        if len(frame) < 8 or (len(frame) - 8) % (8 * width):
            raise Refusal(
                "bad_shape",
                f"A binary frame is 8 bytes of seq, then rows of {8 * width} bytes (a float64 for each of "
                f"{', '.join(self._names)}), but this one has {len(frame)} bytes. Send JSON in a text frame.",
            )
        return (int.from_bytes(frame[:8], "little"), np.frombuffer(frame, "<f8", offset=8).reshape(-1, width))

    def _text(self, fields: dict[str, Any]) -> tuple[int | None, Floats]:
        numbered, seq = "seq" in fields, fields.pop("seq", None)
        if numbered and (type(seq) is not int or seq < 0):
            raise Refusal("bad_seq", f"seq must be a whole number from 0 on, not {shown(seq)}.")
        if fields.keys() == {"samples"}:
            return seq, _rows(fields["samples"], "samples", self._names)
        if fields.keys() == {"values"}:
            return seq, self._by_name(fields["values"])
        if fields and fields.keys() <= {"u", "y"}:
            return seq, self._by_role(fields)
        if unknown := [key for key in fields if key not in ("samples", "values", "u", "y")]:
            raise Refusal("bad_frame", f"The key {shown(unknown[0])} is unknown. {FORMS}")
        raise Refusal("bad_frame", f"The frame has {' and '.join(fields) or 'no samples'}. {FORMS}")

    def _by_name(self, values: Any) -> Floats:
        """Read one sample that is given as `values`, by channel name."""
        channels = ", ".join(self._names)
        if not isinstance(values, dict):
            raise Refusal("bad_shape", f"values must be an object with the keys {channels}.")
        if unknown := [name for name in values if name not in self._names]:
            raise Refusal("bad_channel", f"values: {shown(unknown[0])} is none of the channels {channels}.")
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


def _rows(rows: Any, key: str, names: list[str]) -> Floats:
    """Check the rows under a frame's `key`, and return them as an array (rows, names) with NaN for null."""
    if not isinstance(rows, list):
        raise Refusal("bad_shape", f"{key} must be a list of rows, not {shown(rows)}.")
    if len(rows) > JSON_ROWS:
        raise Refusal("bad_shape", f"{key} has {len(rows):,} rows. {ROW_LIMIT}")
    for number, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(names):
            raise Refusal(
                "bad_shape",
                f"{key}: row {number} must be a list of {len(names)} values ({', '.join(names)}), "
                f"not {shown(row)}.",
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
            "bad_value", f"{key}: {name} in row {number} is {shown(value)}. Send a float64 number or null."
        ) from None


def _is_value(value: Any) -> bool:
    try:
        msgspec.convert([value], _Row)
    except msgspec.ValidationError:
        return False
    return True
