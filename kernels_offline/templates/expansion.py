"""Expands a document that names a template into the general form. `TEMPLATES` lists the templates."""

from collections.abc import Mapping
from typing import Any

from kernels_offline.documents.values import suggest, text
from kernels_offline.errors import ModelError
from kernels_offline.templates import drill_string, heat_exchanger, pipeline, transmission_line
from kernels_offline.templates.base import Channels, Template, Value, read_values
from kernels_offline.templates.merging import merge

TEMPLATES: dict[str, Template] = {
    "pipeline": pipeline.TEMPLATE,
    "transmission_line": transmission_line.TEMPLATE,
    "heat_exchanger": heat_exchanger.TEMPLATE,
    "drill_string": drill_string.TEMPLATE,
}


def expand(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the document in the general form. One that names no template is in that form already."""
    name = _template_name(document)
    if name is None:
        return {key: value for key, value in document.items() if key != "template"}
    template = TEMPLATES[name]
    values = read_values(document, name, template.values)
    general = template.build(values, Channels(document, template.channels))
    return merge(general, {key: value for key, value in document.items() if key not in ("template", name)})


def physical_values(document: Mapping[str, Any]) -> dict[str, float]:
    """Return the template's numerical values in SI, defaults included; none if there is no template."""
    name = _template_name(document)
    if name is None:
        return {}
    known = TEMPLATES[name].values
    return {key: x for key, x in read_values(document, name, known).items() if isinstance(known[key], Value)}


def _template_name(document: Mapping[str, Any]) -> str | None:
    if document.get("template") is None:
        for name in TEMPLATES:
            if name in document:
                raise ModelError(f"these are a template's values; add `template: {name}`", name)
        return None
    name = text(document["template"], "template").strip()
    if name not in TEMPLATES:
        raise ModelError(f"there is no template {name!r}; {suggest(name, TEMPLATES)}", "template")
    if document.get(name) is None:
        required = [key for key, value in TEMPLATES[name].values.items() if value.required]
        raise ModelError(f"this key is required; add it, with {', '.join(required)}", name)
    for key in ("plant", "inputs", "outputs"):
        if document.get(key) is not None:
            raise ModelError(
                "the template writes this key; remove it, or edit what `faultwave expand` prints", key
            )
    return name
