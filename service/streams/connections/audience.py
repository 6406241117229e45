"""Tells a stream's producer and listeners of its estimates, its events and what has been stored."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from faultwave.monitoring.result import Result, figures_at
from service.errors import Refusal
from service.storage.interface import Batch, Document
from service.streams.connections.producer import Producer
from service.streams.known import KnownStream


class Publication(NamedTuple):
    """Estimates that may now be shown, with what a listener needs to put them in order."""

    stream: KnownStream
    result: Result
    previous: int  # the seq after the estimates published before these, which shows a loss on the way
    after_event: bool  # whether an event has been stored since those


class Audience:
    """The producer and the listeners of a stream that runs on this node.

    Nobody hears of an event until it is stored, and estimates never overtake the event of their sample. So
    estimates go out at once, unless an event is waiting to be stored; then they are held back with it.
    """

    def __init__(
        self, stream: KnownStream, next_seq: int, forward: Callable[[Publication], None] | None
    ) -> None:
        self.producer: Producer | None = None
        self.progress = asyncio.Event()  # set when something that made the producer wait may have ended
        self._last_published: Result | None = None
        self._recovered: Document | None = None  # the figures that stand until estimates are published
        self._stream = stream
        self._forward = forward  # to other nodes, if there can be any
        self._held: list[Result] = []
        self._published_seq = next_seq
        self._after_event = False

    @property
    def published_figures(self) -> Document | None:
        """The figures of the last sample that was published, as `figures_at` gives them."""
        return figures_at(self._last_published, -1) if self._last_published else self._recovered

    @property
    def newest_figures(self) -> Document | None:
        """The figures of the newest sample, even if it is still held back."""
        return figures_at(self._held[-1], -1) if self._held else self.published_figures

    @property
    def newest_estimates(self) -> list[float] | None:
        """The estimates alone of that sample, which take much less time."""
        if result := self._held[-1] if self._held else self._last_published:
            return list(result.estimates[-1].tolist())
        return list(self._recovered["estimates"].values()) if self._recovered else None

    def reset(self, figures: Document | None) -> None:
        """Forget the estimates that are held back, and take these for the last figures published."""
        self._held, self._last_published, self._recovered = [], None, figures

    def estimated(self, result: Result, hold: bool) -> None:
        """Publish new estimates, or hold them back until the events before them are stored."""
        if hold:
            self._held.append(result)
        else:
            self._publish(result)

    def stored(self, batch: Batch, events: list[Document], more_events: bool, from_readings: bool) -> None:
        """Announce a stored batch's new events, then the estimates that waited, then acknowledge it.

        Rows that were made from readings get no acknowledgement, as each frame of those has its own.
        """
        if events:
            self._after_event = True
            if self.producer:
                self.producer.announce(events)
            self._stream.tell_listeners_of_events()
        while self._held and (not more_events or self._held[0].seq < batch.next_seq):
            self._publish(self._held.pop(0))
        if self.producer and batch.blocks and not from_readings:
            self.producer.acknowledge(batch.next_seq)
        self.progress.set()

    def dismiss_producer(self, reason: Refusal) -> None:
        if self.producer:
            self.producer.dismiss(reason)
            self.producer = None
            self.progress.set()

    def _publish(self, result: Result) -> None:
        if self._forward:
            self._forward(Publication(self._stream, result, self._published_seq, self._after_event))
        self._published_seq, self._after_event = result.seq + len(result.estimates), False
        self._last_published = result
        if self.producer:
            self.producer.estimated(result)
        for listener in self._stream.listeners:
            listener.estimated(result)
