"""Excel and OpenDocument workbooks. The library holds one whole sheet in memory."""

import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.formats.cells import number
from faultwave.recordings.formats.recognition import opening_of
from faultwave.recordings.options import Notes, ReadOptions
from faultwave.recordings.parsing.headers import Header

_FIRST_ROWS = 600


def rows(path: Path, channels: Sequence[Channel], options: ReadOptions, notes: Notes) -> Iterator[list[str]]:
    """The rows of one sheet, from its first, so that messages number them as the spreadsheet does."""
    if opening_of(path).startswith(b"PK"):
        # The library stops before a sheet's checksum, so it can return damaged numbers.
        with zipfile.ZipFile(path) as archive:
            if part := archive.testzip():
                raise zipfile.BadZipFile(f"{part} fails its checksum")
    # Given a path, the library would go by its suffix.
    with path.open("rb") as stream:
        try:
            book = CalamineWorkbook.from_filelike(stream)
        except PasswordError:
            raise FaultwaveError("the workbook has a password. Save a copy without one.") from None
    sheet = book.get_sheet_by_name(_choose(book, channels, options.sheet, notes))
    # The library gives midnight as a day without a clock, even among other times of day.
    clocked = {
        column
        for row in islice(_values(sheet), _FIRST_ROWS)
        for column, value in enumerate(row)
        if isinstance(value, datetime)
    }
    for row in _values(sheet):
        yield [_text(value, column in clocked) for column, value in enumerate(row)]


def _choose(book: CalamineWorkbook, channels: Sequence[Channel], wanted: str | None, notes: Notes) -> str:
    """The sheet that names the most channels. Of several, a visible one is taken, and then the longest."""
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    listed = ", ".join(repr(each.name) for each in sheets)[:300]
    if wanted is not None:
        if wanted not in [each.name for each in sheets]:
            raise FaultwaveError(f"--sheet {wanted!r} is not in the workbook, which has {listed}.")
        return wanted
    if len(sheets) == 1:
        return sheets[0].name
    ranks = {}
    for each in sheets:
        sheet = book.get_sheet_by_name(each.name)
        # A long table names the channels in a column, and may do so only far down.
        words = {value for row in _values(sheet) for value in row if isinstance(value, str)}
        header = Header([word for word in words if not word[:1].isdigit() or ":" not in word])
        named = sum(bool(header.matches(channel, channels)) for channel in channels)
        ranks[each.name] = (named, each.visible == SheetVisibleEnum.Visible, sheet.height)
    best = max(ranks, key=ranks.__getitem__)
    others = ", ".join(repr(name) for name, rank in ranks.items() if rank[0] and name != best)[:300]
    if others:
        notes.add(
            "sheet",
            f"Warning: only the sheet {best!r} is read, though channels are also named in {others}. "
            "For another, give --sheet.",
        )
    else:
        notes.add("sheet", f"Of the sheets {listed}, {best!r} is read.")
    return best


def _values(sheet: CalamineSheet) -> Iterator[Sequence[object]]:
    """Rows from the sheet's first. A formula has the value that was saved with it, and an error is empty."""
    return sheet.iter_rows() if sheet.height else iter(())


def _text(value: object, clocked: bool) -> str:
    match value:
        case float():
            return number(value)
        case datetime() | time():
            return value.isoformat(timespec="microseconds")
        case date():
            return value.isoformat() + ("T00:00:00.000000" if clocked else "")
        case timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
