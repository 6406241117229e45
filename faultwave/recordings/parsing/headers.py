"""Finding columns by their headers, and keeping a header from being run as a spreadsheet formula."""

import re
from collections.abc import Sequence

from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.parsing.numbers import tidy
from faultwave.units import parse_unit, seconds_in

_RISKY = ("=", "+", "-", "@", "\t", "\r")
_WITH_UNIT = re.compile(r"(.*?)(?:\[(.*)\]|\((.*)\)|(?: / |, | in )(\S+))", re.DOTALL)
# One letter after a name is more likely a redundant sensor's, as in I_A, than a unit.
_UNIT_AFTER = re.compile(r"[-_:\s]+[<{]?([^<>{}]{2,20})[>}]?")
# Brackets that say what a column is, not its unit.
_ROLE = re.compile(r"[\[(](value|quality|status|flag|time(stamp)?)[\])]$", re.IGNORECASE)
_UNIT_INSIDE = re.compile(r"[\[(][^\])]*[\])](?=.)")
TIME = re.compile(
    r"t|(elapsed|relative|rel|absolute|abs|local|utc|unix|posix|epoch|sample|date[/&]?(and)?|excel|serial|ole"
    r"|source|server|system|log|record|event|scan)?time(stamp|string)?(utc|local)?|t?stamp|xvalue|etim|unix"
    r"|(excel|serial|ole|oa)(date(time)?|days?|serial)"
    r"|ts|elapsed|epoch|date|zeit(stempel)?|uhrzeit|datum(/?(uhr)?zeit)?|temps|heure|tiempo|fecha|hora|时间"
    r"|horodatage|tempo|tijd|czas|время|時間|시간|last(changed|updated)"
)
VALUE = re.compile(
    r"(var|tag|raw|numeric|num|float|double|real|measured|measure|process|data)?(value|val)y?"
    r"|v|pv|reading|(mess)?wert|messung|waarde|valeur|valor|valore|值"
)
_LOGGED = re.compile(r"avg|average|mean|smp|fcv")  # what loggers add to a tag's name


def protect(name: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    return f"'{name}" if name.lstrip("' ").startswith(_RISKY) else name


def restore(header: str) -> str:
    """Undo `protect`."""
    return header[1:] if protect(header[1:]) == header and header.startswith("'") else header


def split_unit(header: str) -> tuple[str, str]:
    """Split a header such as 'H_in [m]' into its name and its unit."""
    match = _WITH_UNIT.fullmatch(header[:200])
    return (
        (match[1].strip(), (match[2] or match[3] or match[4] or "").strip())
        if match and not _ROLE.search(match[0])
        else (header, "")
    )


def unit_after_name(header: str, channel: Channel) -> str:
    """The unit in a header such as 'PT101_kPa' or 'FT101 m3/h', if it fits the channel."""
    name = channel.column or channel.name
    if not header.startswith(name) or not (match := _UNIT_AFTER.fullmatch(header[len(name) :])):
        return ""
    unit = re.sub("_(per_)?", "/", match[1])
    return unit if fits_channel(unit, channel) else ""


def fits_channel(unit: str, channel: Channel) -> bool:
    """Whether the text is a unit that can be converted to the channel's."""
    stated = parse_unit(unit) if unit and channel.unit else None
    return bool(stated and (wanted := parse_unit(channel.unit)) and stated.to(wanted))


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", tidy(name).casefold())


def _word(name: str) -> str:
    """A name's letters, without the number by which a program tells equal headers apart."""
    return re.sub(r"[\W_]+", "", name.casefold()).rstrip("0123456789")


class Header:
    """A row that may name the columns."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = list(cells)
        self.names = [restore(cell).strip() for cell in cells]
        self._bare = [split_unit(tidy(name))[0] for name in self.names]
        self._keys = [_key(_UNIT_INSIDE.sub(" ", name)) for name in self._bare]
        self.words = [_word(name) for name in self._bare]

    def matches(self, channel: Channel, channels: Sequence[Channel]) -> list[int]:
        """The columns that fit the channel best. Failing all else, `PT101_Avg` or `PT101_kPa` will do."""
        return (
            self.matches_plainly(channel, channels)
            or list(self.about(channel, _LOGGED))
            or [index for index, name in enumerate(self.names) if unit_after_name(name, channel)]
        )

    def matches_plainly(self, channel: Channel, channels: Sequence[Channel]) -> list[int]:
        """The columns that have the channel's name, alone or as `PT101.Value`."""
        others = [
            name for other in channels if other is not channel for name in (other.column, other.name) if name
        ]
        # Case is ignored only where that cannot take the time's column or another channel's.
        taken = set(map(_key, (*others, "t")))
        wanted = [name.strip() for name in (channel.column, channel.name) if name]
        found = next(filter(None, (self._find(name, _key(name) not in taken) for name in wanted)), [])
        return found or list(self.about(channel, VALUE))

    def about(self, channel: Channel, words: re.Pattern[str]) -> dict[int, str]:
        """The columns named by the channel and one of these words, as `PT101.Quality`, with the word."""
        found = {}
        for name in (_key(name) for name in (channel.column, channel.name) if name):
            for index, key in enumerate(self._keys):
                if name not in key:
                    continue
                for rest, joint in ((key.removeprefix(name), 0), (key.removesuffix(name), -1)):
                    # A short name needs a separator, or the flow `uq` would be the quality of `u`.
                    apart = rest and rest != key and (not rest[joint].isalnum() or len(name) > 3)
                    if apart and words.fullmatch(word := re.sub(r"[\W_]+", "", rest)):
                        found[index] = word
        return found

    def named(self, words: re.Pattern[str]) -> list[int]:
        """The columns whose whole name is one of these words."""
        return [index for index, word in enumerate(self.words) if words.fullmatch(word)]

    def is_long(self, channels: Sequence[Channel]) -> bool:
        """Whether it heads rows of tag, time and value, and not a column for each channel."""
        if not 0 < len(self.named(VALUE)) <= len(self.words) - 2 or self.words.count("value") > 1:
            return False
        found = [self.matches(channel, channels) for channel in channels]
        return (
            any(map(self._is_time, range(len(self.names))))
            and not all(found)
            # Q is a quality here, though a channel may have that name.
            and all(self.words[index] == "q" for columns in found for index in columns)
        )

    def _find(self, wanted: str, loosely: bool) -> list[int]:
        for names in (self.names, self._bare):
            if found := [index for index, name in enumerate(names) if name == wanted]:
                return found
        for names in (self.names, self._bare) if loosely else ():
            if found := [index for index, name in enumerate(names) if _key(name) == _key(wanted)]:
                return found
        return []

    def column(self, channel: Channel, channels: Sequence[Channel]) -> int:
        found, wanted = self.matches(channel, channels), channel.column or channel.name
        if not found:
            garbled = "" if wanted.isascii() else " If the names look garbled, give --encoding."
            raise FaultwaveError(
                f"there is no column {wanted!r}. The header has {self._listed()}. It must name "
                f"{', '.join(other.column or other.name for other in channels)}, or each channel's `column` "
                f"in the model must give its header.{garbled}"
            )
        if len(found) > 1:
            raise FaultwaveError(
                f"columns {found[0] + 1} and {found[1] + 1} are both {wanted!r}. Rename or remove one."
            )
        return found[0]

    def times(self, taken: Sequence[int], wanted: str | None) -> list[int]:
        """The columns that are named like a time, the likeliest first."""
        if wanted:
            if found := self._find(wanted.strip(), loosely=True):
                return found[:1]
            raise FaultwaveError(
                f"--time-column {wanted!r} is not in the header, which has {self._listed()}."
            )
        found = [index for index in range(len(self.names)) if index not in taken and self._is_time(index)]
        return sorted(found, key=self._doubt)

    def _doubt(self, index: int) -> tuple[bool, ...]:
        # T and T_min may as well be temperatures, so they come last. A server's time is that of arrival.
        name = self._bare[index]
        return name != "t", name.split("_")[0] == "T", "time" not in name.lower(), "server" in name.lower()

    def _is_time(self, index: int) -> bool:
        name, unit = self._time_parts(index)
        if self._bare[index] == "T" and unit and not seconds_in(unit):
            return False
        return bool(TIME.fullmatch(name) if name else seconds_in(unit))

    def time_unit(self, index: int) -> str:
        return self._time_parts(index)[1]

    def _time_parts(self, index: int) -> tuple[str, str]:
        name = re.sub(r"(?i:(?<=time)|(?<=stamp))(?=Ms$|Sec|Milli|Us$)", "_", self._bare[index])
        *words, last = re.split("[_/.]", _key(name))
        if seconds_in(last) and (words or last in ("seconds", "millis", "milliseconds")):
            return "".join(words), last
        return "".join((*words, last)), split_unit(tidy(self.names[index]))[1]

    def _listed(self) -> str:
        return ", ".join(repr(name) for name in self.names if name)[:300]
