"""Turns what a source reports into readings.

The service takes a silent tag as missing. So the value of a tag that is reported only on change is repeated
while its source proves to be alive, and is ended by a bad reading as soon as it may have changed unseen.
"""

import math
import time as clocks
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from faultwave_cli.bridge.buffer import INSTANT, Buffer
from faultwave_cli.bridge.log import Warnings, log
from faultwave_cli.bridge.source import Tag

_FURTHEST_AHEAD = 86400.0  # seconds. No clock that is merely set to the wrong zone is further ahead.
_LEADS_KEPT = 8


@dataclass
class _State:
    """What is known of one tag. Times are by the source's clock."""

    value: float | None = None  # None unless it still stands
    changed: float = -math.inf  # the time of the latest reading from the source
    written: float = -math.inf  # the time of the latest reading in the buffer, repeats included
    stands: bool = False  # whether a value is in the buffer that a bad reading must end
    # How far its latest readings' times were ahead of the bridge's clock when they came.
    leads: deque[float] = field(default_factory=lambda: deque(maxlen=_LEADS_KEPT))


class Feed:
    """The `Sink` of one source in a running bridge."""

    def __init__(
        self, name: str, heartbeat: float, buffer: Buffer, clock: Callable[[], float] = clocks.time
    ) -> None:
        self.heartbeat = heartbeat
        self._name, self._buffer, self._clock = name, buffer, clock
        self._states: defaultdict[Tag, _State] = defaultdict(_State)
        self._on_change: set[Tag] = set()  # those that the source has vouched for
        self._warnings = Warnings()
        self.connections = 0

    def connected(self) -> None:
        self.connections += 1
        log.info("%s: connected.", self._name)

    def reading(self, tag: Tag, value: float | None, time: float | None = None, cause: str = "") -> None:
        state, now = self._states[tag], self._clock()
        time = now if time is None else time
        if not self._plausible(tag, time):
            return
        if (value := _finite(value)) is None:
            self._warn(tag, "quality", f"its quality is bad{f': {cause}' if cause else ''}")
        if time >= state.changed:
            if time < state.written - 2 * INSTANT:
                self._warn(
                    tag,
                    "late",
                    f"a change came {state.written - time:.3g} s after its old value had been repeated. "
                    "Raise the source's heartbeat, or set its clock",
                )
            state.value, state.changed = value, time
            state.leads.append(time - now)
        self._write(tag, time, value)

    def history(self, tag: Tag, value: float | None, time: float) -> None:
        if self._plausible(tag, time):
            self._buffer.add(tag.stream, tag.channel, time, _finite(value))

    def standing(self, tag: Tag, value: float | None, since: float | None = None) -> None:
        state = self._states[tag]
        if since is None or (since >= state.changed and self._plausible(tag, since)):
            state.value, state.changed = _finite(value), state.changed if since is None else since
            if state.value is None:
                self._end(tag)

    def alive(self, tags: Iterable[Tag], time: float | None = None) -> None:
        for tag in tags:
            self._on_change.add(tag)
            state = self._states[tag]
            # A change may still be on its way, so the proof holds only up to a heartbeat ago. The repeat is
            # dated by the source's clock, or it might come to lie after the next change.
            until = self._clock() + max(state.leads, default=0.0) - self.heartbeat if time is None else time
            is_due = until >= max(state.written + self.heartbeat / 2, state.changed)
            if state.value is not None and is_due and self._plausible(tag, until):
                self._write(tag, until, state.value)

    def lost(self, tags: Iterable[Tag], cause: str) -> None:
        tags = list(tags)
        for tag in tags:
            self._end(tag)
        if tags:
            names = ", ".join(f"{tag.stream}.{tag.channel}" for tag in tags[:4])
            more = f" and {len(tags) - 4} more" if len(tags) > 4 else ""
            message = f"{self._name}: {cause.rstrip('.')}. This affects {names}{more}."
            self._warnings.warn(("lost", tags[0], len(tags)), message)

    def refused(self, tag: Tag, cause: str) -> None:
        self._end(tag)
        self._warn(tag, "refused", f"refused: {cause}")

    def unit(self, tag: Tag, unit: str) -> None:
        """Values are sent as they come. It is `--check` that compares units."""

    def _write(self, tag: Tag, time: float, value: float | None) -> None:
        state = self._states[tag]
        stands = time >= state.written and bool(tag.on_change or tag in self._on_change)
        self._buffer.add(tag.stream, tag.channel, time, value, stands)
        state.written = max(state.written, time)
        if stands:
            state.stands = value is not None

    def _end(self, tag: Tag) -> None:
        state = self._states[tag]
        if state.stands or (tag in self._on_change and state.value is not None and state.leads):
            self._write(tag, state.written + INSTANT, None)
        state.value = None

    def _plausible(self, tag: Tag, time: float) -> bool:
        if 0 < time < self._clock() + _FURTHEST_AHEAD:
            return True
        self.refused(tag, f"its time, {time:.15g} in Unix seconds, is before 1970 or over a day ahead")
        return False

    def _warn(self, tag: Tag, subject: str, message: str) -> None:
        self._warnings.warn((subject, tag), f"{tag.key}: {message.rstrip('.')}.")


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
