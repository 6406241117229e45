"""Recovering a stream from the store: after a restart, a change, or another writer."""

from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from faultwave import Kernels, Monitor
from faultwave.events import event
from faultwave.monitoring.result import figures_at
from faultwave.monitoring.saved_state import SavedState, warm_monitor_start
from service.errors import StorageError
from service.storage.interface import Document, Head, Store, StoredBlock
from service.streams.checkpoint import FORMAT, arranged, channel_keys, describe, monitor_state, new_monitor
from service.streams.replay import Bookmark, replayed


@dataclass
class Recovered:
    """A stream as it was at the end of its log, ready for the next sample."""

    head: Head
    setup: Document
    monitor: Monitor
    state: SavedState
    figures: Document | None = None  # of the last sample; None if it was blind
    events: list[Document] = field(default_factory=list)  # of a change; not yet stored


class _AtLatest(NamedTuple):
    """A recovery that has reached the latest snapshot in its checkpoint."""

    monitor: Monitor
    figures: Document | None  # of the last sample, at least if the log ends here
    samples: Bookmark  # those that follow


def afresh(head: Head, model: str, kernels: Kernels) -> Recovered:
    """A stream that has no checkpoint yet."""
    monitor = Monitor(kernels, start=head.next_seq)
    return Recovered(head, describe(model, kernels), monitor, SavedState.of_new(monitor))


async def recover(store: Store, log: str, model: str, kernels: Kernels) -> Recovered:
    """The stream at the end of its log. It writes nothing, so it can be repeated after any failure."""
    head = await store.head(log)
    saved = head.checkpoint
    if not saved:
        return afresh(head, model, kernels)
    if saved["format"] > FORMAT:
        raise StorageError(
            f"A stream's checkpoint has format {saved['format']}, but this release knows only up to "
            f"{FORMAT}. Upgrade faultwave."
        )
    setup = describe(model, kernels)
    if saved["setup"] != setup:
        return await _change(store, log, head, setup, kernels)
    state = monitor_state(saved)
    resumed = await _resumed(store, log, state, kernels, head)
    monitor, before, samples = resumed or await _rewound(store, log, state, kernels)
    after = await _catch_up(samples.until(head.next_seq), monitor, head.next_seq)
    # A replay refills the estimator's memory, but does not count a fault's totals from its onset.
    figures = saved.get("figures") if kernels.thresholds_move else after or before
    return Recovered(head, setup, monitor, state, None if monitor.quality == "blind" else figures)


async def _resumed(
    store: Store, log: str, state: SavedState, kernels: Kernels, head: Head
) -> _AtLatest | None:
    """Reach the latest snapshot from the window before it alone. None if that is not enough."""
    if not (seqs := state.good_window(kernels)):
        return None
    samples, channels = Bookmark(store.samples(log, seqs.start)), channel_keys(kernels)
    parts = [arranged(block, channels).samples async for block in samples.until(seqs.stop)]
    if sum(map(len, parts)) != len(seqs):
        return None  # some are lost, which a replay takes as a gap
    monitor, last = state.resume(kernels, np.concatenate(parts), estimate_last=seqs.stop == head.next_seq)
    return _AtLatest(monitor, figures_at(last, -1) if last else None, samples)


async def _rewound(store: Store, log: str, state: SavedState, kernels: Kernels) -> _AtLatest:
    """Reach the latest snapshot by a replay from the anchor."""
    monitor = state.rewind(kernels)
    figures, samples = None, Bookmark(store.samples(log, monitor.next_seq))
    for stop in state.stops:
        figures = await _catch_up(samples.until(stop), monitor, stop)
        state.restore(monitor)
    return _AtLatest(monitor, figures, samples)


async def _catch_up(blocks: AsyncIterator[StoredBlock], monitor: Monitor, end: int) -> Document | None:
    """Take the monitor on to `end`, and give its last figures. The events on the way are stored already."""
    last = None
    async for _, result in replayed(blocks, monitor, monitor.next_seq, end):
        last = result
    monitor.skip(end - monitor.next_seq)
    return figures_at(last, -1) if last else None


async def _change(store: Store, log: str, head: Head, setup: Document, kernels: Kernels) -> Recovered:
    """Run other kernels over the stored samples, and carry the verdicts over to them."""
    monitor = new_monitor(head.checkpoint, kernels, warm_monitor_start(kernels, head.next_seq))
    start = SavedState.of_new(monitor)
    figures = await _catch_up(store.samples(log, monitor.next_seq), monitor, head.next_seq)
    was = head.checkpoint["setup"]
    if figures and kernels.thresholds_move:
        # The replay did not see an old fault's onset. Other kernels get its figures with their next sample.
        stored = head.checkpoint.get("figures") if was["kernels"] == setup["kernels"] else None
        figures = stored or figures | {"ratios": {}, "totals": {}}
    comparable = [
        name
        for name, threshold in setup["thresholds"].items()
        if was["kernels"] == setup["kernels"] and threshold <= was["thresholds"][name]
    ]
    state, events = monitor_state(head.checkpoint).hand_over(monitor, start, comparable)
    changed = event(
        "changed", head.next_seq, kernels.step, model=setup["model"], thresholds=setup["thresholds"]
    )
    return Recovered(head, setup, monitor, state, figures, [changed, *events])
