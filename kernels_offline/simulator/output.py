"""What any simulation gives: samples at even times, and a recording of them with the true faults."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import IO

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from faultwave.recordings import write_csv
from kernels_offline.model.model import LinearModel, Model

_MOST_SAMPLES = 10**10


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """What a plant's sensors would record, and the faults that were really there."""

    t: Floats  # (n,), seconds
    channels: tuple[str, ...]
    samples: Floats  # (n, channels)
    faults: dict[str, Floats]  # each (n,); the faults, then their combinations


def check_refine(refine: int) -> None:
    if not isinstance(refine, int | np.integer) or refine < 1:
        raise FaultwaveError(f"refine must be a whole number, 1 or more, not {refine!r}.")


def sample_count(duration: float, step: float) -> int:
    if not 0 < duration / step < _MOST_SAMPLES:
        raise FaultwaveError(
            f"The duration must be above 0 and below {_MOST_SAMPLES * step:g} s, not {duration:g}."
        )
    return math.floor(duration / step + 1e-6) + 1


def sample_times(first: int, stop: int, step: float) -> Floats:
    """Rounded to the step's own decimals, so that an onset written as a sample's time falls on it."""
    t: Floats = np.arange(first, stop, dtype=float) * step
    decimals = -int(Decimal(str(step)).as_tuple().exponent)
    return np.round(t, decimals) if decimals <= 12 else t


def write_recording(
    stream: IO[str], model: Model, blocks: Iterable[Simulation], advance: Callable[[int], object]
) -> None:
    """Simulate and write in bounded memory. `advance` is told the number of samples in each block."""

    def rows() -> Iterator[Floats]:
        for block in blocks:
            yield np.column_stack([block.t, block.samples, *block.faults.values()])
            advance(len(block.t))

    write_csv(stream, _header(model), rows())


def _header(model: Model) -> list[str]:
    columns = [channel.column or channel.name for channel in model.channels]
    if "t" in columns:
        raise FaultwaveError(
            "The recording would have two columns named t. Give that channel another column."
        )
    header = ["t", *columns]
    # Readers match a channel by its name too, and in any case.
    taken = {name.casefold() for name in (*columns, *(channel.name for channel in model.channels))}
    faults = (*model.faults, *model.combinations) if isinstance(model, LinearModel) else None
    for fault in ["leak"] if faults is None else [each.name for each in faults]:
        name = f"{fault}_true"
        while name.casefold() in taken or name in header:
            name += "_value"
        header.append(name)
    return header
