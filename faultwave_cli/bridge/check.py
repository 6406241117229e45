"""`faultwave bridge --check`: listens to the sources for a while, and says what is right and wrong.

It sends no reading and leaves the buffer alone, so it may run beside the bridge itself.
"""

import asyncio
import math
import time as clocks
from collections.abc import Iterable
from contextlib import aclosing, suppress
from dataclasses import dataclass, field

from faultwave.client.transport import Message, ServiceError
from faultwave.units import parse_unit
from faultwave_cli.bridge.config import Config, SourceConfig
from faultwave_cli.bridge.sender import Sender
from faultwave_cli.bridge.source import SourceError, Tag

_CLOCK_TOLERANCE = 5.0  # seconds


@dataclass
class TagReport:
    """What was seen of one tag."""

    stream: str
    channel: str
    source: str
    value: float | None = None
    unit: str | None = None
    age: float | None = None  # seconds since the time of its last reading
    rate: float | None = None  # readings a second
    problems: list[str] = field(default_factory=list)


@dataclass
class Report:
    """The outcome of a check. `problems` are those that belong to no tag."""

    tags: list[TagReport] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what could not be checked

    @property
    def ok(self) -> bool:
        return not self.problems and not any(tag.problems for tag in self.tags)


@dataclass
class _Seen:
    """What a source has said of one tag so far."""

    value: float | None = None
    times: list[float] = field(default_factory=list)  # of its live readings
    since: float | None = None
    alive: bool = False
    unit: str | None = None
    trouble: str = ""  # until the next reading
    refusal: str = ""
    lag: float = 0.0  # seconds from the last live reading's time to its arrival


class _Observer:
    """The `Sink` of one source during a check."""

    def __init__(self, source: SourceConfig) -> None:
        self.heartbeat = source.heartbeat
        self._source = source
        self._seen = {tag: _Seen(trouble="the source has not answered") for tag in source.tags}

    async def listen(self, seconds: float) -> None:
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._source.source.run(self, trial=True)
        except SourceError as error:
            self.lost(self._source.tags, str(error))

    def connected(self) -> None:
        for seen in self._seen.values():
            seen.trouble = seen.trouble.removeprefix("the source has not answered")

    def reading(self, tag: Tag, value: float | None, time: float | None = None, cause: str = "") -> None:
        seen, now = self._seen[tag], clocks.time()
        time = now if time is None else time
        self.standing(tag, value, time)
        seen.times.append(time)
        seen.lag = now - time
        if seen.trouble and cause:
            seen.trouble += f": {cause}"

    def history(self, tag: Tag, value: float | None, time: float) -> None:
        """Old readings say nothing of how the tag is now."""

    def standing(self, tag: Tag, value: float | None, since: float | None = None) -> None:
        seen, is_good = self._seen[tag], value is not None and math.isfinite(value)
        seen.value, seen.trouble = (value, "") if is_good else (None, "its quality is bad")
        seen.since = since

    def alive(self, tags: Iterable[Tag], time: float | None = None) -> None:
        for tag in tags:
            self._seen[tag].alive = True

    def lost(self, tags: Iterable[Tag], cause: str) -> None:
        for tag in tags:
            self._seen[tag].trouble = cause

    def refused(self, tag: Tag, cause: str) -> None:
        self._seen[tag].refusal = cause

    def unit(self, tag: Tag, unit: str) -> None:
        self._seen[tag].unit = unit

    def report(self, tag: Tag) -> TagReport:
        seen = self._seen[tag]
        report = TagReport(tag.stream, tag.channel, self._source.name, seen.value, tag.unit or seen.unit)
        if seen.since is not None:
            report.age = clocks.time() - seen.since
        if len(times := set(seen.times)) > 1:
            report.rate = (len(times) - 1) / (max(times) - min(times))
        if seen.refusal or seen.trouble:
            report.problems.append(seen.refusal or seen.trouble)
        elif seen.value is None:
            report.problems.append("nothing came; check its address, or listen for longer with --seconds")
        elif not seen.times and not seen.alive:
            report.problems.append("only a stored value came, and nothing shows that it still stands")
        elif tag.on_change and not seen.alive:
            report.problems.append("nothing shows that its device is alive")
        if abs(seen.lag) > _CLOCK_TOLERANCE:
            side = "behind" if seen.lag > 0 else "ahead of"
            report.problems.append(f"its times are {abs(seen.lag):,.0f} s {side} this machine's clock")
        return report


async def check(config: Config, seconds: float) -> Report:
    """Listen to all sources for this long, and hold their tags against the service's streams."""
    observers, report = [_Observer(source) for source in config.sources], Report()
    async with aclosing(Sender(config.service)) as sender:
        asking = asyncio.create_task(_channels(sender, config.streams, report))
        await asyncio.gather(*(observer.listen(seconds) for observer in observers))
        for observer, source in zip(observers, config.sources, strict=True):
            report.tags += [observer.report(tag) for tag in source.tags]
        for stream, channels in (await asking).items():
            report.problems += _compare(
                [tag for tag in report.tags if tag.stream == stream], stream, channels
            )
    return report


async def _channels(sender: Sender, streams: list[str], report: Report) -> dict[str, dict[str, Message]]:
    """The channels of each stream that the service tells of. What goes wrong is added to the report."""
    try:
        roles = await sender.roles()
    except ServiceError as error:
        report.problems.append(str(error))
        return {}
    if "ingest" not in roles:
        report.problems.append("The token may not send readings. Give one with the role ingest.")
    if "read" not in roles:
        report.notes.append("Channels and units were not compared, since the token lacks the role read.")
    found = {}
    for stream in streams:
        try:
            if "read" in roles:
                found[stream] = await sender.channels(stream)
            else:
                await sender.post(stream, [])  # this shows that the stream exists
        except ServiceError as error:
            report.problems.append(f"{stream}: {error}")
    return found


def _compare(reports: list[TagReport], stream: str, channels: dict[str, Message]) -> list[str]:
    """Add to the reports of a stream's tags what does not fit its channels. Name channels without a tag."""
    names = {each["column"]: name for name, each in channels.items() if each.get("column")}
    names |= {name: name for name in channels}
    for report in reports:
        if report.channel not in names:
            report.problems.append(f"the stream has no such channel, only {', '.join(channels)}")
            continue
        wanted = channels[names[report.channel]].get("unit")
        if report.unit and wanted and not _same_unit(report.unit, wanted):
            report.problems.append(f"it is in {report.unit}, but the channel is in {wanted}")
        report.unit = report.unit or wanted
    fed = {names.get(report.channel) for report in reports}
    return [f"{stream}: the channel {name} has no tag." for name in channels if name not in fed]


def _same_unit(first: str, second: str) -> bool:
    if first == second:
        return True
    source, target = parse_unit(first), parse_unit(second)
    conversion = source.to(target) if source and target else None
    return conversion is not None and math.isclose(conversion.scale, 1) and not conversion.shift
