"""Model files, kernel files and snapshots, in the object store."""

import json
import time
from contextlib import suppress

from nats.js.api import ObjectMeta, ObjectMetaOptions
from nats.js.errors import ObjectNotFoundError
from nats.js.object_store import ObjectStore

from service.storage.jetstream.client.connection import NatsConnection
from service.storage.jetstream.client.stream import NatsStream, require_room, with_retries
from service.storage.jetstream.layout import FILES

_CHUNKS, _NAMES = f"$O.{FILES}.C", f"$O.{FILES}.M"
_CHUNK_BYTES = 256 << 10
_SECONDS, _SLOWEST = 10.0, 1e6  # for a file, and bytes a second
_ABANDONED_SECONDS = 3600.0


class Files:
    """Reads, writes and deletes whole files by key, and retries through an election."""

    def __init__(self, connection: NatsConnection) -> None:
        self._connection = connection
        self._stream = NatsStream(connection, f"OBJ_{FILES}")

    async def get(self, key: str) -> bytes | None:
        async def attempt() -> bytes | None:
            async with self._connection.time_limit(_SECONDS):
                try:
                    info = await self._bucket().get_info(key)
                except ObjectNotFoundError:
                    return None
            # The library's own `get` waits for ever if the file is replaced meanwhile.
            last = await self._stream.last(subject := f"{_CHUNKS}.{info.nuid}")
            chunks = [each.data async for each in self._stream.read(subject, 1, last.position if last else 0)]
            if sum(map(len, chunks)) != info.size:
                raise self._connection.unavailable(f"has only a part of the file {key}")
            return b"".join(chunks)

        return await with_retries(self._connection, attempt)

    async def put(self, key: str, content: bytes) -> None:
        async def attempt() -> None:
            require_room(self._connection)
            options = ObjectMetaOptions(max_chunk_size=min(_CHUNK_BYTES, self._connection.largest))
            async with self._connection.time_limit(_SECONDS + len(content) / _SLOWEST):
                await self._bucket().put(key, content, ObjectMeta(name=key, options=options))

        await with_retries(self._connection, attempt)

    async def delete(self, key: str) -> None:
        async def attempt() -> None:
            async with self._connection.time_limit(_SECONDS):
                with suppress(ObjectNotFoundError):
                    await self._bucket().delete(key)

        await with_retries(self._connection, attempt)

    async def sweep(self, now: float | None = None) -> None:
        """Remove old chunks that belong to no file.

        They are left when two nodes write one name at once, or a node dies while it writes.
        """
        old = await self._stream.position_at((now or time.time()) - _ABANDONED_SECONDS)
        unused = set(await self._stream.subjects(f"{_CHUNKS}.*"))
        if last := await self._stream.last(f"{_NAMES}.>"):
            async for found in self._stream.read(f"{_NAMES}.>", 1, last.position):
                unused.discard(f"{_CHUNKS}.{json.loads(found.data)['nuid']}")
        for subject in unused:
            if (chunk := await self._stream.last(subject)) and chunk.position < old:
                await self._stream.purge(subject)

    def _bucket(self) -> ObjectStore:
        return ObjectStore(FILES, self._stream.name, self._connection.client.jetstream())
