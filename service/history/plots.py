"""What a plot is made of: the envelope of some signals, what they are, and the events among them."""

import math
from collections import deque
from dataclasses import asdict

import numpy as np

from faultwave import Kernels, Result
from faultwave.arrays import Floats
from service.protocol.alarm_kinds import ALARM_KINDS, RECORDED_EVENTS
from service.storage.interface import Document, Store

BUCKETS = 600  # across a plot
_SPANS = (30, 120, 600, 3600, 6 * 3600, 86400)  # seconds
_MOST_SAMPLES = 1_500_000  # in a span
_MOST_EVENTS = 200
_EVENT_PAGE = 500
_OPERATORS_KINDS = frozenset({"acknowledged", "shelved", "unshelved"})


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
    """The lengths of time that are worth plotting at this step, and cheap enough."""
    fitting = [float(span) for span in _SPANS if 20 <= span / kernels.step <= _MOST_SAMPLES]
    return fitting or [BUCKETS * kernels.step]


def usual_span(kernels: Kernels) -> float:
    """The span that a plot opens with: long enough to show a fault from its onset to its isolation."""
    choices = spans(kernels)
    return next((span for span in choices if span >= kernels.window + kernels.dwell), choices[-1])


def signals(kernels: Kernels) -> Document:
    """The names, units and thresholds that label a plot."""
    moving = {"thresholds_move": True, "totals": [asdict(each) for each in kernels.totals]}
    return {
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
        "channels": [{"name": each.name, "unit": each.unit} for each in kernels.channels],
        "ratios": [
            {key: getattr(each, key) for key in ("name", "denominator", "unit", "description", "limits")}
            for each in kernels.ratios
        ],
    }


async def events_between(
    store: Store, stream: str, start: int, end: int, after: int = 0, alarm: int | None = None
) -> tuple[list[Document], int, set[str]]:
    """The last events in a stretch, the last id read, and the kinds of the events that followed `alarm`.

    A name can be used again, so only the events of one life count: the alarm's, or else the present one.
    """
    found: deque[Document] = deque(maxlen=_MOST_EVENTS)
    since: set[str] = set()
    while page := await store.events(after, _EVENT_PAGE, stream):
        for event in page:
            after, kind = event["id"], event["kind"]
            if alarm is not None and after > alarm:
                since.add(kind)
            if "deleted" in since:
                return list(found), after, since
            if kind == "deleted":
                found.clear()
            elif kind not in _OPERATORS_KINDS and start <= event["seq"] <= end:
                found.append(_for_the_page(event))
    return list(found), after, since


def _for_the_page(event: Document) -> Document:
    """Add whether the event has a recording, and the `summary` of any alarm that it raises."""
    kind = ALARM_KINDS.get(event["kind"])
    return event | {"recorded": event["kind"] in RECORDED_EVENTS, "summary": kind and kind.summary(event)}
