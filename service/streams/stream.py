"""A stream that runs on this node: frames go through its monitor, and on to its writer and its audience."""

import asyncio
import time
import zlib
from collections.abc import Awaitable, Iterable, Iterator, Mapping
from typing import Protocol

from faultwave import Kernels, Result
from faultwave.events import event
from faultwave.monitoring.together import push_together
from faultwave.readings.aligner import Rows
from service.errors import Conflict, Refusal, StorageError
from service.protocol import messages
from service.protocol.frames import Frame, FrameReader, Slowness
from service.protocol.readings import Readings
from service.storage.interface import Block, Document, Head, Store
from service.streams import checkpoint
from service.streams.committer import Committer
from service.streams.connections.audience import Audience, Publication
from service.streams.connections.producer import Producer
from service.streams.envelope.recorder import Recorder, save_envelopes
from service.streams.feeding.overload import Check
from service.streams.feeding.resends import Resends
from service.streams.feeding.troubles import Troubles, stale_event
from service.streams.known import KnownStream
from service.streams.readings.feed import Feed
from service.streams.readings.intake import Intake
from service.streams.recovery import Recovered, recover
from service.streams.writer import Activity, LogWriter, disagreeing_in, verdicts_in

UNSTORED_LIMIT = 4 << 20  # bytes; past it the producer waits for the store
_LAST_FRAMES_SECONDS, _QUIET_SECONDS = 2.0, 0.1


class Host(Protocol):
    """Whoever started a stream on this node. It decides what the stream cannot know: the other nodes."""

    def forward(self, publication: Publication) -> None:
        """Pass estimates on to other nodes. It is called just before this node's listeners get them."""

    async def superseded(self, stream: "Stream") -> None:
        """Someone else has written to the stream's log. Have the stream `follow_log` or `stop`."""


class Stream:
    """Runs the monitor of one stream, from the point in its log at which it was recovered."""

    def __init__(
        self, known: KnownStream, recovered: Recovered, store: Store, committer: Committer, host: Host
    ) -> None:
        self.known = known
        self.stopped = False
        self.activity = Activity(_troubles_at(recovered.head, known))
        if arrived := recovered.head.note.get("arrived"):
            self.activity.last_arrival = time.monotonic() - max(0.0, time.time() - arrived)
        self.audience = Audience(known, recovered.head.next_seq, host.forward if store.shared else None)
        self._writer = LogWriter(
            known, self.activity, self.audience, committer, superseded=lambda: host.superseded(self)
        )
        self._store, self._committer, self._host = store, committer, host
        self._frames = FrameReader(known.kernels.channels)
        self._resends = Resends(store, known.log)
        self._waiting: list[Block] = []  # samples that came during a change
        self._refilling = asyncio.Lock()
        self.intake = Intake(self, committer)
        self.recorder = Recorder(store, known.log, recovered)
        self._resume(recovered)

    # Samples

    def receive(
        self, producer: Producer, frame: str | bytes | Document | Frame
    ) -> Iterator[Awaitable[object] | None]:
        """Take one frame, a piece at each step, so that a long one need not hold up other streams.

        Rows that were sent before must be compared with the store, and readings wait for their turn. Such a
        step yields what to await.
        """
        try:
            content = (
                frame
                if isinstance(frame, Frame)
                else self._frames.read(frame, self.next_seq, producer.seq_offset)
            )
            if self.feed.started and not isinstance(content, Readings):
                raise Conflict(
                    "takes_readings",
                    "The stream makes its rows from readings. To send rows, first DELETE "
                    f"/v1/streams/{self.known.name}/readings.",
                )
        except Refusal as refusal:
            producer.refuse_frame(refusal)
            yield None
            return
        if isinstance(content, Readings):
            yield asyncio.create_task(self._receive_readings(producer, content))
            return
        if isinstance(content, Slowness):
            producer.slowness = content.steps
            yield None
            return
        seq, samples, numbered = content
        producer.sends_rows = True
        if seq < self.next_seq:
            yield (comparison := self._compare(Block(seq, samples[: self.next_seq - seq])))
            if producer.farewell:
                return
            if mismatch := comparison.result():
                self._refuse_conflict(producer, seq, mismatch)
                return
            if seq + len(samples) <= self.stored_seq:
                producer.acknowledge(self.stored_seq)  # a producer that resends is waiting for this
        self.activity.troubles.numbered = numbered
        rows = self.most_rows
        for first in range(0, len(samples), rows):
            if producer.farewell:
                return
            self._writer.allow_for(producer.slowness)
            self.push(Block(seq + first, samples[first : first + rows]))
            yield None

    def admits(self, producer: Producer, frame: Frame) -> bool:
        """Get ready to have these rows pushed at once. False if they must go through `receive` instead."""
        if self.busy or self.feed.started or frame.seq < self.next_seq or len(frame.samples) > self.most_rows:
            return False
        producer.sends_rows, self.activity.troubles.numbered = True, frame.numbered
        self._writer.allow_for(producer.slowness)
        return True

    def _compare(self, sent: Block) -> asyncio.Task[str | None]:
        """Begin to compare rows with those that the stream has taken under their seq."""
        channels = checkpoint.channel_keys(self.known.kernels)
        unstored = [*self._writer.unstored, *self._waiting]
        return asyncio.create_task(self._resends.mismatch(sent, channels, self.stored_seq, unstored))

    def _refuse_conflict(self, producer: Producer, seq: int, mismatch: str) -> None:
        """Tell the producer, and the operators too, since a producer may never read its socket."""
        cure = (
            f"The stream goes on at seq {self.next_seq}. Number new rows from there, "
            "or connect with `seq_offset`."
        )
        message = f"{mismatch}, so the frame at seq {seq} is no resend, and was not taken. {cure}"
        producer.refuse_frame(Conflict("seq_conflict", message))
        self._writer.add_events(self.activity.troubles.refused(time.monotonic(), self.next_seq, seq))

    def push(self, block: Block) -> None:
        """Monitor samples and have them stored. Rows already seen are dropped, and a jump in seq is a gap."""
        seen = max(0, self.next_seq - block.seq)
        if seen >= len(block.samples):
            return
        if self.activity.changing:
            self.activity.last_arrival = self.known.quiet_since = time.monotonic()
            self._waiting.append(block)
            return
        new = Block(block.seq + seen, block.samples[seen:]) if seen else block
        self._before_monitor(new)
        self._after_monitor(new, self.monitor.push(new.samples))

    def _before_monitor(self, block: Block) -> None:
        """Record what the arrival of new samples means: the end of a silence or a conflict, or a gap."""
        self.activity.last_arrival = self.known.quiet_since = time.monotonic()
        if self.activity.stale:
            self.activity.stale = False
            self._writer.add_events([event("resumed", self.next_seq, self.known.kernels.step)])
        if (troubles := self.activity.troubles).present:
            self._writer.add_events(troubles.accepted(time.monotonic(), self.next_seq))
        if block.seq > self.next_seq:
            self._writer.add_events(self.monitor.skip(block.seq - self.next_seq))

    def _after_monitor(self, block: Block, result: Result) -> None:
        """Have monitored samples stored, and their estimates published."""
        self._writer.add_samples(block)
        self.recorder.add(block, result, self.feed.dating)
        if result.events:
            self._writer.add_events(result.events)
        self._committer.schedule(self._writer, urgent=self.busy)
        self.audience.estimated(result, hold=self._writer.has_events)

    def check_feeding(self, now: float, patience: float, loop_delay: float = 0.0) -> None:
        """Judge the load and the pace, and record `stale` if no sample has come for `patience` seconds.

        `loop_delay` is the seconds by which the event loop was late for this call.
        """
        activity, troubles = self.activity, self.activity.troubles
        self._resends.forget()
        if self._committer.failure:
            troubles.interrupt()
        if self._committer.failure or activity.changing:
            troubles.load.interrupt()
        if activity.changing:
            return
        if activity.last_arrival is not None:
            allowed = self.known.patience(patience)
            saved, producer = troubles.saved(), self.audience.producer
            waited = producer.socket_wait() if producer else 0.0
            check = Check(now, loop_delay, waited, activity.last_arrival, self.next_seq, self.stored_seq)
            self._writer.add_events(troubles.observe_load(check, patience))
            self._writer.add_events(
                troubles.observe(activity.last_arrival, self.next_seq, self.known.kernels, allowed)
            )
            if troubles.saved() != saved:
                self.schedule_write()
        if now > self.known.stale_at(patience) and not (
            activity.stale or self.busy or troubles.load.holds_up
        ):
            activity.stale = True
            cause = self.feed.hindrance(since=(self.known.quiet_since + now) / 2)
            self._writer.add_events([stale_event(self.next_seq, self.known.kernels.step, cause)])

    # Readings

    async def _receive_readings(self, producer: Producer, readings: Readings) -> None:
        """Take a frame of readings. The next need not wait until this one is stored and acknowledged."""
        try:
            receipt, stored = await self.intake.take(readings)
        except Conflict as conflict:
            producer.refuse_frame(conflict)
            return

        def acknowledge(stored: asyncio.Future[bool]) -> None:
            if stored.result():
                producer.acknowledge_readings(receipt)

        stored.add_done_callback(acknowledge)

    def begin_readings(self) -> None:
        """Make rows from readings from now on, unless a producer is sending rows."""
        if self.audience.producer and self.audience.producer.sends_rows:
            raise Conflict("takes_rows", "A producer is sending rows to this stream. Close its socket first.")
        self._leave_gap()
        self.feed.start(self.next_seq)
        self.activity.troubles.numbered = True  # readings have times, so an outage is always a gap
        self.known.quiet_since = time.monotonic()

    def end_readings(self) -> None:
        """Forget the readings' clock, so that rows can follow, or readings of any time."""
        if self.feed.started:
            self._leave_gap()
            self.feed.forget()
            self._writer.allow_for([1.0] * len(self.known.kernels.channels))

    def _leave_gap(self) -> None:
        """Go blind, since nobody knows how long after the last sample the next one was taken."""
        if self.next_seq:
            self._writer.add_events(self.monitor.skip(self.known.kernels.bridge + 1))
        self.activity.troubles.interrupt()

    def push_aligned(self, rows: Rows) -> None:
        self._writer.allow_for(rows.slowness)
        self.push(Block(rows.seq, rows.samples))

    def stored_soon(self) -> asyncio.Future[bool]:
        """Have the feed stored as it is now. The result is False if it is forgotten first."""
        self.known.reading_interval = self.feed.interval
        return self._writer.stored_soon()

    # The present state

    @property
    def next_seq(self) -> int:
        return self._waiting[-1].end if self._waiting else self.monitor.next_seq

    @property
    def stored_seq(self) -> int:
        """All samples before this seq will survive a crash."""
        return self._writer.head.next_seq

    @property
    def position(self) -> int:
        """The position of the end of the log, as this node last saw it."""
        return self._writer.head.position

    @property
    def busy(self) -> bool:
        """Whether the store must catch up before more samples are taken."""
        writer = self._writer
        return self.activity.changing or writer.has_events or writer.unstored_bytes > UNSTORED_LIMIT

    @property
    def idle(self) -> bool:
        """Whether it has no producer, nothing to store, and no silence to watch for."""
        working = self.audience.producer or self.busy or self._writer.unstored_bytes
        working = working or self.intake.working or self._writer.awaited or self.recorder.behind
        return not working and (self.activity.stale or not self.next_seq)

    @property
    def verdicts(self) -> dict[str, str]:
        """The verdicts as far as anyone may know them, which is never ahead of the stored events."""
        stored = verdicts_in(self._writer.head) if self._writer.has_events else self.monitor.verdicts
        return {name: stored.get(name, "normal") for name in self.known.kernels.estimate_names}

    @property
    def disagreeing(self) -> bool:
        """Whether the instruments disagree. Like the verdicts, it is never ahead of the stored events."""
        return disagreeing_in(self._writer.head) if self._writer.has_events else self.monitor.disagreeing

    # The producer

    async def wait_for_last_frames(self) -> None:
        """Let the frames of a producer that has just closed come through, before another takes its place."""
        deadline = time.monotonic() + _LAST_FRAMES_SECONDS
        seen = None
        while self.audience.producer and (self.next_seq != seen or self.busy) and time.monotonic() < deadline:
            seen = self.next_seq
            await asyncio.sleep(_QUIET_SECONDS)

    def make_room(self, identity: str) -> None:
        """Dismiss the present producer for a new one with the same ID. Raise Conflict if the IDs differ."""
        if present := self.audience.producer:
            if not identity or identity != present.identity:
                raise Conflict(
                    "producer_busy",
                    f"The stream {self.known.name!r} already has a producer. Close that one, or connect with "
                    "its `producer` ID to take over.",
                )
            self.audience.dismiss_producer(
                Conflict("superseded", "A new connection with this producer ID took over.")
            )

    def attach(self, producer: Producer) -> None:
        self.make_room(producer.identity)
        self.audience.producer = producer
        producer.slowness = (1.0,) * len(self.known.kernels.channels)
        producer.greet(self.known.kernels, self.next_seq)

    def detach(self, producer: Producer) -> None:
        if self.audience.producer is producer:
            self.audience.producer = None

    # Changes of the kernels

    def change(self, kernels: Kernels) -> None:
        """Go on from the next sample with other kernels of the same step.

        Samples wait until the change is complete: all before it is stored, and a new monitor has been filled
        from the log. That happens in the background, or sooner if someone calls `complete_change`.
        """
        old = self.known.kernels
        other_channels = checkpoint.channel_keys(kernels) != checkpoint.channel_keys(old)
        if other_channels or kernels.estimate_names != old.estimate_names:
            self.audience.dismiss_producer(
                Conflict("stream_changed", "The stream has other channels or estimates now. Reconnect.")
            )
            self.audience.reset(None)
            self._waiting = []
        self.known.kernels = kernels
        self._frames = FrameReader(kernels.channels)
        self.activity.changing = True
        if self.feed.started:
            self.activity.troubles.interrupt()  # a longer wait holds rows back, which is no slowness
        self._committer.schedule(self._writer, urgent=True)
        self._committer.follow_up(self.complete_change)

    async def complete_change(self) -> bool:
        """Store all that is due, and complete the change under way, if any. False if the store fails."""
        await self._committer.flush()
        try:
            await self._refill()
        except StorageError as error:
            self._committer.note_failure([self._writer], str(error))
            return False
        await self._committer.flush()
        return not self._committer.failure

    async def _refill(self) -> None:
        """Replace the monitor by one that has the new kernels and has been filled from the log."""
        async with self._refilling:
            while self.activity.changing:
                await self._committer.flush()
                if self._committer.failure or not self.activity.changing:
                    return
                self.recorder.reduce()  # and store it, since no replay could give the old estimates again
                await save_envelopes(self._store, [(self.recorder, self.stored_seq)])
                recovered = await self._read_log()
                if self.stopped or recovered.head.position != self.position:
                    await self._host.superseded(self)
                else:
                    self._resume(recovered)

    async def _read_log(self) -> Recovered:
        """Recover the stream with its present kernels, again if they change meanwhile."""
        known = self.known
        while True:
            model, kernels = known.model, known.kernels
            recovered = await recover(self._store, known.log, model, kernels)
            if model == known.model and kernels is known.kernels:
                return recovered

    def _resume(self, recovered: Recovered) -> None:
        """Go on with a recovered monitor, and give it the samples that have waited."""
        self.monitor = recovered.monitor
        self.most_rows = messages.most_rows(self.monitor.kernels)  # that are pushed at once
        self.monitor.stagger(zlib.crc32(self.known.log.encode()))
        self.activity.stale = bool(recovered.head.checkpoint.get("stale"))
        self.feed = Feed(self.known.kernels, recovered.head.checkpoint.get("readings"))
        self.known.reading_interval = self.feed.interval
        self.recorder.follow(self.monitor)
        self._writer.reset(recovered, self.feed, self.recorder)
        self.audience.reset(recovered.figures)
        if self.activity.changing:
            for listener in self.known.listeners:
                listener.greet(messages.hello(self.known.kernels, self.next_seq))
        self.activity.changing = False
        # The position tells apart several changes at one seq.
        self._writer.add_events(recovered.events, key_prefix=f"{recovered.head.position}/")
        waiting, self._waiting = self._waiting, []
        for block in waiting:
            self.push(block)
        self.audience.progress.set()

    # What the host may do

    def schedule_write(self) -> None:
        """Write even if there is nothing to store, which shows whether the log is still this node's."""
        if not self.activity.changing:  # a change writes anyway, and no write may come during its refill
            self._committer.schedule(self._writer)

    async def follow_log(self, reason: Refusal) -> None:
        """Dismiss the producer, forget what is not stored, and go on from the end of the log."""
        self.audience.dismiss_producer(reason)
        self._waiting = []
        recovered = await self._read_log()
        self.activity.troubles = _troubles_at(recovered.head, self.known)
        self.recorder = Recorder(self._store, self.known.log, recovered)
        self._resume(recovered)

    def stop(self, reason: Refusal) -> None:
        """Dismiss the producer and forget what is not stored, so that another node can run the stream."""
        self.stopped, self.activity.changing, self._waiting = True, False, []
        self.audience.dismiss_producer(reason)
        self._committer.forget(self._writer)
        self._writer.abandon()

    async def close(self, reason: Refusal) -> None:
        """End a deleted stream. What is due is still stored, but once this returns nothing is added."""
        self.audience.dismiss_producer(reason)
        async with self._refilling:
            self.stopped, self.activity.changing, self._waiting = True, False, []


def push_streams(blocks: Mapping[Stream, Block]) -> None:
    """Push to each stream the rows that it has just admitted. Their monitors work together."""
    for stream, block in blocks.items():
        stream._before_monitor(block)
    results = push_together(
        [stream.monitor for stream in blocks], [block.samples for block in blocks.values()]
    )
    for (stream, block), result in zip(blocks.items(), results, strict=True):
        stream._after_monitor(block, result)


def _troubles_at(head: Head, known: KnownStream) -> Troubles:
    return Troubles(head.checkpoint, head.next_seq, known.kernels.step)


async def complete_changes(streams: Iterable[Stream]) -> None:
    """Wait for the changes under way in these streams, unless the store fails."""
    for stream in [stream for stream in streams if stream.activity.changing]:
        await stream.complete_change()
