"""What the service says of a stream."""

import time
from typing import Any

from pydantic import BaseModel, Field

from faultwave.kernels.kernels import thresholds_by_name
from service.storage.interface import Document
from service.streams.known import KnownStream
from service.streams.readings.feed import Feed, ReadingsStatus
from service.streams.stream import Stream


def optional_field(description: str) -> Any:
    """A field that is left out of the answer where it does not apply."""
    return Field(default=None, description=description, exclude_if=lambda value: value is None)


class StreamStatus(BaseModel):
    """A stream's configuration, its latest estimates and verdicts, and how far it has come."""

    name: str
    model: str
    channels: list[str]
    step: float = Field(description="Seconds between samples.")
    wait: float = Field(description="Seconds by which readings must pass a row before it is made.")
    thresholds: dict[str, float] = Field(
        description="As slow tags have raised them. Where they move, the least that they can be."
    )
    present_thresholds: dict[str, float | None] | None = optional_field(
        "Only where thresholds move: those of the latest estimates; null while blind."
    )
    quality: str = Field(description="`good`, `bridged` or `blind`.")
    warming_up: bool = Field(description="Blind only because the first window is not yet full.")
    ready_at: int | None = Field(description="While blind, the first seq that can have estimates.")
    estimates: dict[str, float | None] = Field(description="The latest; null while blind.")
    alarming: list[str] = Field(description="The estimates that can raise an alarm.")
    ratios: dict[str, dict[str, float]] = Field(
        description="`value`, `low` and `high` of each ratio whose denominator shows a fault."
    )
    totals: dict[str, float] | None = optional_field(
        "Only where the model has totals: what has been counted since the present fault's onset."
    )
    disagreeing: bool | None = optional_field("Only where thresholds move: whether the meters disagree.")
    verdicts: dict[str, str] = Field(description="`normal`, `suspect` or `isolated`.")
    next_seq: int
    stored_seq: int = Field(description="All before it will survive a crash.")
    lag: float | None = Field(
        description="Seconds since the last sample; null if none since the service began."
    )
    stale: bool
    troubles: list[str] | None = optional_field(
        "Only while there are any: `overloaded`, or the producer's `seq_conflict`, `slow` or `spliced`."
    )
    delay: float | None = optional_field("Only while samples wait for the service: for how many seconds.")
    readings: ReadingsStatus | None = optional_field("Only once it has been sent readings.")
    connected: bool = Field(description="Whether it has a producer.")
    listeners: int


def build_status(
    stream: KnownStream, figures: Document | None, disagreeing: bool, feed: Feed, **state: object
) -> StreamStatus:
    """A status from a stream's configuration, its latest figures, and the remaining fields in `state`."""
    kernels, unknown = stream.kernels, dict.fromkeys(stream.kernels.estimate_names)
    figures = figures or {"estimates": unknown, "thresholds": unknown, "ratios": {}, "totals": {}}
    fields: Document = {
        "name": stream.name,
        "model": stream.model,
        "channels": list(kernels.channel_names),
        "step": kernels.step,
        "wait": stream.wait,
        "readings": feed.status(),
        "estimates": figures["estimates"],
        "alarming": [each.name for each in kernels.estimates if each.alarm],
        "ratios": figures["ratios"],
        "listeners": len(stream.listeners),
    }
    if kernels.thresholds_move:
        fields |= {"present_thresholds": figures["thresholds"], "disagreeing": disagreeing}
    if kernels.totals:
        fields["totals"] = figures["totals"]
    return StreamStatus.model_validate(fields | state)


def status_of(stream: Stream) -> StreamStatus:
    """The status of a stream that runs on this node."""
    monitor, activity = stream.monitor, stream.activity
    return build_status(
        stream.known,
        stream.audience.published_figures,
        stream.disagreeing,
        stream.feed,
        thresholds=thresholds_by_name(stream.known.kernels) if activity.changing else monitor.thresholds,
        quality=monitor.quality,
        warming_up=monitor.warming_up,
        ready_at=monitor.ready_at,
        verdicts=stream.verdicts,
        next_seq=stream.next_seq,
        stored_seq=stream.stored_seq,
        lag=None if activity.last_arrival is None else time.monotonic() - activity.last_arrival,
        stale=activity.stale,
        troubles=sorted(activity.troubles.present) or None,
        delay=round(activity.troubles.load.delay, 3) or None,
        connected=stream.audience.producer is not None,
    )
