"""Writes a simulation as a recording that `replay` reads, with the true faults beside the channels."""

from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from faultwave.recordings import write_csv
from kernels_offline.model.model import LinearModel
from kernels_offline.simulator.simulation import Run


def write_recording(stream: IO[str], model: LinearModel, run: Run, advance: Callable[[int], object]) -> None:
    """Simulate and write in bounded memory. `advance` is told the number of samples in each block."""

    def rows() -> Iterator[Floats]:
        for block in run.blocks():
            yield np.column_stack([block.t, block.samples, *block.faults.values()])
            advance(len(block.t))

    write_csv(stream, _header(model), rows())


def _header(model: LinearModel) -> list[str]:
    columns = [channel.column or channel.name for channel in model.channels]
    if "t" in columns:
        raise FaultwaveError(
            "The recording would have two columns named t. Give that channel another column."
        )
    header = ["t", *columns]
    # Readers match a channel by its name too, and in any case.
    taken = {name.casefold() for name in (*columns, *(channel.name for channel in model.channels))}
    for each in (*model.faults, *model.combinations):
        name = f"{each.name}_true"
        while name.casefold() in taken or name in header:
            name += "_value"
        header.append(name)
    return header
