"""Parquet files, read a batch of rows at a time."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import types
from pyarrow.parquet import ParquetFile

from faultwave.kernels.signals import Channel
from faultwave.recordings.formats.cells import heading, number
from faultwave.recordings.options import Notes, ReadOptions

_CELLS_AT_ONCE = 2**16
_BUFFER = 2**16  # bytes for each column; without it, a whole row group is read at once
_UNNAMED_INDEX = "__index_level_0__"  # as pandas stores it


def rows(path: Path, channels: Sequence[Channel], options: ReadOptions, notes: Notes) -> Iterator[list[str]]:
    """The header, and then the file's rows. Columns of lists, records or bytes are left out."""
    with (
        path.open("rb") as stream,
        ParquetFile(stream, buffer_size=_BUFFER, pre_buffer=False, page_checksum_verification=True) as file,
    ):
        schema = file.schema_arrow
        kept = [index for index, field in enumerate(schema) if _is_cell(field.type)]
        units = _units(schema.metadata or {})
        yield [_heading(schema.field(index), units) for index in kept]
        for group in range(file.num_row_groups):
            size = max(64, _CELLS_AT_ONCE // len(schema))
            for batch in file.iter_batches(size, row_groups=[group], use_threads=False):
                columns = [_cells(batch.column(index)) for index in kept]
                yield from map(list, zip(*columns, strict=True))


def _is_cell(kind: Any) -> bool:
    raw = types.is_binary(kind) or types.is_large_binary(kind) or types.is_fixed_size_binary(kind)
    return not (raw or types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType))


def _units(metadata: dict[bytes, bytes]) -> dict[str, str]:
    """Units by column, from a JSON object `units` in the file's metadata or in a DataFrame's `attrs`."""
    with suppress(KeyError, ValueError, TypeError, AttributeError):
        if b"units" in metadata:
            found = json.loads(metadata[b"units"])
        else:
            found = json.loads(metadata[b"PANDAS_ATTRS"])["units"]
        return {name: unit for name, unit in found.items() if isinstance(unit, str)}
    return {}


def _heading(field: Any, units: dict[str, str]) -> str:
    own = {key.lower(): value.decode(errors="replace") for key, value in (field.metadata or {}).items()}
    name = "time" if field.name == _UNNAMED_INDEX and types.is_temporal(field.type) else field.name
    if types.is_temporal(field.type):
        return heading(name, field.type.unit if types.is_duration(field.type) else "")
    return heading(name, own.get(b"unit") or own.get(b"units") or units.get(name, ""))


def _cells(column: Any) -> list[str]:
    kind = column.type
    if types.is_floating(kind):
        return list(map(number, column.to_numpy(zero_copy_only=False).tolist()))
    if types.is_timestamp(kind) and kind.tz:
        try:
            column = column.cast(pa.string())
        except pa.ArrowInvalid:
            # The zone is unknown here, but the values are stored in UTC.
            return [cell and cell + "Z" for cell in _cells(column.cast(pa.timestamp(kind.unit)))]
    if types.is_duration(kind):
        column = column.cast(pa.int64())
    cells: list[str] = column.cast(pa.string()).fill_null("").to_pylist()
    return cells
