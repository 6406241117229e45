"""Checks on the content of kernels, which may come from a file that someone else has written."""

import math
from collections import Counter
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError


def checked_amount(what: str, value: object) -> float:
    """The value as a float, if it is a finite number that is not negative."""
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if 0 <= float(value) < math.inf:
                return float(value)
    raise FaultwaveError(f"{what} must be a finite number, 0 or more, not {value!r}.")


def check_names(key: str, names: tuple[str, ...]) -> None:
    if not names or not all(names):
        raise FaultwaveError(f"{key} must hold at least one name, and no empty one.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise FaultwaveError(f"{key} has {name!r} {count} times. Give each its own name.")


def checked_array(key: str, value: Any, axes: str, shape: tuple[int | None, ...]) -> Floats:
    """A checked, read-only array. None in `shape` stands for any length."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise FaultwaveError(f"{key} must hold real numbers, not {array.dtype}.")
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        raise FaultwaveError(
            f"{key} has shape {array.shape}, but must have {str(shape).replace('None', 'any')}: {axes}."
        )
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise FaultwaveError(f"{key}{place} is {array[tuple(place)]}, but every entry must be finite.")
    # An array that is already frozen is kept, so that monitors of the same taps can share their spectra.
    if array.flags.writeable or not array.flags.owndata or array.dtype != np.float64:
        array = np.array(array, dtype=np.float64, order="C")
        array.flags.writeable = False
    return array
