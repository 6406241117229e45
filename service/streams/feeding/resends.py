"""Tells rows that are sent again from other rows under the same seq."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

import numpy as np

from service.storage.blocks import within
from service.storage.interface import Block, Store, StoredBlock


class Resends:
    """Compares rows with those that a stream's log has under their seq.

    It keeps the block that it read last, so that a run of small frames does not cost a read each.
    """

    def __init__(self, store: Store, log: str) -> None:
        self._store, self._log = store, log
        self._last_read: StoredBlock | None = None

    def forget(self) -> None:
        """Free the memory of the last read."""
        self._last_read = None

    async def mismatch(
        self, sent: Block, channels: tuple[str, ...], stored_seq: int, unstored: Sequence[Block]
    ) -> str | None:
        """Say why these rows are no resend, or return None if they are one.

        The stream's rows are in the store before `stored_seq`, and in `unstored` from there on.
        """
        seq = sent.seq
        async with aclosing(self._taken(sent, channels, stored_seq, unstored)) as blocks:
            async for block in blocks:
                if block.end <= seq:
                    continue
                if block.seq > seq:
                    break
                taken = within(block, seq, sent.end)
                if (differing := _first_difference(sent, channels, taken)) is not None:
                    return f"The row at seq {differing} differs from the one that the stream has"
                if (seq := taken.end) == sent.end:
                    return None
        return f"The stream has passed seq {seq} and has no row there: it lies in a gap, or is no longer kept"

    async def _taken(
        self, sent: Block, channels: tuple[str, ...], stored_seq: int, unstored: Sequence[Block]
    ) -> AsyncGenerator[StoredBlock]:
        """Yield the stream's rows in order, from where the sent ones begin."""
        start = sent.seq
        if (last := self._last_read) and last.seq <= start < last.end:
            yield last
            start = last.end
        if start < stored_seq:
            async for stored in self._store.samples(self._log, start):
                self._last_read = stored
                yield stored
        for block in unstored:
            yield StoredBlock(*block, channels)


def _first_difference(sent: Block, channels: tuple[str, ...], taken: StoredBlock) -> int | None:
    """The first seq at which the rows differ. After a change of channels, only the shared ones can tell."""
    shared = [key for key in channels if key in taken.channels]
    if not shared:
        return taken.seq
    new = sent.samples[taken.seq - sent.seq : taken.end - sent.seq, [channels.index(key) for key in shared]]
    old = taken.samples[:, [taken.channels.index(key) for key in shared]]
    differs = ((new != old) & ~(np.isnan(new) & np.isnan(old))).any(axis=1)
    return taken.seq + int(differs.argmax()) if differs.any() else None
