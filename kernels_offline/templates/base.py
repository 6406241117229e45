"""What a template is, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from kernels_offline.documents.expressions import Parameters, number, positive, read_parameters
from kernels_offline.documents.values import child, mapping, section, text
from kernels_offline.errors import ModelError
from kernels_offline.templates.quantities import in_units, scale


@dataclass(frozen=True)
class Value:
    """A physical value, in the SI `unit`. `check` is `positive`, `not_negative` or `number`."""

    unit: str
    default: float | None = None
    check: Callable[[object, str], float] = positive

    @property
    def required(self) -> bool:
        return self.default is None


@dataclass(frozen=True)
class Choice:
    """A word from a list, which reaches the template as the number that it stands for."""

    options: Mapping[str, float]
    default: str | None = None

    @property
    def required(self) -> bool:
        return self.default is None


class Channels:
    """The user's channels, as far as a template needs them."""

    def __init__(self, document: Mapping[str, Any], units: Mapping[str, str]) -> None:
        self._units = units
        self._parameters = read_parameters(document.get("parameters"))
        given = section(document.get("channels"), "channels", units)
        self._given = {name: mapping(given.get(name), child("channels", name)) for name in units}

    def unit(self, name: str) -> str:
        """Return the channel's unit as the user wrote it, or else the template's own."""
        given = self._given[name].get("unit")
        return ("" if given is None else text(given, f"channels.{name}.unit").strip()) or self._units[name]

    def scale(self, name: str, others: Mapping[str, float] | None = None) -> float:
        """A change of 1 in the channel, in the template's unit.

        `others` are units of other dimensions that will also do, each with its worth in the template's.
        """
        return scale(self.unit(name), {self._units[name]: 1.0, **(others or {})}, f"channels.{name}.unit")

    def offset(self, name: str) -> float:
        """Return the operating point in the channel's own unit. The user must have given it."""
        key = f"channels.{name}.offset"
        if self._given[name].get("offset") is None:
            raise ModelError("this key is required; give what the sensor reads in steady, healthy use", key)
        return number(self._given[name]["offset"], key, self._parameters)

    def section(self) -> dict[str, Any]:
        """The `channels` of the general form, before the user's own keys are merged over them."""
        return {name: {"unit": self.unit(name)} for name in self._units}


@dataclass(frozen=True, kw_only=True)
class Template:
    """One kind of plant: the values and channels that a user gives, and how a model is built from them."""

    values: Mapping[str, Value | Choice]
    channels: Mapping[str, str]  # name: the unit that `build` works in, which is also the default
    build: Callable[[Mapping[str, float], Channels], dict[str, Any]]  # gives the general form, in numbers


def read_values(
    document: Mapping[str, Any], key: str, known: Mapping[str, Value | Choice]
) -> dict[str, float]:
    """Read the template's section of the document, with every value in SI and the defaults filled in."""
    parameters = read_parameters(document.get("parameters"))
    given = section(document[key], key, known, [name for name, value in known.items() if value.required])
    return {
        name: read_value(given.get(name, value.default), child(key, name), value, parameters)
        for name, value in known.items()
    }


def read_value(given: object, key: str, value: Value | Choice, parameters: Parameters) -> float:
    """Read one physical value in SI, or the number that a word stands for."""
    if isinstance(value, Value):
        return value.check(in_units(given, value.unit, key, parameters), key)
    word = text(given, key).strip().lower()
    if word not in value.options:
        raise ModelError(f"expected one of {', '.join(value.options)}, but found {word!r}", key)
    return value.options[word]
