"""Turning what a caller passes as samples into rows of numbers in the order of the channels."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.kernels.kernels import Kernels
from faultwave.kernels.signals import Channel

_CURE = "The samples must be rows of equal length that hold real numbers, with NaN for a missing one"


def as_numbers(samples: Any, kernels: Kernels) -> Floats:
    """The samples as an array of floats. Where they have names, each channel is taken by its name."""
    labels = _labels(samples)
    keys = [_label_of(channel, labels) for channel in kernels.channels] if labels else []
    if not any(keys):
        if labels:
            _check_nameless(samples, labels, kernels)
        return _floats(samples)
    if missing := [name for name, key in zip(kernels.channel_names, keys, strict=True) if key is None]:
        raise FaultwaveError(
            f"The samples have no column for {', '.join(missing)}. {_expected(labels, kernels)}"
        )
    columns = [_floats(samples[key]) for key in keys]
    if len({column.shape for column in columns}) > 1:
        raise FaultwaveError(f"{_CURE}, but their columns differ in length.")
    return np.stack(columns, axis=-1)


def as_rows(numbers: Floats, kernels: Kernels) -> Floats:
    """One flat sample, or none at all, as (n, channels) rows. Any other shape is refused."""
    width = len(kernels.channels)
    if numbers.shape in ((width,), (0,)):
        return numbers.reshape(-1, width)
    raise FaultwaveError(
        f"The samples have shape {numbers.shape}, but must have (n, {width}) or ({width},): "
        f"one value each for {', '.join(kernels.channel_names)}."
    )


def _labels(samples: Any) -> list[str]:
    """The names in a table, a labelled row or a mapping. Numbered columns, or rows, are not names."""
    if isinstance(samples, np.ndarray | np.void):
        found = samples.dtype.names or ()
    elif hasattr(samples, "keys"):  # a mapping, or a DataFrame or Series of pandas
        found = samples.keys()
    else:  # a table of Arrow or Polars
        found = getattr(samples, "column_names", None) or getattr(samples, "columns", ())
    return [label for label in found if isinstance(label, str)]


def _label_of(channel: Channel, labels: list[str]) -> str | None:
    """A channel goes by its `column` first, as it does in a recording, and else by its name."""
    for wanted in (channel.column, channel.name):
        if wanted is not None and wanted in labels:
            if labels.count(wanted) > 1:
                raise FaultwaveError(f"The samples have several columns named {wanted!r}. Keep one of them.")
            return wanted
    return None


def _check_nameless(samples: Any, labels: list[str], kernels: Kernels) -> None:
    """A table in which no name is a channel's can only be read by position, which deserves a warning."""
    problem = f"The samples have no column that is named as a channel. {_expected(labels, kernels)}"
    if isinstance(samples, Mapping | np.ndarray | np.void) or len(labels) != len(kernels.channels):
        raise FaultwaveError(problem)
    warnings.warn(f"{problem} They are taken in the order in which they stand.", stacklevel=4)


def _expected(labels: list[str], kernels: Kernels) -> str:
    return f"They have {', '.join(labels)}, and the channels are {', '.join(kernels.channel_names)}."


def _floats(values: Any) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype == object and hasattr(values, "isna"):  # the NA of pandas is no float
            array = np.where(values.isna(), np.nan, array)
        numbers = array.astype(np.float64) if array.dtype.kind in "fiubO" else None
    except (TypeError, ValueError, OverflowError) as error:
        raise FaultwaveError(f"{_CURE}: {error}") from error
    if numbers is None:
        raise FaultwaveError(f"{_CURE}, not {array.dtype.name}.")
    if isinstance(values, np.ma.MaskedArray):
        numbers[np.ma.getmaskarray(values)] = np.nan
    return numbers
