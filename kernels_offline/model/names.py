"""Which names a model may use: they become headers in recordings and keys in messages."""

from collections.abc import Iterable, Mapping

from kernels_offline.errors import ModelError
from kernels_offline.model.model import LinearModel


def check_names(model: LinearModel) -> None:
    """Refuse names that cannot be printed, or that would collide in a recording or a replay's output."""
    inputs = _keyed("inputs", (item.name for item in model.inputs))
    outputs = _keyed("outputs", model.outputs)
    faults = _keyed("faults", (item.name for item in model.faults))
    disturbances = _keyed("disturbances", (item.name for item in model.disturbances))
    channels = _keyed("channels", (item.name for item in model.channels))
    combinations = _keyed("combinations", (item.name for item in model.combinations))
    ratios = _keyed("ratios", (item.name for item in model.ratios))
    time = {"t": "the time column of recordings"}
    columns = {f"{name}_exceeds": key for key, name in faults + combinations}
    columns |= {name + part: key for key, name in ratios for part in ("_low", "_high")}
    added = {name: f"the column that replay adds for {key}" for name, key in columns.items()}
    _check_distinct(inputs + outputs, time)
    _check_distinct(channels, time)
    _check_distinct(inputs + faults + disturbances, {})
    _check_distinct(
        faults + combinations + ratios, {**time, "quality": "the quality column that replay writes", **added}
    )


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
