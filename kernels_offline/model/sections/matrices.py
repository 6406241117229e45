"""Nested lists of numbers and expressions, read as arrays and fields of a known shape."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.documents.expressions import Expression, Parameters, compile_expression, number
from kernels_offline.documents.values import describe, plain, sequence
from kernels_offline.errors import ModelError
from kernels_offline.model import roots
from kernels_offline.model.plant import Field

MAX_BREAKS = 1000
Index: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Axis:
    """The size that one dimension of an array must have, and words that explain it in an error."""

    size: int
    meaning: str  # what there is one row, column or entry for


def shape_of(value: object, key: str) -> Index:
    """Return () for a single value, (n,) for a list, and (rows, columns) for a list of lists."""
    value = plain(value)
    if not isinstance(value, list):
        return ()
    rows = [plain(row) for row in value]
    for place, item in _strings(rows, key):
        if item.count("(") > item.count(")"):
            # YAML cuts an unquoted `max(z, 1)` in two, which would pass for a wrong shape.
            raise ModelError(
                f"in {item[:100]!r}, a ')' is missing; put quotes round an expression that holds a comma",
                place,
            )
    if rows and all(isinstance(row, list) for row in rows):
        return len(rows), max(len(row) for row in rows if isinstance(row, list))
    return (len(rows),)


def read_array(value: object, key: str, axes: tuple[Axis, ...], parameters: Parameters) -> Floats:
    """A constant vector or matrix, which is zero if `value` is None."""
    array = np.zeros([axis.size for axis in axes])
    for index, place, item in _entries(value, key, axes):
        array[index] = number(item, place, parameters)
    return array


def read_field(
    value: object, key: str, axes: tuple[Axis, ...], parameters: Parameters, *, with_zeta: bool = False
) -> Field:
    """A vector or matrix that may vary with z, and is zero if `value` is None."""
    variables = ("z", "zeta") if with_zeta else ("z",)
    entries: dict[Index, Expression] = {}
    breaks: dict[Expression, list[float]] = {}
    for index, place, item in _entries(value, key, axes):
        entry = compile_expression(item, place, variables, parameters)
        if entry.constant != 0:
            entries[index] = entry
        if entry.constant is None and entry not in breaks:
            breaks[entry] = _breaks(entry, place)
            _check_finite(entry, place, roots.grid(breaks[entry]))
    every_break = _distinct([point for points in breaks.values() for point in points])
    return Field(tuple(axis.size for axis in axes), dict(entries), tuple(every_break))


def _strings(rows: list[object], key: str) -> Iterator[tuple[str, str]]:
    for i, row in enumerate(rows):
        if isinstance(row, str):
            yield f"{key}[{i}]", row
        elif isinstance(row, list):
            yield from ((f"{key}[{i}][{j}]", item) for j, item in enumerate(row) if isinstance(item, str))


def _entries(value: object, key: str, axes: tuple[Axis, ...]) -> Iterator[tuple[Index, str, object]]:
    """Each entry with its index and key, once the shape is known to be right."""
    if value is None:
        return
    wanted, found = tuple(axis.size for axis in axes), shape_of(value, key)
    if found and math.prod(wanted) == 0 == math.prod(found):
        return
    rows = plain(value)
    if not isinstance(rows, list):
        raise _wrong_shape(axes, describe(value), key)
    if found != wanted:
        ragged = len(found) == 2 and any(len(row) != found[1] for row in rows)
        if not ragged or len(axes) == 1 or found[0] != wanted[0]:
            raise _wrong_shape(axes, _show(found), key)
    for i, row in enumerate(rows):
        if len(axes) == 1:
            yield (i,), f"{key}[{i}]", row
        elif len(row) != wanted[1]:
            raise _wrong_shape(axes, f"a row of length {len(row)}", f"{key}[{i}]")
        else:
            yield from (((i, j), f"{key}[{i}][{j}]", item) for j, item in enumerate(sequence(row, key)))


def _show(shape: Index) -> str:
    return f"a list of length {shape[0]}" if len(shape) == 1 else f"a {shape[0]} × {shape[1]} matrix"


def _wrong_shape(axes: tuple[Axis, ...], found: str, key: str) -> ModelError:
    wanted = tuple(axis.size for axis in axes)
    if 0 in wanted:
        cure = f"leave it out, as the plant has no {axes[wanted.index(0)].meaning}"
    elif len(axes) == 1:
        cure = f"give one entry for each {axes[0].meaning}"
    else:
        cure = (
            f"give [[...], ...] with a row for each {axes[0].meaning} and a column for each {axes[1].meaning}"
        )
    return ModelError(f"wrong shape: expected {_show(wanted)}, but found {found}; {cure}", key)


def _breaks(entry: Expression, key: str) -> list[float]:
    breaks: list[float] = []
    for switch in entry.switches():
        if len(switch.uses) == 1:
            changes = roots.sign_changes(_along(switch, _DIAGONAL), roots.grid(breaks))
            breaks = _distinct([*breaks, *changes.tolist()])
        if len(breaks) > MAX_BREAKS:
            raise ModelError(f"this has over {MAX_BREAKS} steps and kinks; use a smoother expression", key)
    return breaks


def _distinct(points: list[float]) -> list[float]:
    """Sorted, without those that differ from another or from an end of (0, 1) by rounding alone."""
    kept = [0.0]
    for point in sorted(points):
        if kept[-1] + 1e-12 < point < 1 - 1e-12:
            kept.append(point)
    return kept[1:]


@dataclass(frozen=True)
class _Line:
    """A line through the triangle 0 ≤ ζ ≤ z ≤ 1."""

    start: tuple[float, float]
    end: tuple[float, float]

    def __call__(self, share: Floats) -> tuple[Floats, Floats]:
        z, zeta = (start + (end - start) * share for start, end in zip(self.start, self.end, strict=True))
        return z, zeta


_DIAGONAL = _Line((0, 0), (1, 1))
_EDGES = (_DIAGONAL, _Line((0, 0), (1, 0)), _Line((1, 0), (1, 1)))


def _along(expression: Expression, line: _Line) -> roots.Curve:
    return lambda share: expression(*line(share))


def _check_finite(entry: Expression, key: str, points: Floats) -> None:
    with_zeta = 1 in entry.uses
    samples = [line(points) for line in (_EDGES if with_zeta else [_DIAGONAL])]
    if with_zeta:
        rows, columns = np.tril_indices(129)
        samples.append((rows / 128, columns / 128))
    for z, zeta in samples:
        for bad in np.flatnonzero(~np.isfinite(entry(z, zeta))):
            raise _not_finite(z[bad], zeta[bad] if with_zeta else None, key)
    for divisor in entry.divisors():
        for line in _EDGES if len(divisor.uses) == 2 else [_DIAGONAL] * len(divisor.uses):
            share = roots.first_zero(_along(divisor, line), points)
            if share is not None:
                z, zeta = line(np.array(share))
                raise _not_finite(float(z), float(zeta) if with_zeta else None, key)


def _not_finite(z: float, zeta: float | None, key: str) -> ModelError:
    place, domain = f"z = {z:.6g}", "0 ≤ z ≤ 1"
    if zeta is not None:
        place, domain = f"{place}, zeta = {zeta:.6g}", "0 ≤ zeta ≤ z ≤ 1"
    return ModelError(
        f"this blows up or is undefined at {place}; it must be finite and real on {domain}", key
    )
