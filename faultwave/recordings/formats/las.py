"""LAS well logs. The library reads the header; the data are read line by line, so memory stays bounded."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import lasio

from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.formats.cells import heading
from faultwave.recordings.options import Notes, ReadOptions
from faultwave.recordings.parsing.headers import Header
from faultwave.recordings.parsing.text import decode, read_lines
from faultwave.recordings.parsing.times.spelling import clock_of_digits

_LONGEST_HEADER = 20_000  # lines
_TIME = re.compile(r"e?time?|(date_?)?time_?(1900|\d)?|rigtime?", re.IGNORECASE)
_DEPTH = re.compile(r"dept|depth|md|tvd", re.IGNORECASE)
_LENGTHS = ("m", "f", "ft", "feet", "meters", "metres")
# A date and the clock after it are one value.
_VALUE = re.compile(r'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+ \d\d?:\d\d\S*|[^\s,]+)')


def rows(path: Path, channels: Sequence[Channel], options: ReadOptions, notes: Notes) -> Iterator[list[str]]:
    """The curves' names and units, and then a row for each step."""
    with path.open("rb") as stream, decode(stream, options.encoding) as text:
        lines = enumerate(read_lines(text), 1)
        log = _read_header(lines)
        yield _headings(log.curves, options)
        given = 1
        null = _float(str(log.well["NULL"].value)) if "NULL" in log.well else None
        wrapped = "WRAP" in log.version and str(log.version["WRAP"].value).upper() == "YES"
        packed = [index for index, curve in enumerate(log.curves) if curve.unit.lower() == "hhmmss"]
        for line, cells in _steps(lines, len(log.curves), wrapped, notes):
            cells = ["" if null is not None and _float(cell) == null else cell for cell in cells]
            for index in packed:
                cells[index] = clock_of_digits(cells[index])
            # Empty rows stand for the other lines, so that messages name the file's own.
            yield from ([] for _ in range(given + 1, line))
            yield cells
            given = line


def _read_header(lines: Iterator[tuple[int, str]]) -> Any:
    """The sections that stand above the data."""
    header: list[str] = []
    for line, text in lines:
        if text.lstrip().upper().startswith("~A"):
            log = lasio.read(io.StringIO("".join(header)), ignore_data=True, mnemonic_case="preserve")
            if not log.curves:
                raise FaultwaveError("this LAS file lists no curves. It needs a section ~Curve.")
            return log
        if line > _LONGEST_HEADER:
            break
        header.append(text)
    raise FaultwaveError("this LAS file has no section ~ASCII of data. It may be cut off, or of version 3.")


def _headings(curves: Sequence[Any], options: ReadOptions) -> list[str]:
    names, units = [curve.original_mnemonic for curve in curves], [curve.unit for curve in curves]
    known = Header(names).times([], options.time_column)
    times = known or [index for index, name in enumerate(names) if _TIME.fullmatch(name)][:1]
    for index in times:
        names[index] = names[index] if known else "time"
        units[index] = units[index].lower()
    if (
        not times
        and not options.ignore_times
        and (_DEPTH.fullmatch(names[0]) or units[0].lower() in _LENGTHS)
    ):
        raise FaultwaveError(
            f"this LAS file is indexed by depth ({names[0]}) and has no curve of times. Export the log by "
            "time, or name its curve of times with --time-column."
        )
    return list(map(heading, names, units))


def _steps(
    lines: Iterator[tuple[int, str]], width: int, wrapped: bool, notes: Notes
) -> Iterator[tuple[int, list[str]]]:
    """Each step's first line and values. Only the last step may lack some, and it is left out."""
    first, cells = 0, list[str]()
    for line, text in lines:
        text = text.strip(" \t\r\n\x1a")
        if text.startswith("~"):
            break
        if not text or text.startswith("#"):
            continue
        if cells and not wrapped:
            raise _miscounted(first, len(cells), width)
        first = first if cells else line
        cells += [quoted or plain for quoted, plain in _VALUE.findall(text)]
        if len(cells) > width:
            raise _miscounted(first, len(cells), width)
        if len(cells) == width:
            yield first, cells
            cells = []
    if cells:
        notes.add("cut off", f"The last step, from line {first}, is cut off and left out.")


def _miscounted(line: int, count: int, width: int) -> FaultwaveError:
    return FaultwaveError(
        f"the step at line {line} has {count} values, but there are {width} curves. "
        "Write the NULL value where one is missing, and check WRAP."
    )


def _float(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None
