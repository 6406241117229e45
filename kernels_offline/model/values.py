"""The numbers of a model's document that have a name: its parameters, and its template's values."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from kernels_offline.documents.expressions import read_parameters
from kernels_offline.documents.values import child, mapping, suggest
from kernels_offline.errors import ModelError
from kernels_offline.model.sections import pipe
from kernels_offline.templates.base import Value
from kernels_offline.templates.expansion import TEMPLATES, physical_values


@dataclass(frozen=True)
class NamedValue:
    """One such number. A template's is in SI; a parameter has no unit, unless a template's value is it."""

    section: str  # `parameters`, or the template's name
    value: float
    unit: str = ""


class NamedValues:
    """Looks up the named numbers of a document, and makes copies of it with other numbers."""

    def __init__(self, document: Mapping[str, Any], marching: bool) -> None:
        self._document, self._marching = document, marching
        self._template = str(document.get("template") or "").strip()
        self._parameters = read_parameters(document.get("parameters"))
        self._physical = self._pipe_values() if marching else physical_values(document)

    @property
    def names(self) -> list[str]:
        """Each name comes after those from which its value can be defined."""
        return list({**self._parameters, **self._physical})

    def find(self, name: str, key: str) -> NamedValue:
        """Return the number of this name. An error names `key`."""
        unit = ""
        if name in self._physical:
            known = (pipe.VALUES if self._marching else TEMPLATES[self._template].values)[name]
            unit = known.unit if isinstance(known, Value) else ""
            if name not in self._parameters:
                return NamedValue(self._template, self._physical[name], unit)
            if str(self._document[self._template].get(name)).strip() != name:
                other = child(self._template, name)
                raise ModelError(f"this could be parameters.{name} or {other}; rename the parameter", key)
        if name not in self._parameters:
            cure = suggest(name, self.names) if self.names else "name the value under `parameters` first"
            raise ModelError(f"the model has no parameter or template's value {name!r}; {cure}", key)
        return NamedValue("parameters", self._parameters[name], unit)

    def changed(self, amounts: Mapping[str, float], *, add: bool) -> Mapping[str, Any]:
        """Return the document with the values set to these amounts, or with the amounts added to them.

        A value that is defined from another follows it, and its own amount is added on top of that.
        """
        for name in amounts:
            self.find(name, name)
        current = self
        for name in sorted(amounts, key=self.names.index):
            old = current.find(name, name)
            new = float(amounts[name] + (old.value if add else 0))
            current = NamedValues(current._with(name, old, new), self._marching)
        return current._document

    def _with(self, name: str, old: NamedValue, new: float) -> dict[str, Any]:
        entries = mapping(self._document[old.section], old.section)
        if old.section == "pipeline" and name in pipe.OF_SECTION and entries.get("sections") is not None:
            sections = map(asdict, pipe.read_values(entries, self._parameters)[1])
            entries["sections"] = [
                each | {name: each[name] * new / old.value if old.value else new} for each in sections
            ]
            entries.pop("length", None)
        else:
            entries[name] = new
        return {**self._document, old.section: entries}

    def _pipe_values(self) -> dict[str, float]:
        """The bore, wave speed and friction of a line of several sections are means over them."""
        given, sections = pipe.read_values(self._document["pipeline"], self._parameters)
        values = {name: each.default for name, each in pipe.VALUES.items() if each.default is not None}
        length = sum(each.length for each in sections)
        means = {
            name: sum(getattr(each, name) * each.length for each in sections) / length
            for name in ("diameter", "friction")
        }
        speed = length / sum(each.length / each.wave_speed for each in sections)
        return values | given | means | {"length": length, "wave_speed": speed}
