"""The CSV file of estimates that a replay writes."""

from typing import IO

import numpy as np

from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.result import Result
from faultwave.recordings import Block
from faultwave.recordings.writer import cells, write_columns, write_header


class EstimateWriter:
    """Writes one CSV row for each sample."""

    def __init__(self, stream: IO[str], kernels: Kernels) -> None:
        self._stream = stream
        names = [header for name in kernels.estimate_names for header in (name, f"{name}_exceeds")]
        names += [name + part for name in kernels.ratio_names for part in ("", "_low", "_high")]
        if kernels.thresholds_move:
            names += [f"{name}_threshold" for name in kernels.estimate_names]
        names += kernels.total_names
        write_header(stream, ["t", "quality", *names])

    def add(self, block: Block, result: Result) -> None:
        columns = [cells(block.times), result.quality.tolist()]
        for values, exceeds in zip(result.estimates.T, result.exceeds.T, strict=True):
            columns += [cells(values), np.where(exceeds, "1", "0").tolist()]
        columns += [cells(values) for values in result.ratios.reshape(len(block.times), -1).T]
        if result.thresholds_move:
            columns += [cells(values) for values in result.thresholds.T]
        columns += [cells(values) for values in result.totals.T]
        write_columns(self._stream, columns)
