"""What is measured, and how the plant's inputs and outputs are made from it."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.documents.expressions import Parameters, not_negative, number, positive
from kernels_offline.documents.values import Reader, child, mapping, read, sequence, suggest, text
from kernels_offline.errors import ModelError
from kernels_offline.model.model import Sensor
from kernels_offline.templates.quantities import in_units


def read_interval(value: object, key: str, parameters: Parameters) -> tuple[float, float]:
    """Read a pair [lowest, highest]."""
    ends = [number(item, f"{key}[{index}]", parameters) for index, item in enumerate(sequence(value, key))]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ModelError(f"expected [lowest, highest], but found {ends}", key)
    return ends[0], ends[1]


def read_weights(value: object, key: str, parameters: Parameters) -> dict[str, float]:
    """Read `name: weight` pairs. A bare name has the weight 1."""
    given = {value: 1} if isinstance(value, str) else mapping(value, key)
    weights = {name: number(item, child(key, name), parameters) for name, item in given.items()}
    if not any(weights.values()):
        raise ModelError("give at least one `name: weight` whose weight is not zero", key)
    return weights


def read_channels(
    value: object, sources: Mapping[str, Mapping[str, float] | None], parameters: Parameters
) -> tuple[tuple[Sensor, ...], Floats]:
    """The channels and the model's `mixing`. `sources` has each input's and output's key, with its `from`."""
    readers: dict[str, Reader] = {
        "unit": text,
        "column": text,
        "offset": partial(number, parameters=parameters),
        "bound": partial(not_negative, parameters=parameters),
        "std": partial(not_negative, parameters=parameters),
        "jump": partial(positive, parameters=parameters),
        "frozen": lambda item, key: not_negative(in_units(item, "s", key, parameters), key),
        "between": _read_between,
        "silence": lambda item, key: positive(in_units(item, "s", key, parameters), key),
        "range": partial(read_interval, parameters=parameters),
    }
    listed = {
        name: Sensor(name=name, **read(item, child("channels", name), readers))
        for name, item in mapping(value, "channels").items()
    }
    sums = {key: weights or {key.partition(".")[2]: 1.0} for key, weights in sources.items()}
    own = [key.partition(".")[2] for key, weights in sources.items() if weights is None]
    unlisted = [name for name in own if name not in listed]
    for key, weights in sums.items():
        for name in weights:
            if name not in listed and name not in own:
                cure = suggest(name, [*listed, *unlisted]) if listed else "add it under `channels`"
                raise ModelError(f"there is no such channel; {cure}", f"{key}.from.{name}")
    used = [*dict.fromkeys(name for weights in sums.values() for name in weights)]
    for name in listed:
        if unlisted and name not in used:
            raise ModelError(
                f"no input or output uses it; {suggest(name, unlisted)}", child("channels", name)
            )
    # A list that only adds details to some of the default channels leaves their order alone.
    names = used if unlisted else list(listed)
    channels = tuple(listed.get(name, Sensor(name=name)) for name in names)
    _check_columns(channels)
    return channels, np.array([[weights.get(name, 0.0) for name in names] for weights in sums.values()])


def _read_between(value: object, key: str) -> str:
    if (word := text(value, key).strip().lower()) not in ("interpolate", "hold"):
        raise ModelError(f"expected interpolate or hold, but found {word!r}", key)
    return word


def _check_columns(channels: tuple[Sensor, ...]) -> None:
    readers: dict[str, str] = {}
    for channel in channels:
        column = channel.column or channel.name
        if readers.setdefault(column, channel.name) != channel.name:
            raise ModelError(
                f"the column {column!r} is already read by {readers[column]}; choose another",
                f"channels.{channel.name}.column",
            )
