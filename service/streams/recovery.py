"""Recovering a stream from the store: after a restart, a change, or another writer."""

from dataclasses import dataclass, field

from faultwave import Kernels
from faultwave.events import event
from faultwave.monitoring.monitor import Monitor, Result
from service.errors import StorageError
from service.storage import Document, Head, Store
from service.streams.checkpoint import FORMAT, Marks, arranged, channel_keys, describe, screen_only


@dataclass
class Recovered:
    head: Head
    setup: Document
    monitor: Monitor
    marks: Marks
    latest: Result | None = None
    events: list[Document] = field(default_factory=list)  # of a change; not yet stored


def afresh(head: Head, model: str, kernels: Kernels) -> Recovered:
    monitor = Monitor(kernels, start=head.next_seq)
    mark = monitor.snapshot()
    return Recovered(
        head, describe(model, kernels), monitor, Marks(screen_only(mark), screen_only(mark), mark)
    )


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
    marks, monitor = Marks(**saved["marks"]), Monitor(kernels)
    monitor.restore(marks.anchor)
    before = await _replay(store, log, monitor, marks.latest["seq"])
    monitor.restore(marks.latest)
    after = await _replay(store, log, monitor, head.next_seq)
    return Recovered(head, setup, monitor, marks, after or before)


async def _replay(store: Store, log: str, monitor: Monitor, end: int) -> Result | None:
    """Take the monitor on to `end`. The events on the way are in the store already."""
    channels, result = channel_keys(monitor.kernels), None
    async for block in store.samples(log, monitor.next_seq):
        if block.seq >= end:
            break
        monitor.skip(block.seq - monitor.next_seq)
        result = monitor.push(arranged(block, channels).samples[: end - block.seq])
    monitor.skip(end - monitor.next_seq)
    return result


async def _change(store: Store, log: str, head: Head, setup: Document, kernels: Kernels) -> Recovered:
    """Fill the window of other kernels from the stored samples, and carry the verdicts over."""
    seq, old = head.next_seq, head.checkpoint["marks"]["latest"]
    # The second window gives values to bridge from, and the peaks of new estimates.
    monitor = Monitor(kernels, start=max(0, seq - 2 * len(kernels.taps)))
    anchor = screen_only(monitor.snapshot())
    latest = await _replay(store, log, monitor, seq)
    mark = monitor.snapshot()
    news = [
        ("changed", {"model": setup["model"], "thresholds": setup["thresholds"]}),
        *_carry_verdicts(old["judge"], mark["judge"], head.checkpoint["setup"], setup, kernels),
        *_carry_blindness(old["screen"], mark["screen"]),
    ]
    monitor.restore(mark)
    events = [event(kind, seq, kernels.step, **details) for kind, details in news]
    return Recovered(head, setup, monitor, Marks(anchor, screen_only(mark), mark), latest, events)


def _carry_verdicts(
    old: Document, new: Document, was: Document, now: Document, kernels: Kernels
) -> list[tuple[str, Document]]:
    kept = {each.name for each in kernels.estimates if each.alarm}.intersection(old["tracks"])
    for name, track in new["tracks"].items():
        track.update(verdict="normal", normal_at=0, armed=[])
        if name in old["tracks"]:
            track["peaks"] = [max(*track["peaks"], *old["tracks"][name]["peaks"]), 0.0]
        if name in kept:
            before = old["tracks"][name]
            track.update(verdict=before["verdict"], normal_at=before["normal_at"])
            # Evidence counts towards an isolation only if it would be evidence now.
            if was["kernels"] == now["kernels"] and now["thresholds"][name] <= was["thresholds"][name]:
                track["armed"] = before["armed"]
    undecided = any(track["verdict"] == "suspect" for track in new["tracks"].values())
    new.update(seen=old["seen"], filled=0, fruitless=old["fruitless"] and undecided)
    ended: list[tuple[str, Document]] = [
        ("cleared", {"name": name})
        for name, track in old["tracks"].items()
        if name not in kept and track["verdict"] == "isolated"
    ]
    return [*ended, ("cleared", {})] if old["fruitless"] and not undecided else ended


def _carry_blindness(old: Document, new: Document) -> list[tuple[str, Document]]:
    if not new["cause"]:
        return [("ready", {"cause": old["cause"]})] if old["cause"] else []
    new["cause"] = old["cause"] or "kernels changed"
    return [] if old["cause"] else [("blind", {"cause": new["cause"], "ready_at": new["ready_at"]})]
