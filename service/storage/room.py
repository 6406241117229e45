"""Keeps a store from filling up: it warns early, and gives up old samples rather than stop storing."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator

from service.errors import StorageError
from service.storage.interface import Space, Store

_INTERVAL = 1.0  # seconds between checks; long enough for a commit that failed to be tried again
_REPEAT = 600.0  # seconds before the log says the same kind of thing again

logger = logging.getLogger(__name__)


def is_low(space: Space) -> bool:
    """Whether to warn. A share alone would make too much of a large disk."""
    return space.free < min(space.capacity / 5, 10 << 30)


def is_short(space: Space | None) -> bool:
    """Whether to give up samples."""
    return space is not None and space.free < min(space.capacity / 10, 64 << 20)


def _shrinking(retention: float) -> Iterator[float]:
    """Yield ever shorter retentions, down to none."""
    while (retention := retention * 0.7) >= 1:
        yield retention
    yield 0.0


class RoomKeeper:
    """Watches how full a store is, and shortens the retentions for as long as it is short of room.

    It removes only what `prune` and `prune_clips` remove, so never an event or what a restart needs. Clips
    are the evidence for alarms, so they go only once commits fail and no other sample is left to give up.
    """

    def __init__(
        self, store: Store, retention: float, alarm_retention: float, failing: Callable[[], bool]
    ) -> None:
        """`failing` tells whether the last commit failed."""
        self.space: Space | None = None  # at the last check
        self.shortenings = {"samples": 0, "clips": 0}  # how often each retention was cut short
        self._store = store
        self._retention, self._alarm_retention = retention, alarm_retention
        self._failing = failing
        self._exhausted = False  # the last check gave up all the samples that it could, and stayed short
        self._losses: dict[str, str] = {}  # what was last given up of each kind, since room became low
        self._logged: dict[str, float] = {}

    @property
    def warning(self) -> str | None:
        """What an operator should know about the store's room, or None if there is plenty."""
        if not (self.space and is_low(self.space)):
            return None
        free, capacity = self.space.free / 1e6, self.space.capacity / 1e6
        losses = " ".join(self._losses.values()) or "When it runs out, the oldest samples are removed early."
        return (
            f"The store has {free:,.1f} MB free of {capacity:,.1f} MB. {losses} "
            "Give it more room, or shorten --retention or --alarm-retention."
        )

    async def run(self) -> None:
        """Check at intervals, for ever."""
        while True:
            try:
                await self.check()
            except StorageError as error:
                self._log("failure", f"The store's room could not be looked after. {error}")
            await asyncio.sleep(_INTERVAL)

    async def check(self) -> None:
        """Measure the room, and make more if it is short."""
        self.space = await self._store.space()
        if not self.warning:
            self._losses.clear()
        self._log("low", self.warning)
        stuck, self._exhausted = self._exhausted and self._failing(), False
        if is_short(self.space):
            await self._give_up_samples()
            self._exhausted = is_short(self.space)
        if stuck and self._exhausted:
            await self._give_up_clips()

    async def _give_up_samples(self) -> None:
        for age in _shrinking(self._retention):
            await self._store.prune(time.time() - age)
            self.space = await self._store.space()
            if not is_short(self.space):
                break
        self._note("samples", f"To make room, samples older than {age:,.0f} s were removed early.")

    async def _give_up_clips(self) -> None:
        """Remove the oldest clips until that gains anything. The next check shows whether it was enough."""
        before = self.space
        for age in _shrinking(self._alarm_retention):
            await self._store.prune_clips(time.time() - age)
            self.space = await self._store.space()
            if not (before and self.space) or self.space.free > before.free:
                break
        self._note("clips", f"The samples around alarms older than {age:,.0f} s were removed early.")

    def _note(self, kind: str, loss: str) -> None:
        self.shortenings[kind] += 1
        self._losses[kind] = loss
        self._log(kind, loss)

    def _log(self, kind: str, text: str | None) -> None:
        now = time.monotonic()
        if text and now >= self._logged.get(kind, now - _REPEAT - 1) + _REPEAT:
            self._logged[kind] = now
            logger.warning("%s", text)
