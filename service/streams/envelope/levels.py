"""The envelope's resolutions, which are called levels, and the tiles in which a store keeps them.

Each level fills one open tile. When that is full it is sealed, and its buckets are merged into the next
coarser level. So nearly all writes are of the finest open tile, and the newest samples are only in the
finer levels.
"""

import json
import math
import time
from dataclasses import replace

from service.storage.interface import Store, Tile
from service.streams.envelope.buckets import Buckets
from service.streams.envelope.clock import Clock, Stretch

LEVELS = 6
_FACTOR = 8  # from the width of one level's buckets to the next's; the finest take a second
KEPT = (6 * 3600.0, 2 * 86_400.0, 14 * 86_400.0, math.inf, math.inf, math.inf)  # seconds, by level
_TILE_BUCKETS, _TILE_BYTES = 128, 1 << 15
_MOST_STRETCHES = 1024
_CLOCK = "clock"
EVERY_SEQ = 2**63 - 1


def width_of(level: int, step: float) -> int:
    """The samples in one bucket."""
    return int(max(1, round(1 / step)) * _FACTOR**level)


def sealed_shelf(level: int) -> str:
    return f"level{level}"


def _open_shelf(level: int) -> str:
    return f"open{level}"


async def open_buckets(store: Store, log: str) -> list[Buckets | None]:
    """The buckets of each level's open tile.

    The finest is read first, so that what is sealed meanwhile is found in a coarser one.
    """
    shelves = [await store.tiles(log, _open_shelf(level), 0, EVERY_SEQ) for level in range(LEVELS)]
    return [Buckets.decoded(tiles[0].content) if tiles else None for tiles in shelves]


async def stored_stretches(store: Store, log: str) -> list[Stretch]:
    """The stretches of a stream's clock, but for the newest, which may be only in its checkpoint."""
    tiles = await store.tiles(log, _CLOCK, 0, EVERY_SEQ)
    return [Stretch(*each) for tile in tiles for each in json.loads(tile.content)]


async def prune_envelopes(store: Store, retention: float) -> None:
    """Remove the tiles that were stored more than `retention` seconds ago, and fine ones sooner."""
    now = time.time()
    for level, kept in enumerate(KEPT):
        await store.prune_tiles(sealed_shelf(level), now - min(kept, retention))
        await store.prune_tiles(_open_shelf(level), now - retention)
    await store.prune_tiles(_CLOCK, now - retention)


class Levels:
    """Adds buckets to the open tiles of one stream, and holds the tiles that have yet to be stored."""

    def __init__(self, log: str, step: float, tips: list[Buckets | None], stretches: list[Stretch]) -> None:
        self.stretches = stretches
        self._log, self._step, self._open = log, step, tips
        self._unstored: dict[tuple[int, bool, int], Buckets] = {}  # by level, whether sealed, and start
        self._clock_unstored = False

    @property
    def end(self) -> int:
        """The seq up to which samples have been added."""
        return self._open[0].end if self._open[0] else 0

    def set_clock(self, stretches: list[Stretch]) -> None:
        if stretches != self.stretches:
            many = len(stretches) > _MOST_STRETCHES
            self.stretches = Clock(stretches).thinned(_MOST_STRETCHES).stretches if many else stretches
            self._clock_unstored = True

    def add(self, buckets: Buckets, level: int = 0) -> None:
        """Add buckets, but for those that the level has already. Set the clock first."""
        tip, width = self._open[level], width_of(level, self._step)
        if not (new := buckets.within(tip.end if tip else 0, EVERY_SEQ)):
            return
        if tip and tip.signals == new.signals:
            new = tip.followed_by(new)
        elif tip:
            self._seal(tip, level)
        # No bucket reaches across a pause that is longer than itself, so that each has one place in time.
        new = new.merged(width, Clock(self.stretches).breaks(width * self._step))
        size = max(1, min(_TILE_BUCKETS, _TILE_BYTES // (8 * len(new.signals))))
        last = (len(new) - 1) // size * size
        if last:
            self._seal(new[:last], level, size)
        # A copy, so that the open tile does not keep a large array alive.
        self._open[level] = self._unstored[level, False, 0] = replace(
            new[last:], low=new.low[last:].copy(), high=new.high[last:].copy()
        )

    def _seal(self, buckets: Buckets, level: int, size: int = _TILE_BUCKETS) -> None:
        for first in range(0, len(buckets), size):
            tile = buckets[first : first + size]
            self._unstored[level, True, tile.start] = tile
        if level + 1 < LEVELS:
            self.add(buckets, level + 1)

    def unstored(self) -> list[Tile]:
        """The tiles to store, in an order that may be cut short anywhere.

        The finest open tile comes last, since it says from which seq a recovery must go on.
        """
        tiles = []
        if self._clock_unstored:
            tiles.append(Tile(self._log, _CLOCK, 0, self.end, json.dumps(self.stretches).encode()))
        for level, sealed, start in sorted(self._unstored, key=lambda key: (-key[0], not key[1], key[2])):
            buckets = self._unstored[level, sealed, start]
            shelf = sealed_shelf(level) if sealed else _open_shelf(level)
            tiles.append(Tile(self._log, shelf, start, buckets.end, buckets.encoded()))
        return tiles

    def stored(self) -> None:
        self._unstored, self._clock_unstored = {}, False
