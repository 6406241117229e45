"""Checks on the plain values of a document. Each takes the value's `key`, to name it in an error."""

import difflib
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from kernels_offline.errors import ModelError

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
MOST_ENTRIES = 1000
Reader: TypeAlias = Callable[[object, str], Any]  # takes a value and its key


def child(key: str, name: object) -> str:
    """Return the dotted key of the entry `name` under `key`, as errors show it."""
    return f"{key}.{name}" if key else str(name)


def plain(value: object) -> object:
    """NumPy's arrays and scalars, and tuples, as the lists and numbers that a file would give."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def plain_copy(value: object) -> Any:
    """Return a deep copy that is made of dictionaries, lists and plain values only."""
    value = plain(value)
    if isinstance(value, Mapping):
        return {plain(key): plain_copy(item) for key, item in value.items()}
    return [plain_copy(item) for item in value] if isinstance(value, list) else value


def describe(value: object) -> str:
    """Return a few words that show a wrong value in an error."""
    value = plain(value)
    if value is None:
        return "nothing"
    if isinstance(value, bool):
        return f"the boolean {str(value).lower()}"
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list):
        return "a list"
    return f"the text {reprlib.repr(value)}" if isinstance(value, str) else reprlib.repr(value)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return advice for an unknown name: the nearest known name, or else all of them."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    return f"did you mean {folded[nearest[0]]!r}?" if nearest else f"choose from {', '.join(choices)}"


def mapping(value: object, key: str) -> dict[str, Any]:
    """Read a mapping whose keys the user chooses. A missing value or an empty list counts as an empty one."""
    value = plain(value)
    if value is None or value == []:
        return {}
    if not isinstance(value, Mapping):
        raise ModelError(f"expected a mapping of `name: value`, but found {describe(value)}", key)
    if len(value) > MOST_ENTRIES:
        raise ModelError(
            f"this has {len(value):,} entries, and the limit is {MOST_ENTRIES:,}; use fewer", key
        )
    for name in value:
        if not isinstance(name, str):
            raise ModelError(f"a key must be text, but one is {describe(name)}; put it in quotes", key)
    return {str(name): item for name, item in value.items()}


def section(
    value: object, key: str, known: Collection[str], required: Collection[str] = ()
) -> dict[str, Any]:
    """Read a mapping whose keys are fixed. Keys that are left empty are dropped."""
    given = mapping(value, key)
    for name in given:
        if name not in known:
            raise ModelError(f"unknown key; {suggest(name, known)}", child(key, name))
    for name in required:
        if given.get(name) is None:
            raise ModelError("this key is required; add it, with a value", child(key, name))
    return {name: item for name, item in given.items() if item is not None}


def read(
    value: object, key: str, readers: Mapping[str, Reader], required: Collection[str] = ()
) -> dict[str, Any]:
    """Pass each key of a section through its reader. Missing keys are left to the dataclasses' defaults."""
    given = section(value, key, readers, required)
    return {name: readers[name](item, child(key, name)) for name, item in given.items()}


def sequence(value: object, key: str) -> list[Any]:
    """Read a list."""
    value = plain(value)
    if not isinstance(value, list):
        raise ModelError(f"expected a list in [brackets], but found {describe(value)}", key)
    return value


def text(value: object, key: str) -> str:
    """Read a text. A bare number counts as one, as in `unit: 1`."""
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ModelError(f"expected text, but found {describe(value)}; put it in quotes", key)
    if any("\ud800" <= character <= "\udfff" for character in str(value)):
        raise ModelError("this holds half of an escaped character; write the character itself", key)
    return str(value)


def flag(value: object, key: str) -> bool:
    """Read true or false, which may also be given as a word."""
    value = plain(value)
    if isinstance(value, str):
        value = _FLAGS.get(value.strip().lower(), value)
    if not isinstance(value, bool):
        raise ModelError(f"expected true or false, but found {describe(value)}", key)
    return value
