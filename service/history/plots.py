"""What a plot is made of: the envelope of some signals, what they are, and the events among them."""

import hashlib
import json
import math
from collections import deque
from collections.abc import AsyncIterator
from contextlib import aclosing
from dataclasses import asdict

import numpy as np

from faultwave import Kernels, Result
from faultwave.arrays import Floats
from faultwave.kernels.grade_line import grade_line, line_of
from service.protocol.alarm_kinds import ALARM_KINDS, RECORDED_EVENTS
from service.storage.interface import Document, Store
from service.streams.checkpoint import arranged, channel_keys
from service.streams.envelope.clock import Clock

BUCKETS = 600  # across a plot
_SPANS = (30, 120, 600, 3600, 6 * 3600, 86400)  # seconds
_LONGEST_LIVE = 600  # seconds; the history draws longer spans as finely, and much faster
_MOST_SAMPLES = 1_500_000  # in a span
MOST_EVENTS = 200
_EVENT_PAGE = 500
OPERATORS_KINDS = frozenset({"acknowledged", "shelved", "unshelved"})


class Envelope:
    """The lowest and highest value of each signal in each bucket of samples, so that no peak is lost.

    Bucket k begins at the seq k·width, so the envelopes of consecutive stretches fit together.
    """

    def __init__(self, start: int, end: int, width: int, signals: int) -> None:
        self._first, self._width = start // width, width
        count = (end - 1) // width + 1 - self._first if end > start else 0
        self._low, self._high = np.full((2, count, signals), np.nan)

    def add(self, seq: int, *tables: Floats) -> None:
        """The tables stand side by side, with a row for each sample from `seq` on."""
        rows = np.hstack(tables)
        rows[~np.isfinite(rows)] = np.nan
        edges = np.maximum(0, np.arange(-(seq % self._width), len(rows), self._width))
        place = seq // self._width - self._first
        for extreme, bounds in ((np.fmin, self._low), (np.fmax, self._high)):
            part = bounds[place : place + len(edges)]
            extreme(part, extreme.reduceat(rows, edges), out=part)

    def document(self) -> Document:
        return {
            "first": self._first,
            "low": [nullable(signal) for signal in self._low.T],
            "high": [nullable(signal) for signal in self._high.T],
        }


def dated(clock: Clock, start: int, end: int, width: int) -> Document:
    """The Unix times of the samples from `start` to before `end`, and of their buckets in an `Envelope`."""
    first = start // width
    edges = np.clip(
        np.arange(first, (max(end, start + 1) - 1) // width + 2) * width, start, max(end, start + 1)
    )
    starts, lasts = clock.times_of(edges[:-1]), clock.times_of(edges[1:] - 1)
    # Where the plant's time was set back, what came before is squeezed, so that the times still rise.
    starts = np.minimum.accumulate(starts[::-1])[::-1]
    # A bucket with a pause in it must not be drawn as if its samples filled that.
    paces = np.minimum(
        np.abs(clock.times_of(edges[1:]) - lasts), np.abs(lasts - clock.times_of(edges[1:] - 2))
    )
    ends = np.minimum(starts + np.diff(edges) * paces, np.append(starts[1:], np.inf))
    return {
        "width": width,
        "times": {"first": first, "starts": starts.tolist(), "ends": ends.tolist()},
        "range": [float(starts[0]), float(ends[-1])],
    }


def from_history(history: Document) -> Document:
    """A `Timeline`'s answer in the form of a plot of samples, with the signals in the order of `tables`."""
    estimates, channels = (
        [each for each in history[key] if each["present"]] for key in ("estimates", "channels")
    )
    flags = [{side: list(map(int, each["exceeds"])) for side in ("low", "high")} for each in estimates]
    signals = [*estimates, *channels, *(each["threshold"] for each in estimates), *flags]
    edges = (history["start"] + history["width"] * np.arange(len(history["gap"]) + 1)).tolist()
    return {
        "source": "history",
        "first": 0,
        "low": [each["low"] for each in signals],
        "high": [each["high"] for each in signals],
        "times": {"first": 0, "starts": edges[:-1], "ends": edges[1:]},
    }


def signal_count(kernels: Kernels) -> int:
    """How many columns `tables` gives."""
    return len(kernels.estimates) * (3 if kernels.thresholds_move else 1) + len(kernels.channels)


def tables(samples: Floats, result: Result) -> list[Floats]:
    """A plot's signals: estimates and channels, then any moving thresholds and where they are exceeded."""
    moving = [result.thresholds, result.exceeds.astype(np.float64)] if result.thresholds_move else []
    return [result.estimates, samples, *moving]


def nullable(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def spans(kernels: Kernels) -> list[float]:
    """The lengths of time that a live plot of samples can have."""
    return [span for span in _fitting_spans(kernels) if span <= max(_LONGEST_LIVE, usual_span(kernels))]


def usual_span(kernels: Kernels) -> float:
    """The span that a plot opens with: long enough to show a fault from its onset to its isolation."""
    choices = _fitting_spans(kernels)
    return next((span for span in choices if span >= kernels.window + kernels.dwell), choices[-1])


def _fitting_spans(kernels: Kernels) -> list[float]:
    """The lengths of time that are worth plotting at this step, and cheap enough."""
    fitting = [float(span) for span in _SPANS if 20 <= span / kernels.step <= _MOST_SAMPLES]
    return fitting or [BUCKETS * kernels.step]


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


async def stored_row(store: Store, log: str, kernels: Kernels, seq: int) -> Floats | None:
    """One stored sample, or None if it is not kept."""
    async with aclosing(store.samples(log, max(0, seq))) as blocks:  # type: ignore[type-var]
        block = await anext(blocks, None)
    if block is None or not block.seq <= seq < block.end:
        return None
    row: Floats = arranged(block, channel_keys(kernels)).samples[seq - block.seq]
    return row


def head_along(kernels: Kernels, row: Floats | None, ratios: Document) -> list[tuple[float, float]]:
    """A pipeline's grade line at one sample, given the ratios that were known then."""
    if row is None or not (line := line_of(kernels)):
        return []
    readings = dict(zip(kernels.channel_names, row.tolist(), strict=True))
    return grade_line(kernels, readings, ratios.get(line.position, {}).get("value"))


def signals(kernels: Kernels) -> Document:
    """The names, units and thresholds that label a plot."""
    moving = {"thresholds_move": True, "totals": [asdict(each) for each in kernels.totals]}
    line = line_of(kernels)
    return {
        "line": line and asdict(line),
        **(moving if kernels.thresholds_move else {}),
        "step": kernels.step,
        "estimates": [
            {
                "name": each.name,
                "unit": each.unit,
                "description": each.description,
                "alarm": each.alarm,
                "threshold": threshold,
                # A stream's own threshold does not change how far an estimate can be out.
                "error": max(each.floor, each.bounded + each.noise) or threshold,
            }
            for each, threshold in zip(kernels.estimates, kernels.thresholds.tolist(), strict=True)
        ],
        "channels": [
            {"name": each.name, "unit": each.unit, "column": each.column} for each in kernels.channels
        ],
        "ratios": [
            {key: getattr(each, key) for key in ("name", "denominator", "unit", "description", "limits")}
            for each in kernels.ratios
        ],
    }


async def events_of(store: Store, stream: str, after: int = 0) -> AsyncIterator[Document]:
    """All the events under a stream's name whose ids are above `after`."""
    while page := await store.events(after, _EVENT_PAGE, stream):
        for event in page:
            yield event
        after = page[-1]["id"]


async def events_between(
    store: Store, stream: str, start: int, end: int, after: int = 0, alarm: int | None = None
) -> tuple[list[Document], int, set[str]]:
    """The last events in a stretch, the last id read, and the kinds of the events that followed `alarm`.

    A name can be used again, so only the events of one life count: the alarm's, or else the present one.
    """
    found: deque[Document] = deque(maxlen=MOST_EVENTS)
    since: set[str] = set()
    async for event in events_of(store, stream, after):
        after, kind = event["id"], event["kind"]
        if alarm is not None and after > alarm:
            since.add(kind)
        if "deleted" in since:
            break
        if kind == "deleted":
            found.clear()
        elif kind not in OPERATORS_KINDS and start <= event["seq"] <= end:
            found.append(event)
    return [for_the_page(event) for event in found], after, since


def placed(events: list[Document], clock: Clock) -> list[Document]:
    """Add to each event the Unix time `at` which a plot has its sample.

    An operator's action has no sample.
    """
    return [
        event if event["kind"] in OPERATORS_KINDS else event | {"at": clock.time_of(event["seq"])}
        for event in events
    ]


def for_the_page(event: Document) -> Document:
    """Add whether the event has a recording, and the `summary` of any alarm that it raises."""
    kind = ALARM_KINDS.get(event["kind"])
    return event | {"recorded": event["kind"] in RECORDED_EVENTS, "summary": kind and kind.summary(event)}
