"""What a stream stores beside its samples: its checkpoint, and the clips of samples around its alarms.

A checkpoint says which model and thresholds the stream ran, and holds its monitor's state as an opaque value.
Where thresholds move, it also holds the last sample's figures, which can rest on samples that are long gone.
Under `feeding` are the producer's troubles, if there is anything to remember of them.
"""

import math

import numpy as np

from faultwave import Kernels
from faultwave.monitoring.saved_state import SavedState, fingerprint, verdict_memory
from service.storage.interface import Clip, Document, StoredBlock

FORMAT = 1


def make(
    setup: Document, step: float, stale: bool, state: SavedState, figures: Document | None, feeding: Document
) -> Document:
    content = {"format": FORMAT, "setup": setup, "step": step, "stale": stale, "marks": state.as_json()}
    if feeding:
        content["feeding"] = feeding
    return content | {"figures": figures} if figures else content


def monitor_state(checkpoint: Document) -> SavedState:
    return SavedState.from_json(checkpoint["marks"])


def describe(model: str, kernels: Kernels) -> Document:
    """A stream's setup. The stream has changed if this differs from what its checkpoint says."""
    return {"model": model, "kernels": fingerprint(kernels), "thresholds": thresholds_by_name(kernels)}


def thresholds_by_name(kernels: Kernels) -> dict[str, float]:
    return dict(zip(kernels.estimate_names, kernels.thresholds.tolist(), strict=True))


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


def recording_layout(kernels: Kernels) -> Document:
    """What it takes to write stored samples as a recording, even once their stream is gone."""
    columns = [channel.column or channel.name for channel in kernels.channels]
    return {"step": kernels.step, "columns": columns, "channels": list(channel_keys(kernels))}


def clip_around(seq: int, kernels: Kernels) -> Clip:
    """The samples to keep for an alarm at this seq: what led to it, and enough to isolate its fault."""
    after = math.ceil((kernels.window + kernels.dwell) / kernels.step) + 1
    return Clip(max(0, seq - verdict_memory(kernels)), seq + after, recording_layout(kernels))
