"""The user's own keys, laid over what a template wrote."""

import math
from collections.abc import Mapping
from typing import Any

from kernels_offline.documents.expressions import positive, read_parameters
from kernels_offline.documents.values import child, mapping, suggest
from kernels_offline.errors import ModelError

# The sections of named entries, each with a key that an entry of the user's own must have.
_ENTRIES = {"faults": "enters", "disturbances": "enters", "combinations": "of", "ratios": "numerator"}
_FEWEST_STEPS = 100  # in a window that the user left to the template


def merge(general: Mapping[str, Any], user: Mapping[str, Any]) -> dict[str, Any]:
    """Return the general form that a template built, with the user's own keys laid over it."""
    merged = {key: user[key] for key in ("format", "name", "parameters") if key in user}
    merged |= general
    for key, value in user.items():
        if value is None:
            continue
        if key == "channels" or key in _ENTRIES:
            merged[key] = _merge_entries(general, key, mapping(value, key))
        elif key in ("design", "alarms"):
            merged[key] = _over(general.get(key), value, key)
        else:
            merged[key] = value
    merged["design"] = _fit_timing(merged["design"], user)
    return merged


def _over(ours: Mapping[str, Any] | None, theirs: object, key: str) -> dict[str, Any]:
    return {**(ours or {}), **{name: item for name, item in mapping(theirs, key).items() if item is not None}}


def _merge_entries(general: Mapping[str, Any], key: str, theirs: Mapping[str, Any]) -> dict[str, Any]:
    ours = general.get(key, {})
    merged = {name: _over(ours.get(name), entry, child(key, name)) for name, entry in theirs.items()}
    for name, entry in merged.items():
        if name not in ours and key in _ENTRIES and _ENTRIES[key] not in entry:
            _refuse_stranger(general, key, name)
    # Producers send rows in channel order, so a file that lists every channel sets that order.
    if key == "channels" and set(merged) >= set(ours):
        return merged
    return {**ours, **merged}


def _refuse_stranger(general: Mapping[str, Any], key: str, name: str) -> None:
    homes = [section for section in _ENTRIES if name in general.get(section, {})]
    if homes:
        raise ModelError(f"the template has {name} among its {homes[0]}; move it there", child(key, name))
    hint = f"; or else {suggest(name, general[key])}" if general.get(key) else ""
    raise ModelError(
        f"the template has no such entry; give `{_ENTRIES[key]}` to add one{hint}", child(key, name)
    )


def _fit_timing(design: Mapping[str, Any], user: Mapping[str, Any]) -> dict[str, Any]:
    """Where the user gave the step alone, the template's window becomes a fair, whole number of steps."""
    given = _over(None, user.get("design"), "design")
    if "window" in given or "step" not in given:
        return dict(design)
    step = positive(given["step"], "design.step", read_parameters(user.get("parameters")))
    steps = max(math.ceil(min(design["window"] / step, 1e15) - 1e-6), _FEWEST_STEPS)
    return {**design, "window": float(f"{steps * step:.14g}")}
