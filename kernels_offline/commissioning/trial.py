"""Lays a simulated leak over a healthy recording, and tells what the monitor makes of it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from faultwave import Monitor
from faultwave.arrays import Floats
from faultwave.recordings import Block
from faultwave.replaying.run import monitor_blocks
from kernels_offline.calibration.stretch import between
from kernels_offline.commissioning.overlay import leak_effect
from kernels_offline.errors import ModelError
from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator.line.scenario import Leak
from kernels_offline.synthesis.marching import design_marching

_POINTS = 1500  # about the most in the plot


def try_leak(model: MarchingModel, recording: Iterable[Block], leak: Leak) -> dict[str, Any]:
    """Return the `events` and the curves around the leak, as JSON values.

    Times, the leak's onset among them, are seconds after the first sample. The monitor has a finite memory,
    so only the stretch around the onset is worked through.
    """
    if not 0 <= leak.position <= model.pipe.length:
        raise ModelError(f"give a place from 0 to {model.pipe.length / 1000:g} km", "position")
    memory = model.windows[-1] + 4 * model.pipe.travel_time
    blocks = list(between(_from_zero(recording), leak.onset - memory, leak.onset + memory))
    if not blocks or not blocks[0].times[0] < leak.onset < blocks[-1].times[-1]:
        raise ModelError("the recording has no samples around that time; choose one inside it", "onset")
    t = np.concatenate([block.times for block in blocks])
    added, lost = leak_effect(model, t, np.concatenate([block.samples for block in blocks]), leak)
    parts = np.split(added, np.cumsum([len(block.times) for block in blocks])[:-1])
    monitor = Monitor(design_marching(model), start=blocks[0].seq)
    results = []
    for block, part in zip(blocks, parts, strict=True):
        if block.slowness:
            monitor.allow_for(block.slowness)
        results += [x for _, x in monitor_blocks(monitor, [replace(block, samples=block.samples + part)])]
    stride = math.ceil(len(t) / _POINTS)

    def curve(values: Floats) -> list[float | None]:
        return [x if math.isfinite(x) else None for x in values[::stride].tolist()]

    return {
        "events": [x for result in results for x in result.events if x["kind"] in ("detected", "isolated")],
        "t": curve(t),
        "leak": curve(lost),
        "estimate": curve(np.concatenate([result.estimates[:, 0] for result in results])),
        "threshold": curve(np.concatenate([result.thresholds[:, 0] for result in results])),
    }


def _from_zero(recording: Iterable[Block]) -> Iterable[Block]:
    origin = None
    for block in recording:
        origin = block.times[0] if origin is None else origin
        yield replace(block, times=block.times - origin, dates=None)
