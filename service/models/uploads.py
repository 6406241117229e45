"""A model file or kernel file on its way into the store."""

import asyncio
import hashlib
import uuid
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Self

from service.errors import StorageError, WriteConflict
from service.storage.interface import Store


@dataclass
class Upload:
    """A file that is stored only once an entry needs it, under a key that begins with its digest."""

    content: bytes
    _store: Store
    _prefix: str  # the same for the same file of the same model
    keys: set[str] = field(default_factory=set)  # its one key, once it is stored

    @classmethod
    async def of(cls, store: Store, model: str, content: bytes) -> Self:
        digest = await asyncio.to_thread(hashlib.sha256, content)
        return cls(content, store, f"{model}/{digest.hexdigest()}")

    def is_among(self, *keys: str | None) -> bool:
        """Whether one of these keys is that of the same file of the same model."""
        return any(key and key.startswith(self._prefix) for key in keys)

    @asynccontextmanager
    async def stored(self) -> AsyncIterator[str]:
        """Store the file if need be, and give the block its key to put in an entry.

        No key is put in twice, because whoever replaces an entry removes its files, and may be about to.
        """
        if not self.keys:
            await self._store.put_blob(key := f"{self._prefix}/{uuid.uuid4().hex}", self.content)
            self.keys.add(key)
        try:
            yield min(self.keys)
        except StorageError as error:
            if not isinstance(error, WriteConflict):
                self.keys.clear()
            raise
