"""From a model file, or the document in it, to a checked `Model`."""

import os
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from kernels_offline import examples
from kernels_offline.errors import ModelError
from kernels_offline.model.document import parse_document
from kernels_offline.model.equations import read_plant, read_ports
from kernels_offline.model.expressions import NAME, Parameters, count, not_negative, number, positive
from kernels_offline.model.model import AlarmSettings, DesignSettings, Disturbance, Fault, Input, Model
from kernels_offline.model.names import check_names
from kernels_offline.model.plant import Plant
from kernels_offline.model.signals import read_signal
from kernels_offline.model.values import child, describe, flag, mapping, plain, section, suggest, text

FORMAT = 1
_SECTIONS = (
    "format", "name", "parameters", "plant",
    "inputs", "outputs", "faults", "disturbances", "design", "alarms",
)  # fmt: skip
_UNSUPPORTED = ("template", "channels", "combinations", "ratios")

_Reader: TypeAlias = Callable[[object, str], Any]  # takes a value and its key


def load_model(source: str | os.PathLike[str] | Mapping[str, Any]) -> Model:
    """Read and check a model.

    `source` is the path of a YAML or JSON file, the name of a bundled example where no such file
    exists, or a mapping with the same content as a file, in which NumPy arrays may stand for lists.
    A `ModelError` names the key that is wrong.
    """
    if isinstance(source, Mapping):
        return build_model(source)
    name = os.fspath(source)
    if "\n" in name or "\0" in name:
        raise ModelError("expected the path of a model file, not its text; save the text to a file first")
    path = Path(name)
    try:
        bundled = name in examples.names() and not path.is_file()
        data = examples.text(name) if bundled else path.read_bytes()
    except FileNotFoundError:
        cure = f"check the path, or name a bundled example: {suggest(name, examples.names())}"
        raise ModelError(f"there is no model file {name!r}; {cure}") from None
    except OSError as error:
        raise ModelError(f"cannot read the model file {name!r}: {error.strerror}; check the path") from None
    return build_model(parse_document(data), default_name=path.stem)


def parse_model(text: str | bytes) -> Model:
    """Check a model given as YAML or JSON text. This never touches the disk."""
    return build_model(parse_document(text))


def build_model(document: Mapping[str, Any], default_name: str = "model") -> Model:
    check_format(document.get("format"))
    _refuse_unsupported(document, "", _UNSUPPORTED)
    given = section(document, "", _SECTIONS, required=["plant"])
    parameters = read_parameters(given.get("parameters"))
    plant = read_plant(given["plant"], parameters)
    model = Model(
        name=text(given.get("name", ""), "name").strip() or default_name,
        plant=plant,
        inputs=_read_inputs(given.get("inputs"), plant, parameters),
        outputs=_read_outputs(given.get("outputs"), plant),
        faults=_read_faults(given.get("faults"), plant, parameters),
        disturbances=_read_disturbances(given.get("disturbances"), plant, parameters),
        design=_read_design(given.get("design"), parameters),
        alarms=_read_alarms(given.get("alarms"), parameters),
    )
    check_names(model)
    return model


def read_parameters(value: object) -> Parameters:
    parameters: dict[str, float] = {}
    for name, item in mapping(value, "parameters").items():
        key = child("parameters", name)
        if not NAME.fullmatch(name):
            raise ModelError(
                "a parameter's name must be letters, digits and _, not starting with a digit", key
            )
        if name in ("pi", "z", "zeta"):
            raise ModelError(f"{name} already has a meaning in expressions; choose another name", key)
        parameters[name] = number(item, key, parameters)
    return parameters


def check_format(value: object) -> None:
    value = plain(value)
    if value is None or (value in (FORMAT, str(FORMAT)) and not isinstance(value, bool)):
        return
    if isinstance(value, int | float) and value > FORMAT:
        raise ModelError(
            f"format {value} is newer than format {FORMAT}, which this Faultwave reads; upgrade Faultwave",
            "format",
        )
    raise ModelError(f"unknown format: found {describe(value)}; write `format: {FORMAT}`", "format")


def _refuse_unsupported(value: object, key: str, names: Collection[str]) -> None:
    for name in mapping(value, key):
        if name in names:
            raise ModelError(
                "this version of Faultwave does not support this key; remove it", child(key, name)
            )


def _read(
    value: object, key: str, readers: Mapping[str, _Reader], required: Collection[str] = ()
) -> dict[str, Any]:
    """The keys that a section gives, each through its reader. The dataclasses hold the defaults."""
    given = section(value, key, readers, required)
    return {name: readers[name](item, child(key, name)) for name, item in given.items()}


def _read_entry(
    value: object, key: str, plant: Plant, parameters: Parameters, readers: Mapping[str, _Reader]
) -> dict[str, Any]:
    """An input, a fault or a disturbance, as the arguments of its dataclass."""
    enters = partial(read_ports, plant=plant, parameters=parameters)
    fields = _read(value, key, {"enters": enters, **readers}, required=["enters"])
    return {{"enters": "ports", "signal": "modes"}.get(name, name): item for name, item in fields.items()}


def _read_inputs(value: object, plant: Plant, parameters: Parameters) -> tuple[Input, ...]:
    inputs = []
    for name, item in mapping(value, "inputs").items():
        key = child("inputs", name)
        _refuse_unsupported(item, key, ["from"])
        inputs.append(Input(name=name, **_read_entry(item, key, plant, parameters, {})))
    return tuple(inputs)


def _read_outputs(value: object, plant: Plant) -> tuple[str, ...]:
    value = plain(value)
    if isinstance(value, list):
        names = [text(item, f"outputs[{index}]") for index, item in enumerate(value)]
    else:
        names = list(outputs := mapping(value, "outputs"))
        for name, item in outputs.items():
            _refuse_unsupported(section(item, child("outputs", name), ["from"]), f"outputs.{name}", ["from"])
    if names and len(names) != plant.n_minus:
        raise ModelError(
            f"expected {plant.n_minus}, but found {len(names)}; "
            "name one output for each positive entry of Gamma, in their order",
            "outputs",
        )
    return tuple(names or (f"y{index + 1}" for index in range(plant.n_minus)))


def _read_faults(value: object, plant: Plant, parameters: Parameters) -> tuple[Fault, ...]:
    readers: dict[str, _Reader] = {
        "signal": partial(read_signal, parameters=parameters),
        "description": text,
        "unit": text,
        "floor": partial(not_negative, parameters=parameters),
        "bias": partial(number, parameters=parameters),
        "alarm": flag,
    }
    faults = []
    for name, item in mapping(value, "faults").items():
        key = child("faults", name)
        fields = _read_entry(item, key, plant, parameters, readers)
        if "modes" not in fields:
            raise ModelError("this key is required; for a constant fault, give {degree: 0}", f"{key}.signal")
        faults.append(Fault(name=name, **fields))
    if not faults:
        raise ModelError("there is nothing to monitor; add a fault, with `signal` and `enters`", "faults")
    return tuple(faults)


def _read_disturbances(value: object, plant: Plant, parameters: Parameters) -> tuple[Disturbance, ...]:
    readers: dict[str, _Reader] = {
        "signal": partial(read_signal, parameters=parameters),
        "bound": partial(not_negative, parameters=parameters),
    }
    disturbances = []
    for name, item in mapping(value, "disturbances").items():
        key = child("disturbances", name)
        _refuse_unsupported(item, key, ["std"])
        fields = _read_entry(item, key, plant, parameters, readers)
        if ("modes" in fields) == ("bound" in fields):
            raise ModelError(
                "give exactly one of `signal` (its form is known) and `bound` (its size is)", key
            )
        disturbances.append(Disturbance(name=name, **fields))
    return tuple(disturbances)


def _read_design(value: object, parameters: Parameters) -> DesignSettings:
    seconds = partial(positive, parameters=parameters)
    readers: dict[str, _Reader] = {"window": seconds, "step": seconds, "planner": text, "solver": text}
    return DesignSettings(**_read(value, "design", readers, required=["window"]))


def _read_alarms(value: object, parameters: Parameters) -> AlarmSettings:
    checks = {"dwell": positive, "rise": not_negative, "bridge": count}
    readers = {name: partial(check, parameters=parameters) for name, check in checks.items()}
    return AlarmSettings(**_read(value, "alarms", readers))
