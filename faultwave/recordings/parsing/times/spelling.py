"""The ways in which a date or the time of a clock is written."""

import re

from faultwave.recordings.parsing.numbers import is_number, tidy
from faultwave.units import seconds_in

# Hours ahead of UTC. Each zone with a summer time is here with it, since only the change between them
# matters.
ZONES: dict[str, float] = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
ZONES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "AKST": -9, "AKDT": -8, "NZST": 12, "NZDT": 13}
ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
ZONES |= {"AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5}

# How each month's name begins in English, German, Dutch, French, Spanish, Portuguese and Italian.
MONTHS = (
    *("jan|ene|gen", "f[eé][bv]", "m[aä]r|mr[zt]|maa", "a[pbv]r", "ma[iyg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]"),
)
# Any other word would make a date of a tag such as 10-FIT-2001.
_MONTH = rf"(?:{'|'.join(MONTHS)})[^\W\d_]{{0,7}}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8}"
    rf"|\d\d?[-/. ]*{_MONTH}[-/., ]*\d\d(?:\d\d)?|{_MONTH}\.? \d\d?,? \d{{4}}"
)
_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: ?[ap]m)?"
# Its groups are the day, the clock's three numbers, a fraction or milliseconds, A or P, and the zone.
_STAMP = re.compile(
    rf"(?:{_WEEKDAY}({_DAY})(?:[T_,]? *(?=\d)(?<!\d)|$))?"
    r"(?:(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,](\d+)|:(\d{3}))? *(?:([ap])\.? ?m\.?)?"
    r" *((?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|[a-z]{1,4})?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"^(20\d\d[01]\d[0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d)(?:(\d{3})$|(?!\d))")
# Rarer spellings, each with an example. They are rewritten in turn, until they fit `_STAMP`.
_REWRITES = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"""^(?:="|'|\[|L?DT#)(.*?)["'\]]?$""", r"\1"),  # ="2024-10-22 15:41:04"
        (r"\[[\w/+-]+\]$| [a-z]+/[a-z_/-]+$", ""),  # 15:41:04+02:00[Europe/Berlin]
        (r"([-+]\d\d:?\d\d) \(?[a-z ]+\)?$", r"\1"),  # 15:41:04 +0000 UTC
        (r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?", r"\1-\2-\3 "),  # 2024年10月22日
        (r"^(\d+)\. ?(\d\d?)\. ?(\d+)\.? ", r"\1.\2.\3 "),  # 22. 10. 2024
        (
            rf"^{_WEEKDAY}({_MONTH}) +(\d\d?) ({_CLOCK}) (\S+ )?(\d{{4}})$",
            r"\2 \1 \5 \3 \4",
        ),  # Oct 22 15:41:04 2024
        (rf"^({_CLOCK}),? +({_DAY})$", r"\2 \1"),  # 15:41:04 22/10/2024
        (rf"^({_DAY})[-:_T ](\d\d?)([-.:_])(\d\d)\3(\d\d)", r"\1 \2:\4:\5"),  # 2024-10-22-15.41.04
    )
]
_DAYS_AND_CLOCK = re.compile(r"(\d{1,4})(?: days?,? |\.)(\d\d?)(:\d\d:\d\d(?:\.\d+)?)")  # 1 days 15:41:04
_AMOUNT = re.compile(r"(?:PT)?(\d{1,9}(?:[.,]\d+)?) ?([^\W\d]+)")  # 12.5 sec
_LONGEST = 80  # characters


def match_stamp(cell: str) -> re.Match[str] | None:
    """The parts of a date, a clock or both, as the groups of `_STAMP`. None if the cell is none of these."""
    if len(cell) > _LONGEST and len(cell := tidy(cell)) > _LONGEST:
        return None
    match = _STAMP.fullmatch(cell) or _STAMP.fullmatch(cell := _expanded(tidy(cell)))
    for pattern, replacement in () if match else _REWRITES:
        if match := _STAMP.fullmatch(cell := pattern.sub(replacement, cell).strip()):
            break
    return match if match and match[0] else None


def _expanded(cell: str) -> str:
    """Write a date without separators, or a duration, with a clock. Any other cell stays as it is."""
    if match := _COMPACT.match(cell):
        fraction = f".{match[5]}" if match[5] else ""
        return f"{match[1]} {match[2]}:{match[3]}:{match[4]}{fraction}{cell[match.end() :]}"
    if match := _DAYS_AND_CLOCK.fullmatch(cell):
        return f"{24 * int(match[1]) + int(match[2])}{match[3]}"
    if (match := _AMOUNT.fullmatch(cell)) and (size := seconds_in(match[2])):
        minutes, seconds = divmod(float(match[1].replace(",", ".")) * size, 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:012.9f}"
    return cell


def kind_of_time(cell: str) -> str | None:
    """'number', 'clock', 'day' or 'date' (a day with a clock); None if the cell is no time."""
    if _COMPACT.match(cell):
        return "date"
    if is_number(cell):
        return "number"
    if not (match := match_stamp(cell)):
        return None
    return "clock" if not match[1] else "date" if match[2] else "day"


def clock_of_digits(cell: str) -> str:
    """Write 80005.5 as 08:00:05.5, and 250514080005 as that time on 14 May 2025."""
    whole, _, fraction = cell.strip().replace(",", ".").partition(".")
    if not whole.isdecimal():
        return cell
    day, clock = f"20{whole[:6]} " if len(whole) == 12 else "", whole.zfill(6)[-6:]
    return f"{day}{clock[:2]}:{clock[2:4]}:{clock[4:]}.{fraction or 0}" if day or len(whole) <= 6 else cell


def utc_offset(zone: str) -> int:
    """The seconds by which a zone such as +02:00 or CEST is ahead of UTC."""
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    # Only a change of zone matters, so an unknown one may count as any.
    return round(3600 * ZONES.get(zone.upper(), 0))
