"""The kernel file: an .npz of arrays and one JSON text, without pickles.

This module translates between the file's bytes and the fields of `Kernels`, which checks what they hold.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, TypeVar

import msgspec
import numpy as np

from faultwave.errors import FaultwaveError
from faultwave.kernels.pipe import Marching, Pipe, Section
from faultwave.kernels.signals import Channel, Estimate, Ratio, Total
from faultwave.text import read_json

FORMAT = 2
MOST_TAPS = 2_000_000
MOST_UNPACKED_BYTES = 1 << 30
_REQUIRED = ("taps", "offsets", "bias", "thresholds")
_OPTIONAL = ("crosstalk", "allowance_taps", "N", "M_B", "M_E", "M_G")
# The fields that stand in `meta` just as they are.
_PLAIN = ("name", "step", "dwell", "rise", "bridge", "disturbances", "design")
# The details of a channel or an estimate that need format 2.
_NEWER = frozenset({"frozen", "between", "silence", "priority", "advice"})
_Detail = TypeVar("_Detail", Channel, Estimate, Ratio, Total)


class _Meta(msgspec.Struct, kw_only=True):
    """The JSON text. Other keys are ignored, so that people can keep notes of their own in the file."""

    format: int
    name: str = ""
    step: float
    channels: list[str]
    estimates: list[str]
    channel_details: dict[str, dict[str, Any]] = {}
    estimate_details: dict[str, dict[str, Any]] = {}
    ratios: dict[str, dict[str, Any]] = {}
    dwell: float | None = None
    rise: float = 0.0
    bridge: int = 3
    disturbances: tuple[str, ...] = ()
    design: dict[str, Any] = {}
    # From format 2 on:
    totals: dict[str, dict[str, Any]] | None = None
    marching: dict[str, Any] | None = None
    tolerances: tuple[str, ...] | None = None


def encode(content: Mapping[str, Any]) -> bytes:
    """The file for these fields of `Kernels`, and for `tau`, which is written for people to read."""
    channels, estimates, ratios = (
        {item.name: _details(item) for item in content[key]} for key in ("channels", "estimates", "ratios")
    )
    marching = content["marching"]
    newer = any(_NEWER & details.keys() for details in (*channels.values(), *estimates.values()))
    # What an earlier release can run stays in its format.
    meta = _Meta(
        format=FORMAT if marching or content["tolerances"] or newer else 1,
        tolerances=content["tolerances"] or None,
        marching=marching and asdict(marching),
        totals={total.name: _details(total) for total in content["totals"]} or None,
        channels=list(channels),
        estimates=list(estimates),
        channel_details=channels,
        estimate_details=estimates,
        ratios=ratios,
        **{key: content[key] for key in _PLAIN},
    )
    arrays = {name: content[name] for name in (*_REQUIRED, *_OPTIONAL, "tau")}
    given = {key: value for key, value in msgspec.structs.asdict(meta).items() if value is not None}
    arrays["meta"] = np.array(json.dumps(given, default=lambda value: value.tolist()))
    stream = io.BytesIO()
    np.savez(stream, **{name: array for name, array in arrays.items() if array is not None})
    return stream.getvalue()


def decode(data: bytes) -> dict[str, Any]:
    """The fields of `Kernels` that a file holds."""
    arrays = _unpack(data)
    # The format comes first, as a newer file may well have other arrays.
    meta = _read_meta(arrays["meta"]) if "meta" in arrays else None
    missing = [name for name in (*_REQUIRED, "meta") if name not in arrays]
    if meta is None or missing:
        raise FaultwaveError(
            f"The kernel file lacks {', '.join(missing)}. It needs {', '.join(_REQUIRED)} and meta."
        )
    if (taps := len(np.atleast_1d(arrays["taps"]))) > MOST_TAPS + 1:
        raise FaultwaveError(f"taps has {taps:,} rows, and the limit is {MOST_TAPS:,}. Use a longer step.")
    try:
        marching = msgspec.convert(meta.marching, Marching | None)
    except msgspec.ValidationError as error:
        raise FaultwaveError(f"meta.marching: {error}.") from error
    if marching and meta.marching:
        _refuse_unknown_keys(meta.marching)
    window = marching.windows[-1] if marching else (taps - 1) * meta.step
    return {
        **{key: getattr(meta, key) for key in _PLAIN},
        **{name: arrays[name] for name in _REQUIRED + _OPTIONAL if name in arrays},
        "channels": _described(Channel, meta.channels, meta.channel_details),
        "estimates": _described(Estimate, meta.estimates, meta.estimate_details),
        "ratios": _described(Ratio, list(meta.ratios), meta.ratios),
        "totals": _described(Total, list(meta.totals or {}), meta.totals or {}),
        "marching": marching,
        "tolerances": meta.tolerances or (),
        "dwell": 3 * (window + meta.rise) if meta.dwell is None else meta.dwell,
    }


def _refuse_unknown_keys(marching: dict[str, Any]) -> None:
    """A misspelt key would leave its value at the default, and nobody would know."""
    pipe = marching["pipe"]
    for kind, entry in ((Marching, marching), (Pipe, pipe), *((Section, each) for each in pipe["sections"])):
        known = [field.name for field in fields(kind)]
        if strangers := sorted(entry.keys() - known):
            raise FaultwaveError(
                f"meta.marching has the unknown key {strangers[0]!r}. Choose from {', '.join(known)}."
            )


def _details(item: Channel | Estimate | Ratio | Total) -> dict[str, Any]:
    return {
        key: value
        for key, value in asdict(item).items()
        if key != "name" and (value is not None or key not in _NEWER)
    }


def _described(kind: type[_Detail], names: list[str], details: dict[str, Any]) -> tuple[_Detail, ...]:
    key = f"meta.{kind.__name__.lower()}" + ("s" if kind in (Ratio, Total) else "_details")
    if strangers := sorted(details.keys() - names):
        raise FaultwaveError(f"{key} describes {strangers[0]!r}, which is not one of {', '.join(names)}.")
    known = [field.name for field in fields(kind)]
    if strangers := sorted({word for entry in details.values() for word in entry}.difference(known)):
        raise FaultwaveError(
            f"{key} has the unknown key {strangers[0]!r}. Choose from {', '.join(known[1:])}."
        )
    try:
        return tuple(msgspec.convert({**details.get(name, {}), "name": name}, kind) for name in names)
    except msgspec.ValidationError as error:
        raise FaultwaveError(f"{key}: {error}.") from error


def _unpack(data: bytes) -> dict[str, Any]:
    if not data.startswith(b"PK"):
        raise FaultwaveError("This is not a kernel file (.npz). Make one with `faultwave design`.")
    place = "its list of arrays"
    arrays = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # No member is unpacked beyond the size that it declares.
            if (size := sum(member.file_size for member in archive.infolist())) > MOST_UNPACKED_BYTES:
                raise FaultwaveError(
                    f"The kernel file unpacks to {size >> 20:,} MiB, and the limit is "
                    f"{MOST_UNPACKED_BYTES >> 20:,} MiB. Use a longer step or a shorter window."
                )
            for name in (*_REQUIRED, *_OPTIONAL, "meta"):
                if f"{name}.npy" in archive.namelist():
                    place = name
                    # Reading the member to its end is what checks its checksum.
                    member = io.BytesIO(_read_member(archive, f"{name}.npy"))
                    arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
    except FaultwaveError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy have a dozen errors between them for a damaged file
        if "allow_pickle" in str(error):
            raise FaultwaveError(
                f"{place} is a pickle, which is never loaded. Save arrays of numbers, and meta as JSON text."
            ) from error
        raise FaultwaveError(
            f"The kernel file is damaged or cut short at {place} ({error}). Copy or design it again."
        ) from error
    return arrays


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise FaultwaveError(f"{name} is packed in a way that NumPy does not use. Save it with numpy.savez.")
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size + 1)


def _read_meta(array: Any) -> _Meta:
    try:
        content = read_json(array.tobytes() if array.dtype == np.uint8 else array.item())
    except (ValueError, TypeError, RecursionError) as error:
        raise FaultwaveError(f"meta must be one JSON text ({error}).") from error
    if isinstance(content, dict) and (found := content.get("format", FORMAT)) not in range(1, FORMAT + 1):
        newer = isinstance(found, int) and found > FORMAT
        raise FaultwaveError(
            f"meta.format is {found!r}, but this version reads formats 1 to {FORMAT}. "
            + ("Upgrade Faultwave." if newer else "Design the kernels again.")
        )
    try:
        return msgspec.convert(content, _Meta)
    except msgspec.ValidationError as error:
        raise FaultwaveError(f"meta: {error}.") from error
