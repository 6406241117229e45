"""Collects a stream's samples and events, and makes of them the batches that go into its log."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass

from faultwave.monitoring.saved_state import verdict_memory, warm_monitor_start
from service.protocol.alarm_context import with_context
from service.protocol.alarm_kinds import RECORDED_EVENTS
from service.storage.interface import Appended, Batch, Block, Clip, Document, Head
from service.streams import checkpoint
from service.streams.committer import Committer
from service.streams.connections.audience import Audience
from service.streams.envelope.recorder import Recorder
from service.streams.feeding.troubles import Troubles
from service.streams.known import KnownStream
from service.streams.readings.feed import Feed
from service.streams.recovery import Recovered
from service.timestamps import timestamp

_BLOCK_BYTES = 300  # roughly what a block's Python objects take
# Samples that outlast their retention until they are in the envelope. More could keep a full store full.
_HELD_FOR_ENVELOPE = 4096
_FAR = 2**53  # a seq beyond any warm-up


def stamp_event(stream: str, event: Document, step: float, dating: checkpoint.Dating | None) -> Document:
    """The event with its stream's name, the present time, and the time of its sample if that is known."""
    stamped = {"stream": stream, "time": timestamp(time.time()), **event}
    sampled = dating and dating.of(event["seq"], step)
    return stamped | {"sample_time": sampled} if sampled else stamped


def event_key(event: Document) -> str:
    """A key that every node would give this event, so that the store records it only once."""
    return f"{event['seq']}/{event['kind']}/{event.get('name') or event.get('cause') or ''}"


@dataclass
class Activity:
    """What a batch must know of its stream, beyond the monitor. The stream sets it; the writer reads it."""

    troubles: Troubles
    stale: bool = False
    changing: bool = False  # the stream has new kernels, and its monitor has yet to take them up
    last_arrival: float | None = None  # of a sample, on the monotonic clock


class LogWriter:
    """Holds what a stream has yet to store, and tells the audience once the committer has stored it.

    `superseded` is called if someone else has written to the log. Call `reset` before anything is added.
    """

    def __init__(
        self,
        stream: KnownStream,
        activity: Activity,
        audience: Audience,
        committer: Committer,
        superseded: Callable[[], Awaitable[None]],
    ) -> None:
        self._stream, self._activity = stream, activity
        self._audience, self._committer = audience, committer
        self._superseded = superseded
        # Those who wait to hear that all up to their call is stored. The first few are in the last batch.
        self._promises: list[asyncio.Future[bool]] = []
        self._promises_batched = 0

    def reset(self, recovered: Recovered, feed: Feed, recorder: Recorder) -> None:
        """Go on from the end of the log as it was recovered, and forget what is not stored."""
        self.abandon()
        self.head, self._feed, self._recorder = recovered.head, feed, recorder
        self._retuned = False
        self.unstored_bytes = 0
        self._monitor = recovered.monitor
        self._setup, self._state = recovered.setup, recovered.state
        self._channels = checkpoint.channel_keys(self._monitor.kernels)
        self._verdict_memory = verdict_memory(self._monitor.kernels)
        self._warm_up = _FAR - warm_monitor_start(self._monitor.kernels, _FAR)  # samples
        self._blocks: list[Block] = []
        self._events: dict[str, Document] = {}
        self._clips: dict[str, Clip] = {}

    def stored_soon(self) -> asyncio.Future[bool]:
        """Have the present state stored. The result is False if it is forgotten first."""
        self._promises.append(asyncio.get_running_loop().create_future())
        self._committer.schedule(self)
        return self._promises[-1]

    def abandon(self) -> None:
        """Tell those who wait for the store that they wait in vain."""
        self._promises_batched = len(self._promises)
        self._settle_promises(stored=False)

    def allow_for(self, slowness: Sequence[float]) -> None:
        """Have the monitor allow for slow channels. If that is news, its state is saved as after an event."""
        if self._monitor.allow_for(slowness):
            self._retuned = True
            self._recorder.reduce()

    @property
    def awaited(self) -> bool:
        """Whether anyone waits for the next commit."""
        return bool(self._promises)

    @property
    def has_events(self) -> bool:
        """Whether any event is waiting to be stored."""
        return bool(self._events)

    @property
    def unstored(self) -> Sequence[Block]:
        """The samples that are waiting to be stored."""
        return self._blocks

    def add_samples(self, block: Block) -> None:
        """Keep samples for the next batch. The caller schedules the commit."""
        self._blocks.append(block)
        self.unstored_bytes += block.samples.nbytes + _BLOCK_BYTES

    def add_events(self, events: Iterable[Document], key_prefix: str = "") -> None:
        """Have events stored at once. An event that raises an alarm keeps the samples around it."""
        for each in events:
            kernels, dating = self._monitor.kernels, self._feed.dating
            key = key_prefix + event_key(each)
            stamped = stamp_event(self._stream.name, each, kernels.step, dating)
            self._events[key] = with_context(stamped, kernels, self._blocks)
            if each["kind"] in RECORDED_EVENTS:
                self._clips[key] = checkpoint.clip_around(each["seq"], kernels, dating)
            self._committer.schedule(self, urgent=True)

    def batch(self) -> Batch:
        """All that is not yet stored, with a checkpoint from which the stream can be recovered."""
        next_seq = self._monitor.next_seq
        eventful = self._activity.changing or bool(self._events) or self._retuned
        # In a cluster, producers wait while another node recovers their streams.
        self._state = self._state.updated(self._monitor, eventful, quick_recovery=self._committer.shared)
        self._retuned, self._promises_batched = False, len(self._promises)
        figures = self._audience.newest_figures if self._monitor.kernels.thresholds_move else None
        return Batch(
            log=self._stream.log,
            expected=self.head.position,
            next_seq=next_seq,
            blocks=tuple(self._blocks),
            channels=self._channels,
            keep_from=min(self._state.first_needed, next_seq - self._verdict_memory, self._envelope_needs()),
            events=dict(self._events),
            clips=dict(self._clips),
            checkpoint=checkpoint.make(
                self._setup,
                self._stream.kernels.step,
                self._activity.stale,
                self._state,
                figures,
                self._activity.troubles.saved(),
                self._feed.saved(),
                self._recorder.checkpoint(),
            ),
            note=self._note() if self._committer.shared else {},
        )

    def committed(self, batch: Batch, outcome: Appended) -> None:
        """Let go of what the batch held, and tell the audience. More may have been added since."""
        self.head = Head(outcome.position, batch.next_seq, batch.checkpoint)
        del self._blocks[: len(batch.blocks)]
        blocks = self._blocks
        self.unstored_bytes = sum(block.samples.nbytes + _BLOCK_BYTES for block in blocks) if blocks else 0
        for key in batch.events:
            del self._events[key]
            self._clips.pop(key, None)
        self._audience.stored(batch, outcome.events, self.has_events, from_readings=self._feed.started)
        if self._promises:
            self._settle_promises(stored=True)

    async def superseded(self) -> None:
        await self._superseded()

    def _envelope_needs(self) -> int:
        """The first sample that it takes to work out again what the stored envelope lacks."""
        if not self._recorder.behind:
            return self._monitor.next_seq
        start = max(self._recorder.saved_seq, self._monitor.next_seq - _HELD_FOR_ENVELOPE)
        return max(0, start - self._warm_up)

    def _settle_promises(self, stored: bool) -> None:
        for promise in self._promises[: self._promises_batched]:
            promise.set_result(stored)
        del self._promises[: self._promises_batched]
        self._promises_batched = 0

    def _note(self) -> Document:
        """What another node needs to give the stream's status without running a monitor."""
        monitor, arrival = self._monitor, self._activity.last_arrival
        note: Document = {
            "quality": monitor.quality,
            "warming_up": monitor.warming_up,
            "ready_at": monitor.ready_at,
            "latest": self._audience.newest_estimates if monitor.ready_at is None else None,
            "arrived": arrival and time.time() - (time.monotonic() - arrival),
        }
        if self._feed.started:
            note |= {"reading_interval": self._feed.interval, "thresholds": monitor.thresholds}
        return note


def disagreeing_in(head: Head) -> bool:
    """Whether the instruments disagree, by the checkpoint at the end of a log."""
    return bool(head.checkpoint) and checkpoint.monitor_state(head.checkpoint).disagreeing


def verdicts_in(head: Head) -> dict[str, str]:
    """The verdicts in the checkpoint at the end of a log, by the name of their estimate."""
    return dict(checkpoint.monitor_state(head.checkpoint).verdicts) if head.checkpoint else {}
