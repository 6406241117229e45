"""What a stream stores beside its samples, so that it can go on as if nothing had happened.

The window is never stored twice. A checkpoint has three marks, each a snapshot of the monitor. Replaying the
samples from `anchor` to `latest` refills the window; `latest` then gives the verdicts, and the samples after
it are replayed too. `candidate` is the next anchor.
"""

import hashlib
import json
import math

import numpy as np

from faultwave import Kernels
from faultwave.monitoring.monitor import Monitor
from service.storage import Clip, Document, StoredBlock

FORMAT = 1
ALARM_KINDS = frozenset({"detected", "isolated", "blind", "stale"})
_FEWEST_BETWEEN_MARKS = 256  # samples


class Marks:
    def __init__(self, anchor: Document, candidate: Document, latest: Document) -> None:
        self.anchor, self.candidate, self.latest = anchor, candidate, latest

    def advance(self, monitor: Monitor, eventful: bool) -> None:
        """A quiet stream is marked once a window; `latest` always has the present verdicts and blindness."""
        if monitor.next_seq - self.candidate["seq"] >= max(len(monitor.kernels.taps), _FEWEST_BETWEEN_MARKS):
            self.latest = monitor.snapshot()
            self.anchor, self.candidate = self.candidate, screen_only(self.latest)
        elif eventful or any(verdict != "normal" for verdict in monitor.verdicts.values()):
            self.latest = monitor.snapshot()


def screen_only(snapshot: Document) -> Document:
    return {"seq": snapshot["seq"], "screen": snapshot["screen"]}


def describe(model: str, kernels: Kernels) -> Document:
    """A stream has changed if this differs from what its checkpoint says."""
    rules = [
        [(each.name, each.unit, each.range, each.jump) for each in kernels.channels],
        [(each.name, each.alarm, each.period) for each in kernels.estimates],
        [kernels.step, kernels.dwell, kernels.rise, kernels.bridge],
    ]
    digest = hashlib.sha256(json.dumps(rules, default=float).encode())
    for array in (kernels.taps, kernels.offsets, kernels.bias, kernels.crosstalk):
        if array is not None:
            digest.update(array.astype("<f8", copy=False).tobytes())
    thresholds = dict(zip(kernels.estimate_names, kernels.thresholds.tolist(), strict=True))
    return {"model": model, "kernels": digest.hexdigest()[:32], "thresholds": thresholds}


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


def lead(kernels: Kernels) -> int:
    """The samples that a verdict can depend on: a window, the dwell, and two spans of crosstalk peaks."""
    hold = max(kernels.window, *(each.period / 2 for each in kernels.estimates))
    return math.ceil(min((kernels.window + kernels.dwell + 2 * hold) / kernels.step, 2**53)) + 3


def recording_layout(kernels: Kernels) -> Document:
    columns = [channel.column or channel.name for channel in kernels.channels]
    return {"step": kernels.step, "columns": columns, "channels": list(channel_keys(kernels))}


def clip_around(seq: int, kernels: Kernels) -> Clip:
    after = math.ceil((kernels.window + kernels.dwell) / kernels.step) + 1
    return Clip(max(0, seq - lead(kernels)), seq + after, recording_layout(kernels))
