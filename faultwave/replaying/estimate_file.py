"""The CSV file of estimates that a replay writes."""

from typing import IO

import numpy as np

from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.result import Result
from faultwave.recordings import Block
from faultwave.recordings.writer import cells, write_columns, write_header
from faultwave.replaying.dates import iso_dates


class EstimateWriter:
    """Writes one CSV row for each sample."""

    def __init__(self, stream: IO[str], kernels: Kernels) -> None:
        self._stream, self._kernels = stream, kernels
        self._started = self._with_thresholds = False

    def add(self, block: Block, result: Result) -> None:
        if not self._started:
            self._start(block)
        columns = [cells(block.times), result.quality.tolist()]
        for values, exceeds in zip(result.estimates.T, result.exceeds.T, strict=True):
            columns += [cells(values), np.where(exceeds, "1", "0").tolist()]
        columns += [cells(values) for values in result.ratios.reshape(len(block.times), -1).T]
        if self._with_thresholds:
            columns += [cells(values) for values in result.thresholds.T]
        columns += [cells(values) for values in result.totals.T]
        if block.dates:
            columns.append(iso_dates(block.dates, block.times, self._kernels.step).tolist())
        write_columns(self._stream, columns)

    def _start(self, block: Block) -> None:
        """Write the header. The first block shows whether there are dates, and channels that may be slow."""
        kernels = self._kernels
        self._started, self._with_thresholds = True, kernels.thresholds_move or block.slowness is not None
        names = [header for name in kernels.estimate_names for header in (name, f"{name}_exceeds")]
        names += [name + part for name in kernels.ratio_names for part in ("", "_low", "_high")]
        if self._with_thresholds:
            names += [f"{name}_threshold" for name in kernels.estimate_names]
        names += kernels.total_names
        if block.dates:
            names.append("sample_time" if "time" in names else "time")
        write_header(self._stream, ["t", "quality", *names])
