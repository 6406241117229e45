"""What a stream knows of its readings: the aligner, and counts of what was taken and refused."""

import base64
import time
import zlib
from collections import Counter

import numpy as np
from pydantic import BaseModel, Field

from faultwave import Kernels
from faultwave.arrays import Bools, Floats, Integers
from faultwave.readings.aligner import Aligner, Rows
from faultwave.readings.quality import Quality
from service.limits import READINGS_KEPT
from service.protocol.readings import CAUSES, Cause, ReadingProblem, Readings, Receipt
from service.storage.interface import Document
from service.streams.checkpoint import Dating, channel_keys
from service.timestamps import timestamp

_DAY = 86_400.0  # seconds
_PROBLEMS_KEPT = 5
_EXPLANATIONS: dict[Cause, str] = {
    "late": "Their rows had been made. Unless they were sent again, raise the stream's wait or check the "
    "source's clock. If the stream's own clock is wrong, DELETE its /readings.",
    "repeated": "The tag already has a reading at that time.",
    "ahead": "Their times are far ahead of the other tags or of today, and count only if most tags follow. "
    "Check the source's clock, and that times are in seconds.",
    "crowded": f"A stream keeps {READINGS_KEPT:,} readings for rows to come, so this tag's were thinned "
    "out. Lower the stream's wait, or see that most of its tags report.",
}


class TagStatus(BaseModel):
    """A channel's newest reading."""

    value: float | None = Field(description="Null if its quality was bad.")
    time: str
    age: float = Field(description="Seconds from its time to the service's.")
    rate: float | None = Field(description="Readings in a second of their own time.")


class DatedProblem(ReadingProblem):
    """A problem of one body, and when that came."""

    time: str


class ReadingsStatus(BaseModel):
    """What has become of a stream's readings."""

    accepted: int
    refused: dict[Cause, int]
    problems: list[DatedProblem] = Field(description="The latest few, newest first.")
    waiting: int = Field(description="Readings that are kept for rows to come.")
    clock: str | None = Field(description="The time that the readings have reached.")
    tags: dict[str, TagStatus | None] = Field(description="By channel; null for one without a reading.")


class Feed:
    """Turns the readings of one stream into rows. All that it knows goes into the stream's checkpoint.

    It has an aligner from the first well-formed reading on, and the stream then takes no rows.
    """

    def __init__(self, kernels: Kernels, saved: Document | None) -> None:
        """`saved` may come from other kernels. A channel keeps its readings if its name and unit stay."""
        self._kernels, self._saved = kernels, saved
        self._keys = dict(zip(kernels.channel_names, channel_keys(kernels), strict=True))
        self._aligner: Aligner | None = None
        self._last_body: tuple[float, bool] | None = None  # when it came, and whether any of it was taken
        saved = saved or {}
        self._counts = Counter[str](saved.get("counts", {}))
        self._problems: list[Document] = saved.get("problems", [])
        self._zero_is_bad = set[str](saved.get("zero_is_bad", ()))
        self._since: int = saved.get("since", 0)  # the seq of the aligner's first row
        if state := saved.get("aligner"):
            tags = {
                name: _unpacked(state["tags"][key])
                for name, key in self._keys.items()
                if key in state["tags"]
            }
            self._aligner = Aligner(kernels.channels, kernels.step, 0.0)
            self._aligner.restore(state | {"tags": tags})

    @property
    def started(self) -> bool:
        return self._aligner is not None

    @property
    def dating(self) -> Dating | None:
        """How its rows are dated, once there are any."""
        origin = self._aligner.origin if self._aligner else None
        return None if origin is None else Dating(self._since, origin)

    @property
    def interval(self) -> float | None:
        """The usual seconds between the readings of its fastest tag, if it has started."""
        return self._aligner.shortest_interval if self._aligner else None

    def start(self, seq: int) -> None:
        """Make rows from this seq on."""
        self._aligner = Aligner(self._kernels.channels, self._kernels.step, 0.0, seq)
        self._since, self._saved = seq, None

    def forget(self) -> None:
        """Drop the clock and the readings that wait. The counts go on."""
        self._aligner, self._zero_is_bad, self._saved = None, set(), None

    def add(self, readings: Readings, wait: float) -> Receipt:
        """Take in a body. Call `take` until it gives no rows, and then `settle` with this receipt."""
        receipt, names = readings.receipt.model_copy(deep=True), self._kernels.channel_names
        self._saved = None
        if not self._aligner:
            return receipt
        # The model may have changed since the body was read.
        places = np.array([names.index(name) if name in names else -1 for name in readings.names], np.intp)
        channels = places[readings.channels]
        if gone := int(np.count_nonzero(channels < 0)):
            receipt.refuse("unknown_tag", None, "The stream's model has just lost their channel.", gone)
        values = np.where(self._bad(channels, readings.qualities), np.nan, readings.values)
        self._aligner.wait = wait
        refused = self._aligner.add(channels, readings.times, values, ceiling=time.time() + _DAY)
        self._report(receipt, "late", refused.late)
        self._report(receipt, "repeated", refused.repeated)
        self._report(receipt, "ahead", refused.ahead)
        unused = int((refused.late + refused.repeated + refused.ahead).sum())
        receipt.accepted = max(0, len(channels) - gone - unused)
        return receipt

    def take(self, most: int, wait: float) -> list[Rows]:
        """The next rows that are due, up to this many in all."""
        taken: list[Rows] = []
        if aligner := self._aligner:
            aligner.wait, self._saved = wait, None
            while rows := aligner.take(most):
                taken.append(rows)
                if rows.seq + len(rows.samples) == aligner.next_seq:
                    break
        return taken

    def skip_due(self) -> int:
        """Make a gap of the rows that are due, and give their number."""
        self._saved = None
        return self._aligner.skip_due() if self._aligner else 0

    def settle(self, receipt: Receipt) -> None:
        """Keep the waiting readings within their limit, and count what became of a body."""
        if self._aligner:
            self._report(receipt, "crowded", self._aligner.thin_out(READINGS_KEPT))
        self._counts.update(
            {str(cause): count for cause, count in receipt.refused.items()}, accepted=receipt.accepted
        )
        new = [each.model_dump() | {"time": timestamp(time.time())} for each in receipt.problems]
        named = {(each["cause"], each["tag"]) for each in new}
        older = [each for each in self._problems if (each["cause"], each["tag"]) not in named]
        self._problems, self._saved = (new + older)[:_PROBLEMS_KEPT], None
        if receipt.accepted or receipt.refused:
            self._last_body = time.monotonic(), bool(receipt.accepted)

    def hindrance(self, since: float) -> str | None:
        """Why there are no rows, if readings have come after this monotonic time."""
        if not self._last_body or self._last_body[0] < since:
            return None
        return "readings make no rows" if self._last_body[1] else "readings refused"

    def saved(self) -> Document | None:
        """What the checkpoint keeps, which is nothing for a stream that never had a reading."""
        if self._saved is None and (self._aligner or self._counts):
            self._saved = {"counts": dict(self._counts), "problems": self._problems}
            if self._aligner:
                state = self._aligner.snapshot()
                state["tags"] = {self._keys[name]: _packed(tag) for name, tag in state["tags"].items()}
                self._saved |= {
                    "aligner": state,
                    "since": self._since,
                    "zero_is_bad": sorted(self._zero_is_bad),
                }
        return self._saved

    def status(self) -> ReadingsStatus | None:
        aligner, now = self._aligner, time.time()
        if not (aligner or self._counts):
            return None
        tags: dict[str, TagStatus | None] = dict.fromkeys(self._keys)
        for name, (seconds, value, rate) in (aligner.newest() if aligner else {}).items():
            known = None if np.isnan(value) else value
            tags[name] = TagStatus(value=known, time=timestamp(seconds), age=now - seconds, rate=rate)
        return ReadingsStatus(
            accepted=self._counts["accepted"],
            refused={cause: self._counts[cause] for cause in CAUSES},
            problems=[DatedProblem(**each) for each in self._problems],
            waiting=aligner.waiting if aligner else 0,
            clock=timestamp(aligner.clock) if aligner and aligner.clock >= 0 else None,
            tags=tags,
        )

    def _bad(self, channels: Integers, qualities: Integers) -> Bools:
        """Which readings have a bad quality. What 0 means depends on the other codes of its tag."""
        names = self._kernels.channel_names
        coded = np.unique(channels[(qualities == Quality.GOOD_UNLIKE_ZERO.value) & (channels >= 0)])
        self._zero_is_bad.update(names[index] for index in coded.tolist())
        zero_is_bad = np.array([name in self._zero_is_bad for name in names])[channels]
        bad: Bools = (qualities == Quality.BAD.value) | ((qualities == Quality.ZERO.value) & zero_is_bad)
        return bad

    def _report(self, receipt: Receipt, cause: Cause, counts: Integers) -> None:
        for name, count in zip(self._keys, counts.tolist(), strict=True):
            if count:
                receipt.refuse(cause, name, _EXPLANATIONS[cause], count)


def _packed(tag: Document) -> Document:
    """A tag's snapshot with its readings as one text. Like bytes stand together, which packs much better."""
    numbers = np.array([*tag["times"], *tag["values"]], "<f8")
    content = zlib.compress(numbers.view(np.uint8).reshape(-1, 8).T.tobytes(), 1)
    rest = {key: value for key, value in tag.items() if key not in ("times", "values")}
    return rest | {"readings": base64.b64encode(content).decode()}


def _unpacked(tag: Document) -> Document:
    content = np.frombuffer(zlib.decompress(base64.b64decode(tag["readings"])), np.uint8)
    numbers: Floats = np.frombuffer(content.reshape(8, -1).T.tobytes(), "<f8").reshape(2, -1)
    return tag | {"times": numbers[0], "values": numbers[1]}
