"""One live stream: its monitor, what it has yet to store, and who hears of it. It does no I/O."""

import asyncio
import time
from collections.abc import Iterable
from datetime import UTC, datetime

from faultwave import Kernels
from faultwave.arrays import Floats
from faultwave.events import event
from faultwave.monitor import Monitor, Result
from service import messages
from service.errors import Conflict, Refusal
from service.frames import FrameReader
from service.ingest import Producer
from service.journal import Journal
from service.listener import Listener
from service.storage import Appended, Batch, Block, Document, Head

UNSTORED_LIMIT = 4 << 20  # bytes; past it the producer waits for the store
_BLOCK_BYTES = 300  # roughly what a block's Python objects take


class Stream:
    def __init__(self, name: str, log: str, kernels: Kernels, head: Head, journal: Journal) -> None:
        self.name = name
        self.log = log
        self.kernels = kernels
        self.frames = FrameReader(kernels.channels)
        self.producer: Producer | None = None
        self.listeners: set[Listener] = set()
        self.progress = asyncio.Event()  # set when something that made the producer wait may have ended
        self._journal = journal
        self._resume(head)

    def _resume(self, head: Head) -> None:
        self.monitor = Monitor(self.kernels, start=head.next_seq)
        self.stale = bool(head.checkpoint.get("stale"))
        self.last_arrival: float | None = None  # on the monotonic clock
        self._resumed_at = time.monotonic()
        self._head = head
        self._blocks: list[Block] = []
        self._unstored_bytes = 0
        self._events: dict[str, Document] = {}
        self._held: list[Result] = []  # estimates that wait until an event is stored
        self._latest: Result | None = None
        if head.next_seq:
            self._record_blind("restart")

    @property
    def next_seq(self) -> int:
        return self.monitor.next_seq

    @property
    def stored_seq(self) -> int:
        return self._head.next_seq

    @property
    def busy(self) -> bool:
        """The store must catch up before more samples are taken."""
        return bool(self._events) or self._unstored_bytes > UNSTORED_LIMIT

    @property
    def verdicts(self) -> dict[str, str]:
        """As far as anyone may know them: not ahead of the stored events."""
        stored = self._head.checkpoint.get("verdicts", {}) if self._events else self.monitor.verdicts
        return {name: stored.get(name, "normal") for name in self.kernels.estimate_names}

    @property
    def estimates(self) -> Floats | None:
        """The latest, or None while blind."""
        if self._latest is None or self._latest.quality[-1] == "blind":
            return None
        latest: Floats = self._latest.estimates[-1]
        return latest

    def hello(self) -> str:
        return messages.hello(self.kernels, self.next_seq)

    def attach(self, producer: Producer) -> None:
        if self.producer:
            if not producer.identity or producer.identity != self.producer.identity:
                raise Conflict(
                    "producer_busy",
                    f"The stream {self.name!r} already has a producer. Close that one, or connect with "
                    "its `producer` ID to take over.",
                )
            self._dismiss_producer(
                Conflict("superseded", "A new connection with this producer ID took over.")
            )
        self.producer = producer
        producer.greet(self.hello())

    def detach(self, producer: Producer) -> None:
        if self.producer is producer:
            self.producer = None

    def push(self, block: Block) -> None:
        """Rows already seen are dropped, and a jump is a gap."""
        seen = max(0, self.next_seq - block.seq)
        if seen >= len(block.samples):
            return
        self.last_arrival = time.monotonic()
        if self.stale:
            self.stale = False
            self._record_own("resumed")
        if block.seq > self.next_seq:
            self._record(self.monitor.skip(block.seq - self.next_seq))
        samples = block.samples[seen:]
        result = self.monitor.push(samples)
        self._blocks.append(Block(block.seq + seen, samples))
        self._unstored_bytes += samples.nbytes + _BLOCK_BYTES
        self._record(result.events)
        self._journal.schedule(self, urgent=self.busy)
        if self._events:
            self._held.append(result)
        else:
            self._publish(result)

    def check_silence(self, now: float, patience: float) -> None:
        """Raise `stale` if samples once came and none has for `patience` seconds, or for three steps."""
        silence = now - (self._resumed_at if self.last_arrival is None else self.last_arrival)
        if self.next_seq and not (self.stale or self.busy) and silence > max(patience, 3 * self.kernels.step):
            self.stale = True
            self._record_own("stale")

    def change(self, kernels: Kernels) -> None:
        """Go on from the next sample with other kernels for the same channels and step."""
        if kernels.estimate_names != self.kernels.estimate_names:
            self._dismiss_producer(
                Conflict("stream_changed", "The stream has other estimates now. Reconnect.")
            )
        self.kernels = kernels
        self.frames = FrameReader(kernels.channels)
        self.monitor = Monitor(kernels, start=self.next_seq)
        self._held, self._latest = [], None
        for listener in self.listeners:
            listener.greet(self.hello())
        if self.next_seq:
            self._record_blind("kernels changed")

    def dismiss_all(self, reason: Refusal) -> None:
        self._dismiss_producer(reason)
        for listener in self.listeners:
            listener.dismiss(reason)

    def batch(self) -> Batch:
        return Batch(
            log=self.log,
            expected=self._head.position,
            next_seq=self.next_seq,
            blocks=tuple(self._blocks),
            events=dict(self._events),
            checkpoint={"stale": self.stale, "verdicts": dict(self.monitor.verdicts)},
        )

    def committed(self, batch: Batch, outcome: Appended) -> None:
        self._head = Head(outcome.position, batch.next_seq, batch.checkpoint)
        del self._blocks[: len(batch.blocks)]
        self._unstored_bytes = sum(block.samples.nbytes + _BLOCK_BYTES for block in self._blocks)
        for key in batch.events:
            del self._events[key]
        if outcome.events:
            self._announce(outcome.events)
        while self._held and (not self._events or self._held[0].seq < batch.next_seq):
            self._publish(self._held.pop(0))
        if self.producer and batch.blocks:
            self.producer.acknowledge(batch.next_seq)
        self.progress.set()

    def superseded(self, head: Head) -> None:
        self._dismiss_producer(
            Conflict("superseded", "Another writer has taken over this stream. Reconnect.")
        )
        self._resume(head)

    def _dismiss_producer(self, reason: Refusal) -> None:
        if self.producer:
            self.producer.dismiss(reason)
            self.producer = None

    def _announce(self, events: list[Document]) -> None:
        if self.producer:
            self.producer.announce(events)
        for listener in self.listeners:
            listener.announce()

    def _publish(self, result: Result) -> None:
        self._latest = result
        if self.producer:
            self.producer.estimated(result)
        for listener in self.listeners:
            listener.estimated(result)

    def _record_blind(self, cause: str) -> None:
        self._record_own("blind", cause=cause, ready_at=self.monitor.ready_at)

    def _record_own(self, kind: str, **fields: object) -> None:
        self._record([event(kind, self.next_seq, self.kernels.step, **fields)])

    def _record(self, events: Iterable[Document]) -> None:
        for each in events:
            key = f"{each['seq']}/{each['kind']}/{each.get('name') or each.get('cause') or ''}"
            now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
            self._events[key] = {"stream": self.name, "time": now, **each}
            self._journal.schedule(self, urgent=True)
