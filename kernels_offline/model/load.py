"""From a model file, or the document in it, to a checked `Model`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

from kernels_offline import examples
from kernels_offline.documents.expressions import (
    Parameters,
    not_negative,
    positive,
    read_parameters,
)
from kernels_offline.documents.parsing import parse_document
from kernels_offline.documents.values import (
    Reader,
    child,
    describe,
    flag,
    mapping,
    plain,
    plain_copy,
    read,
    section,
    suggest,
    text,
)
from kernels_offline.errors import ModelError
from kernels_offline.model.marching import build_marching_model
from kernels_offline.model.model import (
    DesignSettings,
    Disturbance,
    Fault,
    Input,
    LinearModel,
    MarchingModel,
    Model,
)
from kernels_offline.model.names import check_names
from kernels_offline.model.plant import Plant
from kernels_offline.model.sections.channels import read_channels, read_weights
from kernels_offline.model.sections.derived import estimate_readers, read_combinations, read_ratios
from kernels_offline.model.sections.equations import read_plant, read_ports
from kernels_offline.model.sections.settings import read_alarms, read_calibration
from kernels_offline.model.sections.signal_models import read_signal
from kernels_offline.model.uncertain import linear_tolerances, marching_tolerances
from kernels_offline.model.values import NamedValue, NamedValues
from kernels_offline.templates.expansion import expand

FORMAT = 1
_ESTIMATORS = ("fir", "marching")
_SECTIONS = (
    "format", "name", "parameters", "plant", "template", "channels", "inputs", "outputs",
    "faults", "disturbances", "combinations", "ratios", "design", "alarms", "calibration", "tolerances",
)  # fmt: skip
Kind = TypeVar("Kind", bound=Model)
_Sources: TypeAlias = dict[str, dict[str, float] | None]  # each input's and output's key, with its `from`


def load_model(source: str | os.PathLike[str] | Mapping[str, Any]) -> Model:
    """Read and check a model.

    `source` is the path of a YAML or JSON file, the name of a bundled example where no such file
    exists, or a mapping with the same content as a file, in which NumPy arrays may stand for lists.
    A `ModelError` names the key that is wrong.
    """
    content, name = read_source(source)
    model = build_model(document_in(content), name)
    return replace(model, source=content if isinstance(content, bytes) else plain_copy(content))


def read_document(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[dict[str, Any], str]:
    """Return the unchecked document of a model, and the name that the model has unless it gives one."""
    content, name = read_source(source)
    return document_in(content), name


def document_in(content: bytes | dict[str, Any]) -> dict[str, Any]:
    """Parse what `read_source` returned, unless it is a document already."""
    return parse_document(content) if isinstance(content, bytes) else content


def read_source(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[bytes | dict[str, Any], str]:
    """Return the bytes of a model file or example, or the mapping given, and the model's default name."""
    if isinstance(source, Mapping):
        return dict(source), "model"
    name = os.fspath(source)
    if "\n" in name or "\0" in name:
        raise ModelError("expected the path of a model file, not its text; save the text to a file first")
    path = Path(name)
    try:
        bundled = name in examples.names() and not path.is_file()
        data = examples.text(name).encode() if bundled else path.read_bytes()
    except FileNotFoundError:
        cure = f"check the path, or name a bundled example: {suggest(name, examples.names())}"
        raise ModelError(f"there is no model file {name!r}; {cure}") from None
    except OSError as error:
        raise ModelError(f"cannot read the model file {name!r}: {error.strerror}; check the path") from None
    return data, path.stem


def parse_model(text: str | bytes) -> Model:
    """Check a model given as YAML or JSON text. This never touches the disk."""
    model = build_model(parse_document(text))
    return replace(model, source=text.encode() if isinstance(text, str) else text)


def build_model(document: Mapping[str, Any], default_name: str = "model") -> Model:
    """Expand a document's template, if it has one, and check every section."""
    check_format(document.get("format"))
    if estimator_of(document) == "marching":
        line = replace(build_marching_model(document, default_name), document=plain_copy(document))
        return replace(line, tolerances=marching_tolerances(line, partial(shifted, line)))
    model = replace(_build_linear_model(document, default_name), document=plain_copy(document))
    return replace(model, tolerances=linear_tolerances(model, partial(shifted, model)))


def named_value(model: Model, name: str, key: str = "") -> NamedValue:
    """Return one of the model's parameters or template's values. An unknown name is an error at `key`."""
    return NamedValues(model.document, isinstance(model, MarchingModel)).find(name, key)


def with_values(model: Kind, values: Mapping[str, float]) -> Kind:
    """Return the model of a plant in which these parameters or template's values, in SI, are different.

    Whatever is defined from them follows. The step, the windows, the alarms and the tolerances stay.
    """
    return _rebuilt(model, values, add=False)


def shifted(model: Kind, amounts: Mapping[str, float]) -> Kind:
    """Like `with_values`, but add these amounts to the values."""
    return _rebuilt(model, amounts, add=True)


def _rebuilt(model: Kind, amounts: Mapping[str, float], *, add: bool) -> Kind:
    marching = isinstance(model, MarchingModel)
    document = dict(NamedValues(model.document, marching).changed(amounts, add=add))
    build = build_marching_model if marching else _build_linear_model
    other = build({**document, "tolerances": None}, model.name)
    settings = ("step", "windows", "floors") if marching else ("design",)
    kept = {name: getattr(model, name) for name in (*settings, "alarms", "tolerances")}
    return cast(Kind, replace(other, source=document, document=document, **kept))


def estimator_of(document: Mapping[str, Any]) -> str:
    """Return the estimator that a model's document asks for."""
    given = mapping(document.get("design"), "design").get("estimator")
    name = "fir" if given is None else text(given, "design.estimator").strip().lower()
    if name not in _ESTIMATORS:
        raise ModelError(f"there is no estimator {name!r}; {suggest(name, _ESTIMATORS)}", "design.estimator")
    return name


def _build_linear_model(document: Mapping[str, Any], default_name: str) -> LinearModel:
    for part, key in (("design", "windows"), ("design", "floors"), ("pipeline", "sections")):
        if mapping(document.get(part), part).get(key) is not None:
            raise ModelError("this key needs `design.estimator: marching`", child(part, key))
    given = section(expand(document), "", _SECTIONS, required=["plant"])
    parameters = read_parameters(given.get("parameters"))
    plant = read_plant(given["plant"], parameters)
    sources: _Sources = {}
    inputs = _read_inputs(given.get("inputs"), plant, parameters, sources)
    outputs = _read_outputs(given.get("outputs"), plant, parameters, sources)
    channels, mixing = read_channels(given.get("channels"), sources, parameters)
    faults = _read_faults(given.get("faults"), plant, parameters)
    model = LinearModel(
        name=text(given.get("name", ""), "name").strip() or default_name,
        plant=plant,
        inputs=inputs,
        outputs=outputs,
        channels=channels,
        mixing=mixing,
        faults=faults,
        disturbances=_read_disturbances(given.get("disturbances"), plant, parameters),
        combinations=read_combinations(given.get("combinations"), [f.name for f in faults], parameters),
        design=_read_design(given.get("design"), parameters),
        alarms=read_alarms(given.get("alarms"), parameters),
        calibration=read_calibration(given.get("calibration")),
    )
    if not model.estimates:
        raise ModelError(
            "there is nothing to estimate; add a combination, or drop `estimate: false`", "faults"
        )
    estimates = [each.name for each in model.estimates]
    model = replace(model, ratios=read_ratios(given.get("ratios"), estimates, parameters))
    check_names(model)
    return model


def check_format(value: object) -> None:
    """Refuse a `format` that this version does not read."""
    value = plain(value)
    if value is None or (value in (FORMAT, str(FORMAT)) and not isinstance(value, bool)):
        return
    if isinstance(value, int | float) and value > FORMAT:
        raise ModelError(
            f"format {value} is newer than format {FORMAT}, which this Faultwave reads; upgrade Faultwave",
            "format",
        )
    raise ModelError(f"unknown format: found {describe(value)}; write `format: {FORMAT}`", "format")


def _read_entry(
    value: object, key: str, plant: Plant, parameters: Parameters, readers: Mapping[str, Reader]
) -> dict[str, Any]:
    """An input, a fault or a disturbance, as the arguments of its dataclass."""
    enters = partial(read_ports, plant=plant, parameters=parameters)
    fields = read(value, key, {"enters": enters, **readers}, required=["enters"])
    return {{"enters": "ports", "signal": "modes"}.get(name, name): item for name, item in fields.items()}


def _read_inputs(value: object, plant: Plant, parameters: Parameters, sources: _Sources) -> tuple[Input, ...]:
    inputs = []
    for name, item in mapping(value, "inputs").items():
        key = child("inputs", name)
        fields = _read_entry(
            item, key, plant, parameters, {"from": partial(read_weights, parameters=parameters)}
        )
        sources[key] = fields.pop("from", None)
        inputs.append(Input(name=name, **fields))
    return tuple(inputs)


def _read_outputs(value: object, plant: Plant, parameters: Parameters, sources: _Sources) -> tuple[str, ...]:
    value = plain(value)
    outputs = {} if isinstance(value, list) else mapping(value, "outputs")
    names = list(outputs)
    if isinstance(value, list):
        names = [text(item, f"outputs[{index}]") for index, item in enumerate(value)]
    if names and len(names) != plant.n_minus:
        raise ModelError(
            f"expected {plant.n_minus}, but found {len(names)}; "
            "name one output for each positive entry of Gamma, in their order",
            "outputs",
        )
    names = names or [f"y{index + 1}" for index in range(plant.n_minus)]
    for name in names:
        key = child("outputs", name)
        sources[key] = read(
            outputs.get(name), key, {"from": partial(read_weights, parameters=parameters)}
        ).get("from")
    return tuple(names)


def _read_faults(value: object, plant: Plant, parameters: Parameters) -> tuple[Fault, ...]:
    readers: dict[str, Reader] = {
        "signal": partial(read_signal, parameters=parameters),
        "estimate": flag,
        **estimate_readers(parameters),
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
    readers: dict[str, Reader] = {
        "signal": partial(read_signal, parameters=parameters),
        "bound": partial(not_negative, parameters=parameters),
        "std": partial(not_negative, parameters=parameters),
    }
    disturbances = []
    for name, item in mapping(value, "disturbances").items():
        key = child("disturbances", name)
        fields = _read_entry(item, key, plant, parameters, readers)
        if len(fields) != 2:
            raise ModelError(
                "give exactly one of `signal` (a known form), `bound` (a known size) and `std` (white noise)",
                key,
            )
        disturbances.append(Disturbance(name=name, **fields))
    return tuple(disturbances)


def _read_design(value: object, parameters: Parameters) -> DesignSettings:
    seconds = partial(positive, parameters=parameters)
    readers: dict[str, Reader] = {"window": seconds, "step": seconds, "planner": text, "solver": text}
    settings = read(value, "design", readers | {"estimator": text}, required=["window"])
    return DesignSettings(**{key: item for key, item in settings.items() if key != "estimator"})
