"""What this node keeps of a stream that runs on another node, or on none."""

import time

import numpy as np

from faultwave import Kernels
from faultwave.kernels.kernels import thresholds_by_name
from faultwave.monitoring.result import Result, figures_at
from service.protocol import messages
from service.storage.interface import Batch, Document, Head
from service.streams import checkpoint
from service.streams.feeding.troubles import stale_event, troubles_in
from service.streams.known import KnownStream
from service.streams.readings.feed import Feed
from service.streams.status import StreamStatus, build_status
from service.streams.writer import disagreeing_in, event_key, stamp_event, verdicts_in


class RemoteStream:
    """A stream that does not run on this node.

    The node that runs it, its owner, answers for it. If it has no owner, its status is read from the head of
    its log, which holds the last checkpoint and the last owner's note.
    """

    def __init__(self, known: KnownStream) -> None:
        self.known = known
        self.owner = ""  # the node that was last known to run it
        self.next_seq = -1  # as last heard
        self.cached_head: Head | None = None  # kept while only a producer or a change would move the head
        self.check_at = 0.0  # when the head is worth reading again, if no node says that it runs the stream
        self._setup: Document | None = None

    def forget_head(self) -> None:
        """Have the head read again at the next occasion."""
        self.cached_head, self.check_at = None, 0.0

    def change(self, kernels: Kernels) -> None:
        """Take note of new kernels, and tell the listeners on this node."""
        self.known.kernels = kernels
        self._setup = None
        self.forget_head()
        for listener in self.known.listeners:
            listener.greet(messages.hello(kernels, listener.next_seq))

    def update_from_owner(self, owner: str, next_seq: int, silence: float) -> None:
        """Take note of what the owner says. `silence` is the seconds since its last sample."""
        self.owner, self.next_seq = owner, next_seq
        self.forget_head()
        self.known.quiet_since = time.monotonic() - silence

    def update_from_head(self, head: Head) -> None:
        """Take note of who wrote to the log last, and of whether samples have come."""
        if head.next_seq > self.next_seq:
            self.known.quiet_since = time.monotonic()
        self.owner, self.next_seq = head.writer, head.next_seq
        self.known.reading_interval = head.note.get("reading_interval")
        self.forget_head()

    def is_behind(self, head: Head) -> bool:
        """Whether no node has yet run the stream with its present kernels."""
        self._setup = self._setup or checkpoint.describe(self.known.model, self.known.kernels)
        return not head.note or head.checkpoint.get("setup") != self._setup

    def status(self, head: Head) -> StreamStatus:
        """The status of the stream while no node runs it."""
        note = head.note
        return build_status(
            self.known,
            self._figures(head),
            disagreeing_in(head),
            Feed(self.known.kernels, head.checkpoint.get("readings")),
            thresholds=note.get("thresholds") or thresholds_by_name(self.known.kernels),
            quality=note["quality"],
            warming_up=note["warming_up"],
            ready_at=note["ready_at"],
            verdicts=verdicts_in(head),
            next_seq=head.next_seq,
            stored_seq=head.next_seq,
            lag=note["arrived"] and max(0.0, time.time() - note["arrived"]),
            stale=head.checkpoint["stale"],
            troubles=troubles_in(head.checkpoint) or None,
            connected=False,
        )

    def _figures(self, head: Head) -> Document | None:
        """The last sample's figures.

        With fixed thresholds, they all follow from the estimates in the note.
        """
        kernels, note = self.known.kernels, head.note
        if note["latest"] is None:
            return None
        if kernels.thresholds_move:
            return head.checkpoint.get("figures")
        last = Result(head.next_seq - 1, np.array([note["latest"]]), np.array([note["quality"]]), [], kernels)
        return figures_at(last, 0)

    def stale_batch(self, head: Head) -> Batch:
        """The batch that records the event `stale`, which needs no monitor."""
        known, dating = self.known, checkpoint.dating_in(head.checkpoint)
        stale = stale_event(head.next_seq, known.kernels.step)
        return Batch(
            log=known.log,
            expected=head.position,
            next_seq=head.next_seq,
            keep_from=head.keep_from,
            events={event_key(stale): stamp_event(known.name, stale, known.kernels.step, dating)},
            clips={event_key(stale): checkpoint.clip_around(head.next_seq, known.kernels, dating)},
            checkpoint=head.checkpoint | {"stale": True},
            note=head.note,
        )
