"""The messages that the service sends on its sockets, as JSON text."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from faultwave import Kernels
from faultwave.monitoring.result import Result
from faultwave.text import encodable
from service.errors import Refusal
from service.protocol.readings import Receipt
from service.storage.interface import Document


class Opened(NamedTuple):
    """A stream at the moment when a producer got it."""

    kernels: Kernels
    next_seq: int


def hello(kernels: Kernels, next_seq: int) -> str:
    """Describe a stream to a client: its channels, its estimates, and the seq that it expects next."""
    return _message("hello", **_description(kernels), next_seq=next_seq)


def hello_of_many(names: Sequence[str], streams: Sequence[Opened | None]) -> str:
    """Describe the streams of one socket, each model once. A stream that could not be opened is null."""
    kernels = {id(each.kernels): each.kernels for each in streams if each}
    places = {key: place for place, key in enumerate(kernels)}
    return _message(
        "hello",
        streams=[encodable(name) for name in names],
        next_seq=[each.next_seq if each else None for each in streams],
        described_by=[places[id(each.kernels)] if each else None for each in streams],
        descriptions=[_description(each) for each in kernels.values()],
    )


def _description(kernels: Kernels) -> Document:
    details = {
        channel.name: {key: text for key in ("unit", "column") if (text := getattr(channel, key))}
        for channel in kernels.channels
    }
    return dict(
        channels=kernels.channel_names,
        estimates=kernels.estimate_names,
        thresholds=kernels.thresholds.tolist(),
        step=kernels.step,
        **({"channel_details": details} if any(details.values()) else {}),
        **({"ratios": kernels.ratio_names} if kernels.ratios else {}),
        **({"totals": kernels.total_names} if kernels.totals else {}),
        **({"thresholds_move": True, "units": kernels.units} if kernels.thresholds_move else {}),
    )


def estimates(result: Result) -> str:
    """Give consecutive rows of estimates. A blind row is null."""
    quality = result.quality.tolist()
    values, exceeds = result.estimates.tolist(), result.exceeds.tolist()
    extra = {}
    if result.thresholds_move:
        extra["thresholds"] = result.thresholds.tolist()
        if (totals := result.totals).size:
            extra["totals"] = totals.tolist()  # NaN is written as null
    if "blind" in quality:
        blind = [row for row, word in enumerate(quality) if word == "blind"]
        for table in (values, exceeds, *extra.values()):
            for row in blind:
                table[row] = None
    if (ratios := result.ratios).size:
        extra["ratios"] = [[None if math.isnan(each[0]) else each for each in row] for row in ratios.tolist()]
    return _message("estimates", seq=result.seq, values=values, exceeds=exceeds, quality=quality, **extra)


def most_rows(kernels: Kernels) -> int:
    """Return how many rows of estimates always fit in 1 MiB, beyond which many clients refuse a message."""
    row = 31 * len(kernels.estimates) + 78 * len(kernels.ratios) + 17
    if kernels.thresholds_move:
        row += 25 * (len(kernels.estimates) + len(kernels.totals)) + 4
    return max(1, 1_040_000 // row)


def ack(next_seq: int | list[int | None]) -> str:
    """Tell a producer that all samples before `next_seq` are stored. A gateway gets one for each stream."""
    return _message("ack", next_seq=next_seq)


def receipt(stored: Receipt) -> str:
    """Tell a producer that one frame of readings is stored, and what became of them."""
    return _message("ack", **stored.model_dump())


def event(stored: Document) -> str:
    return _message("event", **stored)


def dropped(count: int) -> str:
    """Tell a slow listener how many rows of estimates were left out."""
    return _message("dropped", count=count)


def error(refusal: Refusal, **fields: Any) -> str:
    return _message("error", code=refusal.code, message=encodable(str(refusal)), **fields)


def _message(type: str, /, **fields: Any) -> str:
    return msgspec.json.encode({"type": type, **fields}).decode()
