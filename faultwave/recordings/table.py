"""From lines of text to a header and the rows below it, each with its line number."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

from faultwave.errors import FaultwaveError
from faultwave.kernels import Channel
from faultwave.recordings.headers import Header
from faultwave.recordings.numbers import is_number, tidy

Row: TypeAlias = tuple[int, list[str]]

_TITLE_LINES = 500
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*\n?', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#+|%|//)\s*")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\])]*[\])])?)')
_INSIDE_DATE = re.compile(r"(?<=\d) (?=\d\d?:\d\d|[AP]M\b)")


class _Candidate(NamedTuple):
    found: int  # how many of the channels it names
    cells: list[str]
    separator: str
    end: int  # the number of its last line


def read_table(lines: Iterator[str], channels: Sequence[Channel]) -> tuple[list[str], Iterator[Row]]:
    """The header's cells, and every row below it that is not a blank line."""
    opening = list(islice(lines, _TITLE_LINES))
    if not tidy("".join(opening)):
        raise FaultwaveError("the file is empty. It needs a header and a row for each sample.")
    _, cells, separator, end = _find_header(opening, channels)
    return cells, _rows(chain(opening[end:], lines), separator, end, len(cells))


def _find_header(opening: list[str], channels: Sequence[Channel]) -> _Candidate:
    """The line that names the most channels. A title may name them too, so the last before the data wins."""
    declared = _DECLARED.fullmatch(opening[0])
    best = _Candidate(0, [], ",", 0)
    for index in range(bool(declared), len(opening)):
        readings = list(_readings(opening, index, declared[1] if declared else ",;\t| ", channels))
        line = max(readings, key=lambda one: (one.found, one.separator != " ", len(one.cells)))
        if line.found == len(channels) and (
            best.found < line.found or len(line.cells) >= len(best.cells) - 1
        ):
            best = line
        elif any(2 * sum(map(is_number, one.cells)) > sum(map(bool, one.cells)) for one in readings):
            if best.found == len(channels):
                break
            best = best if best.cells else line
        elif line.found > best.found or (not best.found and _width(line) > _width(best)):
            best = line
    # With one column, a comma can only be part of a number.
    return best._replace(separator="\t") if len(best.cells) == 1 else best


def _width(line: _Candidate) -> int:
    """The words of a title are no columns."""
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
            try:
                cells = next(_rows([text], separator, 0, len(text)), (0, []))[1]
            except FaultwaveError:
                cells = []
            header = Header(cells)
            found = sum(bool(header.matches(channel, channels)) for channel in channels)
            yield _Candidate(found, cells, separator, end)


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
