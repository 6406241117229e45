"""Lists the tags of a recording before any model says which of them are wanted."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from faultwave import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.opening import open_table
from faultwave.recordings.options import Notes, ReadOptions
from faultwave.recordings.parsing import qualities
from faultwave.recordings.parsing.headers import TIME, VALUE, Header, split_unit
from faultwave.recordings.parsing.numbers import is_number
from faultwave.recordings.parsing.stated_units import UNIT
from faultwave.recordings.parsing.table import Table
from faultwave.recordings.parsing.times.spelling import kind_of_time
from faultwave.recordings.parsing.values import split_value
from faultwave.units import parse_unit

MOST_TAGS = 2000
_GLIMPSE = 3  # values of each tag
_WIDE_ROWS = 5000  # that are searched for values, since a sparse file has few
# With a channel that no header names, the reader takes the widest line above the numbers for the header.
_UNNAMED = [Channel(name="no tag has this name")]
_ROLE = re.compile(r"(.+?)[._ ]+[\[(]?(value|time(?:stamp)?|quality|status|flag)[\])]?", re.IGNORECASE)


@dataclass
class Tag:
    """A column of numbers, or one tag of a long file."""

    name: str  # as a channel's `column` finds it
    unit: str = ""  # empty unless the file names one
    values: list[str] = field(default_factory=list)  # the first few, as they are written

    def add(self, cell: str, unit: str = "") -> None:
        if len(self.values) < _GLIMPSE:
            number, own = split_value(cell)
            if is_number(number):
                self.values.append(number.strip()[:30])
                self.unit = own or unit.strip() or self.unit


def survey(path: Path, options: ReadOptions) -> list[Tag]:
    """Return the tags that have numbers, in the file's order."""
    try:
        with open_table(path, _UNNAMED, options, Notes(None)) as (table, _):
            is_long = Header(table.header).is_long(_UNNAMED)
            wanted = _UNNAMED if is_long else _named_below_title(table) or _UNNAMED
        with open_table(path, wanted, options, Notes(None)) as (table, _):
            header = Header(table.header)
            found = _long_tags(table, header) if is_long else _columns(table, header)
            tags = [tag for tag in found if tag.name and tag.values]
    except FaultwaveError as error:
        raise FaultwaveError(f"{path.name}: {error}") from error
    if len(tags) > MOST_TAGS:
        raise FaultwaveError(f"{path.name} has over {MOST_TAGS} tags. Export only those of this pipe.")
    return tags


def _named_below_title(table: Table) -> list[Channel]:
    """If a wide title was taken for the header, return a channel by which the reader finds the true one.

    That is the line above the numbers with the most different words, and no more words than they have cells.
    """
    lines = [table.header]
    for _, cells in table.first_rows:
        filled = [cell for cell in cells if cell.strip()]
        if 2 * sum(bool(kind_of_time(split_value(cell)[0])) for cell in filled) > len(filled):
            words = ([*dict.fromkeys(filter(None, map(str.strip, line)))] for line in lines)
            header = max(words, key=lambda each: len(each) * (len(each) <= len(cells)))
            return (
                [Channel(name=header[-1])]
                if header and header[-1] not in map(str.strip, table.header)
                else []
            )
        lines.append(cells)
    return []


def _rows(table: Table, width: int) -> Iterator[list[str]]:
    for part in table.parts(1024, [], 0):
        assert isinstance(part, list)  # as no column was asked for as plain numbers
        yield from (cells + [""] * (width - len(cells)) for _, cells in part)


def _columns(table: Table, header: Header) -> Iterable[Tag]:
    others = {*header.times([], None), *header.named(qualities.NAMES)}
    tags = {}
    for index, text in enumerate(header.names):
        name, unit = split_unit(text)
        role = _ROLE.fullmatch(name)
        if index not in others and (not role or role[2].lower() == "value"):
            tags[index] = Tag(role[1] if role else name, unit)
    for number, cells in enumerate(islice(_rows(table, len(header.names)), _WIDE_ROWS)):
        may_have_units = number < 3 and not any(map(kind_of_time, cells))
        for index, tag in tags.items():
            tag.add(cells[index])
            unit = cells[index].strip("[]() ")
            if may_have_units and unit and not tag.unit and parse_unit(unit):
                tag.unit = unit
    return tags.values()


def _long_tags(table: Table, header: Header) -> Iterable[Tag]:
    """Any other column may hold the tags. It is taken to be the one with the most different words."""
    value = min(header.named(VALUE), key=lambda index: header.words[index] != "value")
    units = header.named(UNIT)
    others = {*header.named(VALUE), *header.named(TIME), *header.named(qualities.NAMES), *units}
    found: dict[int, dict[str, Tag]] = {i: {} for i in range(len(header.names)) if i not in others}
    for cells in _rows(table, len(header.names)):
        for index, tags in found.items():
            if (cell := cells[index]) not in tags and len(tags) <= MOST_TAGS:
                tags[cell] = Tag(*split_unit(cell.strip()))
            if cell in tags:
                tags[cell].add(cells[value], cells[units[0]] if units else "")
    named = ([tag for tag in tags.values() if not kind_of_time(tag.name)] for tags in found.values())
    return max(named, key=lambda tags: sum(bool(tag.values) for tag in tags), default=[])
