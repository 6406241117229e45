"""What a stream stores beside its samples: its checkpoint, and the clips of samples around its alarms.

A checkpoint says which model and thresholds the stream ran, and holds its monitor's state as an opaque value.
Where thresholds move, it also holds the last sample's figures, which can rest on samples that are long gone.
Under `feeding` are the producer's troubles, if there is anything to remember of them. Under `readings` is
the feed of a stream that has had readings, with those that still wait for their rows. Under `clock` are
the dates of the recent samples, and `enveloped` is the seq up to which the envelope is known to be stored.
"""

import math
from typing import NamedTuple

import numpy as np

from faultwave import Kernels, Monitor
from faultwave.kernels.kernels import thresholds_by_name
from faultwave.monitoring.saved_state import SavedState, fingerprint, verdict_memory
from service.storage.interface import Clip, Document, StoredBlock
from service.timestamps import timestamp

FORMAT = 2  # 2 adds `readings`. A checkpoint without them is still written as 1


class Dating(NamedTuple):
    """When a stream's rows were sampled, if they were made from readings."""

    since: int  # the first seq that has a date
    origin: float  # the Unix time that the seq 0 would have

    def of(self, seq: int, step: float) -> str:
        """A row's date in ISO 8601, or an empty text if it has none."""
        # Half a millisecond rounds it, where `timestamp` would cut 0.0999999 down to 0.099.
        return timestamp(self.origin + seq * step + 5e-4) if seq >= self.since else ""


def make(
    setup: Document,
    step: float,
    stale: bool,
    state: SavedState,
    figures: Document | None,
    feeding: Document,
    readings: Document | None,
    envelope: Document,
) -> Document:
    content = {
        "format": 1,
        "setup": setup,
        "step": step,
        "stale": stale,
        "marks": state.as_json(),
        **envelope,
    }
    if readings:
        content |= {"format": FORMAT, "readings": readings}
    if feeding:
        content["feeding"] = feeding
    return content | {"figures": figures} if figures else content


def monitor_state(checkpoint: Document) -> SavedState:
    return SavedState.from_json(checkpoint["marks"])


def dating_in(checkpoint: Document) -> Dating | None:
    readings = checkpoint.get("readings", {})
    origin = readings.get("aligner", {}).get("origin")
    return None if origin is None else Dating(readings["since"], origin)


def slowness_in(checkpoint: Document, kernels: Kernels) -> list[float]:
    """What a new monitor must allow for, to have the thresholds that held at a checkpoint."""
    return monitor_state(checkpoint).slowness(kernels) if checkpoint else [1.0] * len(kernels.channels)


def new_monitor(checkpoint: Document, kernels: Kernels, start: int) -> Monitor:
    """A monitor that begins at the seq `start`, with the thresholds that held at a checkpoint."""
    monitor = Monitor(kernels, start=start)
    monitor.allow_for(slowness_in(checkpoint, kernels))
    return monitor


def describe(model: str, kernels: Kernels) -> Document:
    """A stream's setup. The stream has changed if this differs from what its checkpoint says."""
    return {"model": model, "kernels": fingerprint(kernels), "thresholds": thresholds_by_name(kernels)}


def channel_keys(kernels: Kernels) -> tuple[str, ...]:
    """Stored values stand for a channel only if both its name and its unit are the same."""
    return tuple(f"{each.name} [{each.unit}]" if each.unit else each.name for each in kernels.channels)


def arranged(block: StoredBlock, channels: tuple[str, ...]) -> StoredBlock:
    """A stored block with these channels, and NaN for those that it lacks."""
    if block.channels == channels:
        return block
    samples = np.full((len(block.samples), len(channels)), np.nan)
    for place, key in enumerate(channels):
        if key in block.channels:
            samples[:, place] = block.samples[:, block.channels.index(key)]
    return StoredBlock(block.seq, samples, channels)


def recording_layout(kernels: Kernels, dating: Dating | None) -> Document:
    """What it takes to write stored samples as a recording, even once their stream is gone."""
    columns = [channel.column or channel.name for channel in kernels.channels]
    layout = {"step": kernels.step, "columns": columns, "channels": list(channel_keys(kernels))}
    return layout | {"dating": list(dating)} if dating else layout


def clip_around(seq: int, kernels: Kernels, dating: Dating | None) -> Clip:
    """The samples to keep for an alarm at this seq: what led to it, and enough to isolate its fault."""
    after = math.ceil((kernels.window + kernels.dwell) / kernels.step) + 1
    return Clip(max(0, seq - verdict_memory(kernels)), seq + after, recording_layout(kernels, dating))
