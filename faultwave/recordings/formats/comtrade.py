"""COMTRADE records (IEEE C37.111) of 1991, 1999 and 2013.

The library reads the configuration. The data are read here, in pieces, since the library holds them all in
memory and fills a file that is cut off with zeros.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from comtrade import Cfg

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.formats.cells import heading, number
from faultwave.recordings.formats.recognition import beside, configuration_of
from faultwave.recordings.options import Notes, ReadOptions
from faultwave.recordings.parsing.headers import Header

_ROWS_AT_ONCE = 1024
_BINARY = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_NO_STAMP = 0xFFFFFFFF
_SECTION = re.compile(rb"--- *file type: *([a-z]+)", re.IGNORECASE)
_ZONE = re.compile(r"\s*([-+]?)(\d\d?)(?:h(\d\d))?\s*,", re.IGNORECASE)
_PREFIXED = {"KV": "kV", "KA": "kA", "kv": "kV", "ka": "kA", "Kv": "kV", "v": "V", "a": "A"}


def rows(path: Path, channels: Sequence[Channel], options: ReadOptions, notes: Notes) -> Iterator[list[str]]:
    """The header, and then each sample's time and the primary values of its analog channels."""
    configuration = configuration_of(path)
    data = beside(path, ".dat") if configuration == path else path
    if data is None:
        raise FaultwaveError(f"its data file {path.stem}.dat is missing. Keep the two in one folder.")
    with data.open("rb") as stream:
        raw = configuration.read_bytes() if configuration else _combined_configuration(stream)
        record = _Record(_decoded(raw, options.encoding))
        used = record.used(channels, notes)
        yield ["time", *record.headings]
        count = 0
        for piece in record.pieces(stream):
            values = record.values(piece[:, 2:], used)
            columns = [record.stamps(piece[:, 0], piece[:, 1]), *(map(number, x) for x in values.T.tolist())]
            yield from map(list, zip(*columns, strict=True))
            count += len(piece)
        if count == record.length and stream.read(64).strip(b" \r\n\x1a\0"):
            notes.add("surplus", f"Warning: only the {count} samples that the configuration counts are read.")
    if count < record.length:
        raise FaultwaveError(
            f"the data end after {count} samples, but the configuration has {record.length}. "
            f"{data.name} is cut off, or belongs to another record."
        )


def _combined_configuration(stream: IO[bytes]) -> bytes:
    """The configuration in a .cff file. The stream is left at the start of the data."""
    section, lines = b"", list[bytes]()
    for line in stream:
        if match := _SECTION.search(line):
            if (section := match[1].upper()) == b"DAT":
                return b"".join(lines)
        elif section == b"CFG":
            lines.append(line)
    raise FaultwaveError("this COMTRADE file has no section DAT of data. It may be cut off.")


def _decoded(raw: bytes, encoding: str | None) -> str:
    try:
        return raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


class _Record:
    """What a configuration says about the record's data."""

    def __init__(self, text: str) -> None:
        cfg = self._cfg = Cfg(ignore_warnings=True)
        cfg.read(text.rstrip() + "\n")
        self._kind = cfg.ft.upper()
        if self._kind not in ("ASCII", *_BINARY):
            raise FaultwaveError(
                f"the configuration gives the data's type as {cfg.ft!r}. It must be ASCII, BINARY, BINARY32 "
                "or FLOAT32."
            )
        self._analog: list[Any] = cfg.analog_channels
        self.headings = [heading(each.name, _PREFIXED.get(each.uu, each.uu)) for each in self._analog]
        self.length: int = cfg.sample_rates[-1][1]
        start = cfg.start_timestamp
        # The library gives the year 1 for no date, and takes a year of two digits as it stands.
        if 1 < start.year < 100:
            start = start.replace(year=start.year + (1900 if start.year >= 70 else 2000))
        self._start = np.datetime64(start, "ns") if 1900 < start.year < 2200 else None
        self._zone = ""
        # The library keeps the zone to itself. It is on the line after the multiplier of the times.
        below = text.splitlines()[8 + len(self._analog) + cfg.status_count + len(cfg.sample_rates) :]
        if cfg.rev_year == "2013" and below and (zone := _ZONE.match(below[0])):
            self._zone = f"{zone[1] or '+'}{zone[2]:0>2}:{zone[3] or '00'}"

    def used(self, channels: Sequence[Channel], notes: Notes) -> list[int]:
        """The analog channels that the model reads, or all if it names none. What is special is noted."""
        header = Header(self.headings)
        used = [index for channel in channels for index in header.matches(channel, channels)]
        used = used or list(range(len(self._analog)))
        for each in (self._analog[index] for index in used):
            if _is_secondary(each):
                if not (each.primary > 0 and each.secondary > 0):
                    raise FaultwaveError(
                        f"{each.name} holds secondary values, but its transformer's ratio is "
                        f"{each.primary:g}:{each.secondary:g}. Correct it in the configuration."
                    )
                notes.add("secondary", "Secondary values are converted to primary ones, by their ratios.")
            if each.skew:
                notes.add("skew", f"{each.name} has a skew of {each.skew:g} µs. Skews are not corrected.")
        return used

    def pieces(self, stream: IO[bytes]) -> Iterator[Floats]:
        """(n, 2 + analog channels): sample numbers, time stamps and values as stored, or NaN for none."""
        read = self._ascii if self._kind == "ASCII" else self._binary
        for first in range(0, self.length, _ROWS_AT_ONCE):
            if not len(piece := read(stream, first, min(_ROWS_AT_ONCE, self.length - first))):
                return
            yield piece

    def _ascii(self, stream: IO[bytes], first: int, count: int) -> Floats:
        width, rows = 2 + len(self._analog), []
        full = width + self._cfg.status_count
        for sample, line in enumerate(islice(filter(bytes.strip, stream), count), first + 1):
            cells = line.rstrip(b"\x1a\r\n").split(b",")
            try:
                rows.append([float(cell.strip() or b"nan") for cell in cells[:width]])
            except ValueError:
                cells = []
            if len(cells) < full or b"".join(cells[full:]).strip():
                raise FaultwaveError(
                    f"sample {sample} of the data is cut off or damaged: {line[:40].decode('latin-1')!r}. "
                    f"It needs {full} numbers."
                )
        piece = np.array(rows).reshape(-1, width)
        values, year = piece[:, 2:], self._cfg.rev_year
        missing = values == (999999 if year == "1991" else 99999)
        if year == "2013":  # which leaves a missing value empty, though some recorders keep the old mark
            missing &= values > [each.cmax for each in self._analog]
        values[missing] = np.nan
        return piece

    def _binary(self, stream: IO[bytes], first: int, count: int) -> Floats:
        kind, words = np.dtype(_BINARY[self._kind]), -(-self._cfg.status_count // 16)
        row = np.dtype(
            [("at", "<u4", (2,)), ("values", kind, (len(self._analog),)), ("status", "<u2", (words,))]
        )
        raw = stream.read(count * row.itemsize)
        stored = np.frombuffer(raw, row, len(raw) // row.itemsize)
        piece = np.hstack((stored["at"], stored["values"]), dtype=np.float64)
        if (strides := np.diff(piece[:, 0])).any() and np.mean(strides == 1) < 0.5:
            raise FaultwaveError(
                f"from sample {first + 1} on, the data's sample numbers do not count up. The data are "
                "damaged, or do not have the channels and the type that the configuration gives."
            )
        least = np.finfo(kind).min if kind.kind == "f" else np.iinfo(kind).min
        piece[:, 2:][stored["values"] == (-1 if self._cfg.rev_year == "1991" else least)] = np.nan
        piece[piece[:, 1] == _NO_STAMP, 1] = np.nan
        return piece

    def values(self, stored: Floats, used: list[int]) -> Floats:
        """(n, analog channels): the primary values of the channels in use, and NaN for the others."""
        values = np.full(stored.shape, np.nan)
        for index in used:
            each = self._analog[index]
            ratio = each.primary / each.secondary if _is_secondary(each) else 1
            values[:, index] = (each.a * stored[:, index] + each.b) * ratio
        return values

    def stamps(self, samples: Floats, stored: Floats) -> list[str]:
        """The samples' dates, or seconds if the record has no date. Rates count before time stamps."""
        cfg = self._cfg
        if all(rate > 0 for rate, _ in cfg.sample_rates) and not cfg.timestamp_critical:
            rates, ends = np.array(cfg.sample_rates).T
            begins = np.r_[1, ends[:-1]]
            # Recorders count from 0 or from 1, so the first rate reaches back without limit.
            spans = np.minimum(samples[:, None], np.r_[ends[:-1], np.inf]) - begins
            seconds = np.maximum(spans, np.r_[-np.inf, np.zeros(len(rates) - 1)]) @ (1 / rates)
        else:
            seconds = stored * cfg.time_base * cfg.timemult
        if np.isnan(seconds).any():
            raise FaultwaveError("a sample has no time. It needs a number and a rate, or a time stamp.")
        if self._start is None:
            return list(map(number, seconds.tolist()))
        dates = self._start + np.rint(seconds * 1e9).astype("timedelta64[ns]")
        return [date + self._zone for date in np.datetime_as_string(dates).tolist()]


def _is_secondary(channel: Any) -> bool:
    return str(channel.pors).upper() == "S"
