"""Monitoring a recording block by block, and writing the estimates."""

from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from faultwave.events import seconds
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.monitor import Monitor
from faultwave.monitoring.result import Result
from faultwave.recordings import Block
from faultwave.recordings.writer import cells, write_columns, write_header


def monitor_blocks(monitor: Monitor, blocks: Iterable[Block]) -> Iterator[tuple[Block, Result]]:
    """Each block with its result, whose events include those of a gap before it, in the recording's time."""
    origin = 0.0
    for block in blocks:
        if block.seq == 0:
            origin = float(block.times[0])
        earlier = monitor.skip(block.seq - monitor.next_seq)
        result = monitor.push(block.samples)
        for event in earlier:
            event["t"] = seconds(event["seq"], monitor.kernels.step, origin)
        for event in result.events:
            event["t"] = float(block.times[event["seq"] - block.seq])
        result.events[:0] = earlier
        yield block, result


class EstimateWriter:
    """Writes one CSV row for each sample."""

    def __init__(self, stream: IO[str], kernels: Kernels) -> None:
        self._stream = stream
        names = [header for name in kernels.estimate_names for header in (name, f"{name}_exceeds")]
        names += [name + part for name in kernels.ratio_names for part in ("", "_low", "_high")]
        write_header(stream, ["t", "quality", *names])

    def add(self, block: Block, result: Result) -> None:
        columns = [cells(block.times), result.quality.tolist()]
        for values, exceeds in zip(result.estimates.T, result.exceeds.T, strict=True):
            columns += [cells(values), np.where(exceeds, "1", "0").tolist()]
        columns += [cells(values) for values in result.ratios.reshape(len(block.times), -1).T]
        write_columns(self._stream, columns)
