"""One live stream: its monitor, what it has yet to store, and who hears of it."""

import asyncio
import time
import zlib
from collections.abc import Iterable
from datetime import UTC, datetime

from faultwave import Kernels
from faultwave.arrays import Floats
from faultwave.events import event
from faultwave.monitoring.result import Result
from faultwave.monitoring.saved_state import verdict_memory
from service.errors import Conflict, Refusal
from service.protocol import messages
from service.protocol.frames import FrameReader
from service.storage import Appended, Batch, Block, Clip, Document, Head, Store
from service.streams import checkpoint
from service.streams.journal import Journal
from service.streams.outline import Outline
from service.streams.producer import Producer
from service.streams.recovery import Recovered, afresh, recover

UNSTORED_LIMIT = 4 << 20  # bytes; past it the producer waits for the store
_HANDOVER_SECONDS, _QUIET_SECONDS = 2.0, 0.1
_BLOCK_BYTES = 300  # roughly what a block's Python objects take


def stamped(stream: str, happening: Document) -> Document:
    now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return {"stream": stream, "time": now, **happening}


def key_of(happening: Document) -> str:
    """The same on every node that sees it."""
    return f"{happening['seq']}/{happening['kind']}/{happening.get('name') or happening.get('cause') or ''}"


class Stream(Outline):
    """A stream whose log has been written to must `recover` before it takes samples."""

    def __init__(
        self, name: str, log: str, kernels: Kernels, head: Head, journal: Journal, model: str = ""
    ) -> None:
        super().__init__(name, log, kernels, model)
        self.frames = FrameReader(kernels.channels)
        self.producer: Producer | None = None
        self.progress = asyncio.Event()  # set when something that made the producer wait may have ended
        self.last_arrival: float | None = None  # on the monotonic clock
        self.changing = False
        self._journal = journal
        self._waiting: list[Block] = []  # samples that came during a change
        self._settling = asyncio.Lock()
        self._adopt(afresh(head, model, kernels))

    async def recover(self, store: Store) -> None:
        """Go on from the end of the log, with the present kernels. What is not stored is forgotten."""
        while True:
            model, kernels = self.model, self.kernels
            recovered = await recover(store, self.log, model, kernels)
            if model == self.model and kernels is self.kernels:
                break
        self.resume(recovered)

    def resume(self, recovered: Recovered) -> None:
        self._adopt(recovered)
        if self.changing:
            for listener in self.listeners:
                listener.greet(self.hello())
        self.changing = False
        # The position tells apart several changes at one seq.
        self._record(recovered.events, f"{recovered.head.position}/")
        waiting, self._waiting = self._waiting, []
        for block in waiting:
            self.push(block)
        self.progress.set()

    def _adopt(self, recovered: Recovered) -> None:
        self.monitor = recovered.monitor
        self.monitor.stagger(zlib.crc32(self.log.encode()))
        self.stale = bool(recovered.head.checkpoint.get("stale"))
        self._head, self._setup, self._state = recovered.head, recovered.setup, recovered.state
        self._channels = checkpoint.channel_keys(self.monitor.kernels)
        self._verdict_memory = verdict_memory(self.monitor.kernels)
        self._blocks: list[Block] = []
        self._unstored_bytes = 0
        self._events: dict[str, Document] = {}
        self._clips: dict[str, Clip] = {}
        self._held: list[Result] = []  # estimates that wait until an event is stored
        self._latest = recovered.latest

    @property
    def next_seq(self) -> int:
        return self._waiting[-1].end if self._waiting else self.monitor.next_seq

    @property
    def stored_seq(self) -> int:
        return self._head.next_seq

    @property
    def busy(self) -> bool:
        """The store must catch up before more samples are taken."""
        return self.changing or bool(self._events) or self._unstored_bytes > UNSTORED_LIMIT

    @property
    def verdicts(self) -> dict[str, str]:
        """As far as anyone may know them: not ahead of the stored events."""
        stored: Document = dict(self.monitor.verdicts)
        if self._events:
            saved = self._head.checkpoint
            stored = dict(checkpoint.monitor_state(saved).verdicts) if saved else {}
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

    async def handover(self) -> None:
        """Frames of a producer that has just closed may still be on their way through. Let them finish."""
        deadline = time.monotonic() + _HANDOVER_SECONDS
        seen = None
        while self.producer and (self.next_seq != seen or self.busy) and time.monotonic() < deadline:
            seen = self.next_seq
            await asyncio.sleep(_QUIET_SECONDS)

    def make_room(self, identity: str) -> None:
        """For a new producer with this ID."""
        if self.producer:
            if not identity or identity != self.producer.identity:
                raise Conflict(
                    "producer_busy",
                    f"The stream {self.name!r} already has a producer. Close that one, or connect with "
                    "its `producer` ID to take over.",
                )
            self._dismiss_producer(
                Conflict("superseded", "A new connection with this producer ID took over.")
            )

    def attach(self, producer: Producer) -> None:
        self.make_room(producer.identity)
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
        self.last_arrival = self.quiet_since = time.monotonic()
        if self.changing:
            self._waiting.append(block)
            return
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
        """Raise `stale` if samples once came and none has for `patience` seconds."""
        if now > self.stale_at(patience) and self.next_seq and not (self.stale or self.busy):
            self.stale = True
            self._record_own("stale")

    def change(self, kernels: Kernels) -> None:
        """Go on from the next sample with other kernels of the same step. Samples wait until `settle`."""
        other_channels = checkpoint.channel_keys(kernels) != checkpoint.channel_keys(self.kernels)
        if other_channels or kernels.estimate_names != self.kernels.estimate_names:
            self._dismiss_producer(
                Conflict("stream_changed", "The stream has other channels or estimates now. Reconnect.")
            )
            self._held, self._waiting, self._latest = [], [], None
        self.kernels = kernels
        self.frames = FrameReader(kernels.channels)
        self.changing = True
        self._journal.schedule_change(self)

    async def settle(self, store: Store) -> None:
        async with self._settling:
            while self.changing:
                await self._journal.flush()
                if self._journal.failure:
                    return
                if self.changing:  # else it was superseded or deleted meanwhile
                    await self.recover(store)

    async def close(self, reason: Refusal) -> None:
        """Once this has returned, the stream records nothing more."""
        self._dismiss_producer(reason)
        await super().close(reason)
        async with self._settling:
            self.changing, self._waiting = False, []

    def batch(self) -> Batch:
        next_seq = self.monitor.next_seq
        self._state = self._state.updated(self.monitor, eventful=self.changing or bool(self._events))
        return Batch(
            log=self.log,
            expected=self._head.position,
            next_seq=next_seq,
            blocks=tuple(self._blocks),
            channels=self._channels,
            keep_from=min(self._state.first_needed, next_seq - self._verdict_memory),
            events=dict(self._events),
            clips=dict(self._clips),
            checkpoint=checkpoint.make(self._setup, self.kernels.step, self.stale, self._state),
        )

    def committed(self, batch: Batch, outcome: Appended) -> None:
        self._head = Head(outcome.position, batch.next_seq, batch.checkpoint)
        del self._blocks[: len(batch.blocks)]
        self._unstored_bytes = sum(block.samples.nbytes + _BLOCK_BYTES for block in self._blocks)
        for key in batch.events:
            del self._events[key]
            self._clips.pop(key, None)
        if outcome.events:
            self._announce(outcome.events)
        while self._held and (not self._events or self._held[0].seq < batch.next_seq):
            self._publish(self._held.pop(0))
        if self.producer and batch.blocks:
            self.producer.acknowledge(batch.next_seq)
        self.progress.set()

    async def superseded(self, store: Store) -> None:
        self._dismiss_producer(
            Conflict("superseded", "Another writer has taken over this stream. Reconnect.")
        )
        self._waiting = []
        await self.recover(store)

    def _dismiss_producer(self, reason: Refusal) -> None:
        if self.producer:
            self.producer.dismiss(reason)
            self.producer = None

    def _announce(self, events: list[Document]) -> None:
        if self.producer:
            self.producer.announce(events)
        self.tell_listeners_of_events()

    def _publish(self, result: Result) -> None:
        self._latest = result
        if self.producer:
            self.producer.estimated(result)
        for listener in self.listeners:
            listener.estimated(result)

    def _record_own(self, kind: str, **fields: object) -> None:
        self._record([event(kind, self.next_seq, self.kernels.step, **fields)])

    def _record(self, events: Iterable[Document], prefix: str = "") -> None:
        for each in events:
            key = prefix + key_of(each)
            self._events[key] = stamped(self.name, each)
            if each["kind"] in checkpoint.ALARM_KINDS:
                self._clips[key] = checkpoint.clip_around(each["seq"], self.monitor.kernels)
            self._journal.schedule(self, urgent=True)
