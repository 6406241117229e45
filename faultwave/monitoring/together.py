"""Pushes the blocks of many streams in one call."""

from collections.abc import Sequence

from faultwave.arrays import Floats
from faultwave.monitoring.monitor import Monitor
from faultwave.monitoring.result import Result


def push_together(monitors: Sequence[Monitor], blocks: Sequence[Floats]) -> list[Result]:
    """What pushing each (n, channels) block to its monitor gives. No monitor may stand in the list twice."""
    return [monitor.push(block) for monitor, block in zip(monitors, blocks, strict=True)]
