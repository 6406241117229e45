"""Which names a model may use: they become headers in recordings and keys in messages."""

from collections.abc import Iterable, Mapping

from kernels_offline.errors import ModelError
from kernels_offline.model.model import Model


def check_names(model: Model) -> None:
    inputs = _keyed("inputs", (item.name for item in model.inputs))
    outputs = _keyed("outputs", model.outputs)
    faults = _keyed("faults", (item.name for item in model.faults))
    disturbances = _keyed("disturbances", (item.name for item in model.disturbances))
    time = {"t": "the time column of recordings"}
    flags = {f"{name}_exceeds": f"the column that replay adds for {key}" for key, name in faults}
    _check_distinct(inputs + outputs, time)
    _check_distinct(inputs + faults + disturbances, {})
    _check_distinct(faults, {**time, "quality": "the quality column that replay writes", **flags})


def _keyed(section: str, names: Iterable[str]) -> list[tuple[str, str]]:
    keyed = [(f"{section}.{name}", name) for name in names]
    for _, name in keyed:
        if not name or name != name.strip() or not name.isprintable():
            raise ModelError(
                f"{name!r} cannot be a name; use printable text with no space at either end", section
            )
    return keyed


def _check_distinct(keyed: list[tuple[str, str]], reserved: Mapping[str, str]) -> None:
    taken = dict(reserved)
    for key, name in keyed:
        if name in taken:
            raise ModelError(f"the name {name!r} is already used by {taken[name]}; choose another", key)
        taken[name] = key
