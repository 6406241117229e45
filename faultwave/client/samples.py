"""Checks the samples that a producer is given, and encodes them as the bytes of their rows."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from faultwave.errors import FaultwaveError

Samples: TypeAlias = ArrayLike | Sequence[Any] | Mapping[str, Any]


def encode(samples: Samples, channels: Sequence[str]) -> memoryview:
    """Copy one sample, rows, or values or columns by name into rows of little-endian float64."""
    names = ", ".join(channels)
    try:
        table = _table(samples, channels)
    except FaultwaveError:
        raise
    except ValueError:
        raise FaultwaveError(f"The samples are ragged. Each needs one value for each of {names}.") from None
    if table.shape != (0,) and (table.ndim not in (1, 2) or table.shape[-1] != len(channels)):
        raise FaultwaveError(
            f"A sample has {len(channels)} values ({names}), but these have the shape {table.shape}. "
            "Send one sample, or a row for each."
        )
    if table.dtype.kind not in "fiu":
        for value in table.ravel().tolist():
            if isinstance(value, bool) or not (value is None or isinstance(value, Real | Decimal)):
                raise FaultwaveError(f"The samples hold {value!r}. Send numbers, and None for a missing one.")
    return memoryview(table.astype("<f8", copy=False).tobytes())


def _table(samples: Any, channels: Sequence[str]) -> np.ndarray[Any, Any]:
    if hasattr(samples, "keys"):  # a data frame too, whose columns may be in any order
        return np.asarray(_by_name(samples, channels)).T
    if isinstance(samples, list | tuple):
        return np.asarray([_by_name(row, channels) if hasattr(row, "keys") else row for row in samples])
    if np.ma.isMaskedArray(samples):
        return np.where(np.ma.getmaskarray(samples), np.nan, samples.data)
    return np.asarray(samples)


def _by_name(values: Any, channels: Sequence[str]) -> list[Any]:
    given = list(values.keys())
    if unknown := [name for name in given if name not in channels]:
        raise FaultwaveError(f"{unknown[0]!r} is none of the channels {', '.join(channels)}.")
    if absent := [name for name in channels if name not in given]:
        raise FaultwaveError(f"The sample lacks {', '.join(absent)}. Send None for a missing value.")
    return [values[name] for name in channels]
