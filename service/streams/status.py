"""What the service says of a stream."""

import time

from pydantic import BaseModel, Field

from faultwave.arrays import Floats
from faultwave.monitoring.ratios import ratios, ratios_by_name
from service.storage.interface import Document
from service.streams.checkpoint import thresholds_by_name
from service.streams.known import KnownStream
from service.streams.stream import Stream


class StreamStatus(BaseModel):
    """A stream's configuration, its latest estimates and verdicts, and how far it has come."""

    name: str
    model: str
    channels: list[str]
    step: float = Field(description="Seconds between samples.")
    thresholds: dict[str, float]
    quality: str = Field(description="`good`, `bridged` or `blind`.")
    warming_up: bool = Field(description="Blind only because the first window is not yet full.")
    ready_at: int | None = Field(description="While blind, the first seq that can have estimates.")
    estimates: dict[str, float | None] = Field(description="The latest; null while blind.")
    ratios: dict[str, dict[str, float]] = Field(
        description="`value`, `low` and `high` of each ratio whose denominator exceeds its threshold."
    )
    verdicts: dict[str, str] = Field(description="`normal`, `suspect` or `isolated`.")
    next_seq: int
    stored_seq: int = Field(description="All before it will survive a crash.")
    lag: float | None = Field(
        description="Seconds since the last sample; null if none since the service began."
    )
    stale: bool
    connected: bool = Field(description="Whether it has a producer.")
    listeners: int


def build_status(stream: KnownStream, latest: Floats | None, **state: object) -> StreamStatus:
    """A status from a stream's configuration, its latest estimates, and the remaining fields in `state`."""
    kernels, names = stream.kernels, stream.kernels.estimate_names
    fields: Document = {
        "name": stream.name,
        "model": stream.model,
        "channels": list(kernels.channel_names),
        "step": kernels.step,
        "thresholds": thresholds_by_name(kernels),
        "estimates": dict.fromkeys(names)
        if latest is None
        else dict(zip(names, latest.tolist(), strict=True)),
        "ratios": {}
        if latest is None
        else ratios_by_name(kernels, ratios(kernels, latest[None], kernels.thresholds[None])[0]),
        "listeners": len(stream.listeners),
    }
    return StreamStatus.model_validate(fields | state)


def status_of(stream: Stream) -> StreamStatus:
    """The status of a stream that runs on this node."""
    monitor, activity = stream.monitor, stream.activity
    return build_status(
        stream.known,
        stream.estimates,
        quality=monitor.quality,
        warming_up=monitor.warming_up,
        ready_at=monitor.ready_at,
        verdicts=stream.verdicts,
        next_seq=stream.next_seq,
        stored_seq=stream.stored_seq,
        lag=None if activity.last_arrival is None else time.monotonic() - activity.last_arrival,
        stale=activity.stale,
        connected=stream.audience.producer is not None,
    )
