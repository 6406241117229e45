"""A stream that runs on another node, or on none. Without a node, its head says all there is to say."""

import time

import numpy as np

from faultwave import Kernels
from faultwave.events import event
from service.protocol import messages
from service.storage import Batch, Document, Head
from service.streams import checkpoint
from service.streams.outline import Outline
from service.streams.status import StreamStatus, described
from service.streams.stream import key_of, stamped


class Absent(Outline):
    def __init__(self, name: str, log: str, kernels: Kernels, model: str) -> None:
        super().__init__(name, log, kernels, model)
        self.holder = ""  # the node to ask about it
        self.next_seq = -1  # as last heard
        self.resting: Head | None = None  # its head, while only a producer or a change would move that
        self.look_at = 0.0  # when its head is worth reading again, if no node says that it holds it
        self._setup: Document | None = None

    def wake(self) -> None:
        self.resting, self.look_at = None, 0.0

    def change(self, kernels: Kernels) -> None:
        super().change(kernels)
        self._setup = None
        self.wake()
        for listener in self.listeners:
            listener.greet(messages.hello(kernels, listener.next_seq))

    def heard(self, holder: str, next_seq: int, silence: float) -> None:
        """From the node that runs it."""
        self.holder, self.next_seq = holder, next_seq
        self.wake()
        self.quiet_since = time.monotonic() - silence

    def seen(self, head: Head) -> None:
        if head.next_seq > self.next_seq:
            self.quiet_since = time.monotonic()
        self.holder, self.next_seq = head.writer, head.next_seq
        self.wake()

    def is_behind(self, head: Head) -> bool:
        """No node has yet run it with the present kernels."""
        self._setup = self._setup or checkpoint.describe(self.model, self.kernels)
        return not head.note or head.checkpoint.get("setup") != self._setup

    def status(self, head: Head) -> StreamStatus:
        note = head.note
        return described(
            self,
            None if note["latest"] is None else np.array(note["latest"]),
            quality=note["quality"],
            warming_up=note["warming_up"],
            ready_at=note["ready_at"],
            verdicts=checkpoint.monitor_state(head.checkpoint).verdicts,
            next_seq=head.next_seq,
            stored_seq=head.next_seq,
            lag=note["arrived"] and max(0.0, time.time() - note["arrived"]),
            stale=head.checkpoint["stale"],
            connected=False,
        )

    def going_stale(self, head: Head) -> Batch:
        stale = event("stale", head.next_seq, self.kernels.step)
        return Batch(
            log=self.log,
            expected=head.position,
            next_seq=head.next_seq,
            keep_from=head.keep_from,
            events={key_of(stale): stamped(self.name, stale)},
            clips={key_of(stale): checkpoint.clip_around(head.next_seq, self.kernels)},
            checkpoint=head.checkpoint | {"stale": True},
            note=head.note,
        )
