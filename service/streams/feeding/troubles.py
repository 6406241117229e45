"""What is wrong with the way a stream is fed, and the events that say when that begins and ends."""

import math
import time

from faultwave import Kernels
from faultwave.events import event
from service.storage.interface import Document
from service.streams.feeding.overload import Check, OverloadWatch
from service.streams.feeding.pace import Arrival, RateWatch, SpliceWatch

ENDINGS = {
    "seq_conflict": "seq_resolved",
    "slow": "on_pace",
    "spliced": "continuous",
    "overloaded": "caught_up",
}
_HOLD_SECONDS = 10.0  # for a conflict that comes straight back, so that not every frame makes an event


def stale_event(next_seq: int, step: float, cause: str | None = None) -> Document:
    """The event for a stream that gets no samples. There is a `cause` if it does get readings."""
    cause = cause or (None if next_seq else "never fed")
    return event("stale", next_seq, step) | ({"cause": cause} if cause else {})


def troubles_in(checkpoint: Document) -> list[str]:
    """The troubles that were present at a checkpoint."""
    return list(checkpoint.get("feeding", {}).get("troubles", ()))


class Troubles:
    """One stream's troubles: its producer's `seq_conflict`, `slow` and `spliced`, and `overloaded`.

    Each method returns the events to record. Times are on the monotonic clock.
    """

    def __init__(self, checkpoint: Document, next_seq: int, step: float) -> None:
        self.present = set(troubles_in(checkpoint))
        self.numbered = True  # whether the latest frame had a seq
        self._step = step
        self._origin: float | None = checkpoint.get("feeding", {}).get("origin")  # Unix time
        last = None
        if self._origin is not None:  # so that an outage is seen even if the service shared in it
            last = Arrival(self._origin - _clock_offset() + next_seq * step, next_seq * step)
        self._rate, self._splices = RateWatch("slow" in self.present), SpliceWatch(last)
        self.load = OverloadWatch("overloaded" in self.present, step)
        self._observed_seq = next_seq
        self._splice_seq = next_seq
        self._resolved_at = self._conflict_until = -math.inf

    def saved(self) -> Document:
        """What the checkpoint keeps. It seldom changes, and is empty for a sound producer that gives seqs."""
        troubles: Document = {"troubles": sorted(self.present)} if self.present else {}
        return troubles | ({} if self._origin is None else {"origin": self._origin})

    def refused(self, now: float, next_seq: int, sent_seq: int) -> list[Document]:
        """A frame that began at `sent_seq` was refused as a conflict."""
        if now < max(self._resolved_at + _HOLD_SECONDS, self._conflict_until):
            self._conflict_until = now + _HOLD_SECONDS
        return self._set("seq_conflict", True, next_seq, sent_seq=sent_seq)

    def accepted(self, now: float, next_seq: int) -> list[Document]:
        """New rows are being taken."""
        if "seq_conflict" not in self.present or now < self._conflict_until:
            return []
        self._resolved_at = now
        return self._set("seq_conflict", False, next_seq)

    def interrupt(self) -> None:
        """The service is holding the producer up, which must not count as slowness."""
        self._rate.interrupt()

    def observe_load(self, check: Check, patience: float) -> list[Document]:
        """Judge how long the samples wait for the service. Call it before `observe`."""
        self.load.observe(check, patience)
        return self._set("overloaded", self.load.overloaded, check.next_seq, delay=round(self.load.delay, 3))

    def observe(self, arrived: float, next_seq: int, kernels: Kernels, patience: float) -> list[Document]:
        """Judge the pace, given when the newest sample arrived. `patience` is that for a silent stream."""
        if self.load.holds_up:
            self.interrupt()
            return []
        if next_seq == self._observed_seq:
            return []
        self._observed_seq, step = next_seq, self._step
        arrival = Arrival(arrived, next_seq * step)
        span, tolerance = max(patience / 2, 3 * step), max(patience / 10, 3 * step)
        self._rate.observe(arrival, span)
        events = self._set("slow", self._rate.slow, next_seq, rate=round(self._rate.rate, 3))
        splice = self._splices.observe(arrival, span, tolerance)
        if splice and not self.numbered:
            self._splice_seq = next_seq
            outage_seq, missing = round(splice.covered / step), round(splice.missing, 3)
            events += self._set("spliced", True, next_seq, outage_seq=outage_seq, missing=missing)
        elif (next_seq - self._splice_seq) * step > max(kernels.window, span):
            events += self._set("spliced", False, next_seq)
        self._note_origin(tolerance)
        return events

    def _note_origin(self, tolerance: float) -> None:
        if self.numbered or (origin := self._splices.origin) is None:
            self._origin = None
        elif self._origin is None or abs(origin + _clock_offset() - self._origin) > tolerance / 4:
            self._origin = origin + _clock_offset()

    def _set(self, kind: str, present: bool, seq: int, **details: float) -> list[Document]:
        if present == (kind in self.present):
            return []
        self.present ^= {kind}
        return [event(kind, seq, self._step) | details if present else event(ENDINGS[kind], seq, self._step)]


def _clock_offset() -> float:
    """Unix time less monotonic time."""
    return time.time() - time.monotonic()
