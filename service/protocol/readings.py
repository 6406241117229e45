"""Reads a body of readings, and words the answer. A bad reading is refused alone, and the others go on."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from pydantic import BaseModel, Field

from faultwave.arrays import Floats, Integers
from faultwave.kernels.signals import Channel
from faultwave.readings.quality import read_quality
from faultwave.text import encodable
from service.errors import Refusal, TooLarge
from service.limits import READINGS_IN_BODY
from service.protocol.decoding import shown

Cause: TypeAlias = Literal["late", "repeated", "ahead", "unknown_tag", "malformed", "crowded"]
CAUSES: tuple[Cause, ...] = get_args(Cause)
MOST_PROBLEMS = 20
_KEYS = frozenset({"tag", "time", "value", "quality"})
_FORM = 'Send {"readings": [{"tag": "PT101", "time": 1772352000.1, "value": 41.2}, ...]}.'


class ReadingProblem(BaseModel):
    """Why some readings of one tag were refused."""

    cause: Cause
    tag: str | None
    count: int
    message: str = Field(description="The cause and the cure, for the first of them.")


class Receipt(BaseModel):
    """What became of a body of readings."""

    accepted: int = 0
    refused: dict[Cause, int] = Field(default={}, description="How many, for each cause that occurred.")
    problems: list[ReadingProblem] = Field(default=[], description=f"The first {MOST_PROBLEMS}.")
    skipped_rows: int = Field(default=0, description="Rows past the limit for one body, which became a gap.")
    next_seq: int = Field(default=0, description="The seq of the next row to be made.")

    def refuse(self, cause: Cause, tag: str | None, message: str, count: int = 1) -> None:
        """Count readings that were not taken."""
        self.refused[cause] = self.refused.get(cause, 0) + count
        self._list(cause, tag and encodable(tag[:100]), message, count)

    def extend(self, later: "Receipt") -> None:
        """Add the receipt for a further part of the same body."""
        self.accepted += later.accepted
        self.skipped_rows += later.skipped_rows
        self.next_seq = later.next_seq
        self.refused = dict(Counter(self.refused) + Counter(later.refused))
        for each in later.problems:
            self._list(each.cause, each.tag, each.message, each.count)

    def _list(self, cause: Cause, tag: str | None, message: str, count: int) -> None:
        for known in self.problems:
            if known.cause == cause and known.tag == tag:
                known.count += count
                return
        if len(self.problems) < MOST_PROBLEMS:
            self.problems.append(
                ReadingProblem(cause=cause, tag=tag, count=count, message=encodable(message))
            )


@dataclass(frozen=True)
class Readings:
    """The well-formed readings of one body, and a receipt that so far counts only the others."""

    names: tuple[str, ...]  # of the stream's channels when the body was read
    channels: Integers  # (n,) indexes into `names`
    times: Floats  # (n,) Unix seconds
    values: Floats  # (n,) NaN for null
    qualities: Integers  # (n,) values of `Quality`
    receipt: Receipt


class ReadingsBuilder:
    """Collects the readings of one body, whatever its format, for a stream with these channels."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._names = tuple(channel.name for channel in channels)
        columns = {channel.column: index for index, channel in enumerate(channels) if channel.column}
        self.tags = columns | {name: index for index, name in enumerate(self._names)}
        self.receipt = Receipt()
        self._unknown = f"No channel has this name or column. The tags are {', '.join(self.tags)[:300]}."
        self._table: list[tuple[int, float, float, int]] = []

    def add(self, place: str, tag: str, time: object, value: object, quality: object) -> None:
        """Take one reading, or count it as refused. `place` says where it stands in the body."""
        if (channel := self.tags.get(tag)) is None:
            self.receipt.refuse("unknown_tag", tag, self._unknown)
            return
        if len(self._table) == READINGS_IN_BODY:
            raise _too_many()
        try:
            if (meaning := read_quality(quality)) is None:
                raise ValueError(f"quality is {shown(quality)}. Send good or bad, a boolean, or an OPC code.")
            self._table.append((channel, _seconds(time), _number(value), meaning.value))
        except ValueError as error:
            self.receipt.refuse("malformed", tag, f"{place}: {error}")

    def finish(self) -> Readings:
        channels, times, values, qualities = np.array(self._table, np.float64).reshape(-1, 4).T
        return Readings(
            self._names, channels.astype(np.intp), times, values, qualities.astype(np.intp), self.receipt
        )


def read_readings(fields: dict[str, Any], channels: Sequence[Channel]) -> Readings:
    """The readings of a decoded JSON body."""
    if fields.keys() != {"readings"} or not isinstance(listed := fields["readings"], list):
        raise Refusal("bad_frame", f"There must be a list under the key readings, and no other key. {_FORM}")
    if len(listed) > READINGS_IN_BODY:
        raise _too_many()
    builder = ReadingsBuilder(channels)
    for index, each in enumerate(listed):
        place = f"readings[{index}]"
        if not isinstance(each, dict) or not isinstance(tag := each.get("tag"), str):
            builder.receipt.refuse("malformed", None, f"{place} is {shown(each)}, with no tag. {_FORM}")
        elif "value" not in each or not _KEYS.issuperset(each):
            message = f"{place} must have tag, time, value and perhaps quality, not {shown(list(each))}."
            builder.receipt.refuse("malformed", tag, message)
        else:
            builder.add(place, tag, each.get("time"), each["value"], each.get("quality"))
    return builder.finish()


def _seconds(time: object) -> float:
    seconds = math.nan
    with suppress(ValueError, OverflowError):
        if isinstance(time, int | float) and not isinstance(time, bool):
            seconds = float(time)
        elif isinstance(time, str) and (moment := datetime.fromisoformat(time)).tzinfo:
            seconds = moment.timestamp()
    if not 0 <= seconds < math.inf:
        raise ValueError(
            f"time is {shown(time)}. Send Unix seconds, or ISO 8601 with its zone, such as "
            "2026-03-01T08:00:00.1Z, from 1970 on."
        )
    return seconds


def _number(value: object) -> float:
    if value is None:
        return math.nan
    if isinstance(value, int | float):
        with suppress(OverflowError):
            return float(value)
    raise ValueError(f"value is {shown(value)}. Send a number, a boolean or null.")


def _too_many() -> TooLarge:
    return TooLarge("too_large", f"The limit is {READINGS_IN_BODY:,} readings at once. Send fewer.")
