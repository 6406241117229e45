"""The tiles of the streams' envelopes, in a key-value bucket."""

from collections.abc import Sequence

from service.storage.interface import Tile
from service.storage.jetstream.client.connection import NatsConnection, Request
from service.storage.jetstream.client.stream import AFTER_IN_SUBJECT, NatsStream, all_of
from service.storage.jetstream.layout import STATE, subject_word
from service.storage.jetstream.logs.heads import SavedHeads

_TILES = f"$KV.{STATE}.tile"
_END_BYTES = 8  # before a tile's content


class Tiles:
    """Each key ends with its tile's start, so listing the keys tells which tiles a span needs."""

    def __init__(self, connection: NatsConnection) -> None:
        self._bucket, self._heads = NatsStream(connection, f"KV_{STATE}"), SavedHeads(connection)

    async def put(self, tiles: Sequence[Tile]) -> None:
        by_log: dict[str, list[Tile]] = {}
        for tile in tiles:
            by_log.setdefault(tile.log, []).append(tile)
        await all_of(map(self._put_in_order, by_log.values()))

    async def _put_in_order(self, tiles: list[Tile]) -> None:
        for log, shelf, start, end, content in tiles:
            key, value = f"{_shelf(log, shelf)}.{start}", end.to_bytes(_END_BYTES) + content
            while not (old := await self._bucket.last(key)) or (
                old.data != value and _end_of(old.data) <= end
            ):
                if await self._bucket.put(
                    Request(key, value, {AFTER_IN_SUBJECT: str(old.position if old else 0)})
                ):
                    break
        # Asked afterwards, so that a log which another node drops meanwhile leaves nothing behind.
        if (await self._heads.read(tiles[0].log)).dropped:
            await self.drop(tiles[0].log)

    async def read(self, log: str, shelf: str, start: int, end: int, most: int | None) -> list[Tile]:
        prefix = _shelf(log, shelf)
        starts = sorted(int(key.rpartition(".")[2]) for key in await self._bucket.subjects(f"{prefix}.*"))
        first = max((each for each in starts if each <= start), default=0)
        starts = [each for each in starts if first <= each < end]
        starts = starts if most is None else starts[: most + 1]  # the first may end too early
        found = await all_of(self._bucket.last(f"{prefix}.{each}") for each in starts)
        return [
            Tile(log, shelf, seq, _end_of(message.data), message.data[_END_BYTES:])
            for seq, message in zip(starts, found, strict=True)
            if message and _end_of(message.data) > start
        ][:most]

    async def prune(self, shelf: str, before: float) -> None:
        await self._bucket.purge(
            f"{_TILES}.*.{subject_word(shelf)}.*", await self._bucket.position_at(before)
        )

    async def drop(self, log: str) -> None:
        await self._bucket.purge(f"{_TILES}.{subject_word(log)}.>")


def _shelf(log: str, shelf: str) -> str:
    return f"{_TILES}.{subject_word(log)}.{subject_word(shelf)}"


def _end_of(value: bytes) -> int:
    return int.from_bytes(value[:_END_BYTES])
