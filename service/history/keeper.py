"""Stores the envelopes of the streams that run on this node, and removes them when they are old."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence

from service.errors import StorageError
from service.storage.interface import Store
from service.streams.committer import Committer
from service.streams.envelope.levels import prune_envelopes
from service.streams.envelope.recorder import save_envelopes
from service.streams.stream import Stream

_SAVING, _PRUNING, _TICK = 30.0, 600.0, 0.5  # seconds
_COMMITTED = 0.25  # seconds, within which a sample is stored as a rule
_AT_ONCE = 32  # streams in one write

logger = logging.getLogger(__name__)


class EnvelopeKeeper:
    """Stores each stream's envelope every half minute, and as soon as the stream goes stale."""

    def __init__(
        self, store: Store, committer: Committer, running: Callable[[], Mapping[str, Stream]]
    ) -> None:
        self._store, self._committer, self._running = store, committer, running

    async def run(self, sample_retention: float, retention: float, busy: Callable[[], bool]) -> None:
        """Store and prune for ever.

        The samples must wait for their envelope, so their retention counts too. While the node is `busy`
        taking over streams, none is stored before its turn: each would be replayed a second time, while
        producers wait for the first replay of theirs.
        """
        interval, pruned_at = min(_SAVING, sample_retention / 4), time.monotonic()
        while True:
            await asyncio.sleep(min(_TICK, interval))
            now = time.monotonic()
            early = not busy()
            due = [each for each in self._running().values() if _is_due(each, now - interval, early)]
            try:
                due = _in_turn(due, round(2 * len(self._running()) * _TICK / interval))
                await self.save(due, patient=True)
                for stream in due:
                    if not (stream.stopped or stream.recorder.behind):
                        stream.schedule_write()  # or a silent stream would hold its last samples for ever
                if now > pruned_at + min(_PRUNING, retention / 4):
                    pruned_at = now
                    await prune_envelopes(self._store, retention)
            except StorageError as error:
                logger.warning("The history could not be stored or pruned. %s", error)
                await asyncio.sleep(interval)

    async def catch_up(self) -> None:
        """Store what recovered streams lack, before the samples that it takes are pruned."""
        await self.save([each for each in self._running().values() if each.recorder.urgent])

    async def save(self, streams: Sequence[Stream], patient: bool = False) -> None:
        """Bring the stored envelopes of these streams up to now, unless commits are failing.

        Their samples must be stored first. If it is `patient`, it leaves that to the regular commit, since
        one out of turn takes the time of a commit for every stream that runs.
        """
        behind = [stream for stream in streams if stream.recorder.behind]
        for stream in behind:
            stream.recorder.reduce()
            await asyncio.sleep(0)
        if any(stream.stored_seq < stream.next_seq for stream in behind) and not self._committer.failure:
            await (asyncio.sleep(_COMMITTED) if patient else self._committer.flush())
        for first in range(0, len(behind), _AT_ONCE):
            some = behind[first : first + _AT_ONCE]
            if self._committer.failure:
                return
            await save_envelopes(
                self._store, [(each.recorder, each.stored_seq) for each in some if not each.stopped]
            )


def _in_turn(due: Sequence[Stream], share: int) -> list[Stream]:
    """Those that are pressing, and of the others about `share` that have waited longest.

    Streams that began together would otherwise be stored together, and hold up the acknowledgements.
    """
    oldest = set(sorted(due, key=lambda each: each.recorder.saved_at)[: max(share, _AT_ONCE)])
    return [each for each in due if each in oldest or each.activity.stale or each.recorder.urgent]


def _is_due(stream: Stream, saved_before: float, early: bool) -> bool:
    recorder = stream.recorder
    return recorder.behind and (
        recorder.saved_at < saved_before or stream.activity.stale or (early and recorder.urgent)
    )
