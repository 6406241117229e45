"""From lines of text to a header and the rows below it, each with its line number."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice, tee
from typing import NamedTuple, TypeAlias

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.parsing.headers import TIME, VALUE, Header, split_unit
from faultwave.recordings.parsing.numbers import is_empty, is_number, tidy
from faultwave.recordings.parsing.times.spelling import kind_of_time
from faultwave.units import parse_unit

Row: TypeAlias = tuple[int, list[str]]

_TITLE_LINES = 500
_FIRST_ROWS = 256
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*\n?', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#+(\s*(fields|columns):)?|%|//|~A\w*|[;!*](?=\s*\w))\s*", re.IGNORECASE)
_MARKER = re.compile(r"\W+[A-Z]?|\w+:")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\])]*[\])])?)')
_INSIDE_DATE = re.compile(r"(?<=\d) (?=\d\d?:\d\d|[AP]M\b)")


class _Candidate(NamedTuple):
    """A line that may be the header, as one separator splits it."""

    found: int  # how many of the channels it names
    cells: list[str]
    separator: str
    end: int  # the number of its last line


class NumericLines(NamedTuple):
    """Consecutive lines of plain numbers."""

    lines: range
    numbers: Floats  # (lines, the columns asked for)


class Table:
    """The header's cells, the first rows below it, and a single pass over all of them."""

    def __init__(self, lines: Iterator[str], channels: Sequence[Channel], separators: str = ",;\t| ") -> None:
        opening = list(islice(lines, _TITLE_LINES))
        if not tidy("".join(opening)):
            raise FaultwaveError("the file is empty. It needs a header and a row for each sample.")
        _, self.header, self._separator, self._end = _find_header(opening, channels, separators)
        # The rows above the header, which may give units. Each is split alone, as a title may have a stray
        # quote.
        self.titles = [_cells(line, self._separator) for line in opening[: max(self._end - 1, 0)]]
        self._separator = self._separator_of_rows(opening[self._end :], separators)
        self.is_spaced = self._separator == " "
        self._lines: Iterator[str]
        self._lines, ahead = tee(chain(opening[self._end :], lines))
        self.first_rows = list(islice(self._rows(ahead, self._end), _FIRST_ROWS))
        if self.first_rows:
            self._drop_marker()
            self._drop_padding()
            self._uncomment_units()
            self._join_second_row()
            self._name_values_beside_times(channels)

    def _separator_of_rows(self, lines: list[str], separators: str) -> str:
        """The header's own, unless it was typed with another, as a comment above the rows often is."""
        row = next((line for line in lines if line.lstrip()[:1].isdigit()), "")
        if len(_cells(row, self._separator)) == 1 < len(self.header):
            width = len(self.header) - bool(_COMMENT.fullmatch(self.header[0]))
            for separator in separators:
                if len(cells := _cells(row, separator)) == width and all(map(kind_of_time, cells)):
                    return separator
        return self._separator

    def _drop_marker(self) -> None:
        """A `#` before the header, or the first word of Elapsed Time, heads a column only if the rows have
        one.
        """
        widths = sorted(len(cells) for _, cells in self.first_rows)
        if len(self.header) < 2 or widths[len(widths) // 2] >= len(self.header):
            return
        if _COMMENT.fullmatch(self.header[0]) or (self.is_spaced and _MARKER.fullmatch(self.header[0])):
            del self.header[0]
        elif self.is_spaced and TIME.fullmatch("".join(self.header[:2]).lower()):
            self.header[:2] = [" ".join(self.header[:2])]

    def _drop_padding(self) -> None:
        """More tabs may line a header up with wide cells below it. They head no columns then."""
        named, last = [cell for cell in self.header if cell.strip()], self.first_rows[-1][1]
        is_padded = self._separator == "\t" and named != self.header[: len(named)]
        if is_padded and all(last) and {len(cells) for _, cells in self.first_rows} == {len(named)}:
            self.header = named

    def _uncomment_units(self) -> None:
        """A row of units may have a `#` before it, as the header has."""
        line, (first, *rest) = self.first_rows[0]
        if marker := _COMMENT.match(first):
            cells = [first[marker.end() :], *rest] if first[marker.end() :] else rest
            units = (is_empty(cell) or parse_unit(cell.strip("[]() ")) for cell in cells)
            if len(cells) == len(self.header) and all(units):
                self.first_rows[0] = line, cells
                self._lines, self._end = islice(self._lines, line - self._end, None), line

    def _join_second_row(self) -> None:
        """Tags may stand above groups of columns, such as Time, Value and Quality."""
        below = self.first_rows[0][1]
        values = Header(below).named(VALUE)
        # A row of units may have several V.
        if sum(len(below[index].strip()) > 2 for index in values) < 2 or len(values) == len(below):
            return
        above, tags = [cell.strip() for cell in self.header] + [""] * len(below), [""]
        over_values = all(above[index] for index in values) and not above[0]
        for index, cell in enumerate(above):
            # Where the tags stand over their values, a time belongs to the next tag.
            is_time = over_values and index in Header(below).named(TIME)
            tags.append(cell or ("" if is_time else tags[-1]))
        self.header = [
            f"{name} {word} [{unit}]" if unit else f"{name} {word}"
            for (name, unit), word in zip(map(split_unit, tags[1:]), below, strict=False)
        ]
        line = self.first_rows.pop(0)[0]
        self._lines, self._end = islice(self._lines, line - self._end, None), line

    def _name_values_beside_times(self, channels: Sequence[Channel]) -> None:
        """A tag may stand over its column of times, with its values in the next one under no name."""
        if not self.first_rows:
            return
        first, header = self.first_rows[0][1], Header(self.header)
        for column in {column for channel in channels for column in header.matches(channel, channels)}:
            is_unnamed = not "".join(header.names[column + 1 : column + 2])
            if (
                is_unnamed
                and column + 1 < len(first)
                and is_number(first[column + 1])
                and self._has_times(column)
            ):
                self.header[column : column + 2] = "Time", self.header[column]

    def _has_times(self, column: int) -> bool:
        """Whether a column has dates or clocks, or numbers that rise more steadily than readings do."""
        cells = [row[column] for _, row in self.first_rows if column < len(row)]
        if kind_of_time(cells[0]) in ("date", "clock"):
            return True
        try:
            return len(cells) > 100 and bool((np.diff(np.array(cells, dtype=float)) > 0).all())
        except ValueError:
            return False

    @classmethod
    def of_cells(cls, rows: Iterable[Sequence[str]], channels: Sequence[Channel]) -> "Table":
        """The table in rows of cells from another format, titles and header included. Dates are ISO 8601."""
        return cls(
            ("\t".join(" ".join(cell.replace('"', "'").split()) for cell in row) + "\n" for row in rows),
            channels,
            "\t",
        )

    def parts(self, size: int, columns: Sequence[int], tail: int) -> Iterator[NumericLines | list[Row]]:
        """Yield rows, or these columns at once where they are plain numbers. `tail` rows follow those."""
        skipped = self._end
        while lines := list(islice(self._lines, size)):
            text = "".join(lines)
            if '"' in text:
                # From here on a row may span lines, so they cannot be cut into parts before they are split.
                rows = self._rows(chain(lines, self._lines), skipped)
                yield from iter(partial(_take, rows, size), [])
                return
            done = len(lines) - tail
            if columns and done > 0 and (numbers := self._plain(lines, text, columns)) is not None:
                yield NumericLines(range(skipped + 1, skipped + 1 + done), numbers[:done])
            else:
                done = 0
            yield list(self._rows(lines[done:], skipped + done))
            skipped += len(lines)

    def _plain(self, lines: list[str], text: str, columns: Sequence[int]) -> Floats | None:
        even = text.count(self._separator) == len(lines) * (len(self.header) - 1)
        if not even or self._separator == " " or "#" in text or "//" in text or text.isspace():
            return None
        try:
            numbers = np.loadtxt(lines, delimiter=self._separator, comments=None, usecols=columns, ndmin=2)
        except ValueError:
            return None
        return numbers if len(numbers) == len(lines) and (np.abs(numbers) < 1e100).all() else None

    def _rows(self, lines: Iterable[str], skipped: int) -> Iterator[Row]:
        return _rows(lines, self._separator, skipped, len(self.header))


def _take(rows: Iterator[Row], count: int) -> list[Row]:
    return list(islice(rows, count))


def _find_header(opening: list[str], channels: Sequence[Channel], separators: str) -> _Candidate:
    """The line that names the most channels. A title may name them too, so the last before the data wins."""
    declared = _DECLARED.fullmatch(opening[0])
    best = _Candidate(0, [], ",", 0)
    for index in range(bool(declared), len(opening)):
        readings = list(_readings(opening, index, declared[1] if declared else separators, channels))
        line = max(readings, key=lambda one: (one.found, one.separator != " ", _size(one)))
        long = _long_header(readings, channels)
        if long and (best.found < len(channels) or _names_tags_below(opening, long, channels)):
            return long
        if line.found == len(channels) and (
            best.found < line.found or len(line.cells) >= len(best.cells) - 1
        ):
            best = line
        elif any(2 * sum(map(is_number, one.cells)) > sum(map(bool, one.cells)) for one in readings):
            if best.found == len(channels):
                break
            best = best if best.cells else line
        elif line.found == 1 < len(channels) and any(_is_reading(one.cells) for one in readings):
            best = best if best.cells else line
        elif line.found > best.found or (not best.found and _width(line) > _width(best)):
            best = line
    # With one column, a comma can only be part of a number.
    return best._replace(separator="\t") if len(best.cells) == 1 else best


def _long_header(readings: list[_Candidate], channels: Sequence[Channel]) -> _Candidate | None:
    """The line as the header of a long file. A title that has the words time and value is none."""
    fitting = (one for one in readings if one.separator != " " or len(one.cells) <= 5)
    return next(
        (
            one
            for one in fitting
            if Header(one.cells).is_long(channels) and not any(map(is_number, one.cells))
        ),
        None,
    )


def _names_tags_below(opening: list[str], header: _Candidate, channels: Sequence[Channel]) -> bool:
    """Whether the rows below the header of a long file name a channel, so that a line above was a title."""
    cells = {cell for line in opening[header.end :] for cell in _cells(line, header.separator)}
    names = Header([cell for cell in cells if not is_number(cell)])
    return any(names.matches_plainly(channel, channels) for channel in channels)


def _is_reading(cells: list[str]) -> bool:
    """Whether a line that names a tag has a time and a value too, so that it is no header."""
    return any(map(is_number, cells)) and any(kind_of_time(cell) in ("date", "clock") for cell in cells)


def _size(line: _Candidate) -> int:
    """Count a line's cells. Of a marker in several words, such as `# Fields:`, none counts."""
    return 0 if len(line.cells) > 1 and line.cells[1].lower() in ("fields:", "columns:") else len(line.cells)


def _width(line: _Candidate) -> int:
    """Count a line's columns. The words of a title do not count as columns."""
    return min(len(line.cells), 1) if line.separator == " " else len(line.cells)


def _readings(
    opening: list[str], index: int, separators: str, channels: Sequence[Channel]
) -> Iterator[_Candidate]:
    """The line, split in each way that it may have been meant."""
    # A quoted header may hold line breaks.
    ends = range(index + 1, min(index + 50, len(opening)) + 1)
    end = next((end for end in ends if "".join(opening[index:end]).count('"') % 2 == 0), index + 1)
    line = "".join(opening[index:end])
    texts = [line[comment.end() :], line] if (comment := _COMMENT.match(line)) else [line]
    for text in texts:
        for separator in [one for one in separators if one in text] or separators[0]:
            cells = _cells(text, separator)
            header = Header(cells)
            found = sum(bool(header.matches(channel, channels)) for channel in channels)
            yield _Candidate(found, cells, separator, end)


def _cells(text: str, separator: str) -> list[str]:
    try:
        return next(_rows([text], separator, 0, len(text)), (0, []))[1]
    except FaultwaveError:
        return []


def _rows(lines: Iterable[str], separator: str, skipped: int, width: int) -> Iterator[Row]:
    if separator == " ":
        for line, text in enumerate(lines, skipped + 1):
            if cells := _words(text, width):
                yield line, cells
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for cells in reader:
            if cells:
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        # A file that ends inside the quotes of its last line was cut off there.
        if "end of data" not in str(error) or line < skipped + reader.line_num:
            raise FaultwaveError(f"line {line}: {error}. Look for a stray quote.") from error
        yield line, ['"']


def _words(text: str, width: int) -> list[str]:
    cells = [quoted or word for quoted, word in _WORD.findall(text)]
    if len(cells) > width:
        cells = [cell.replace("\0", " ") for cell in _INSIDE_DATE.sub("\0", text).split()]
    return cells
