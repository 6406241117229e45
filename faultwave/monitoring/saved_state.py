"""The state that a monitor saves, so that another can go on as if nothing had happened.

The samples are stored anyway, so the state does not repeat them. It has three snapshots of the monitor.
Replaying the stored samples from `anchor` to `latest` refills the estimator's memory, `latest` then gives the
verdicts, and the samples after it are replayed too. A few samples before the anchor show which channels were
noisy, and which waves were under way. `candidate` will be the next anchor.

Mostly there is a quicker way. If the thresholds are fixed and the window before `latest` held only good
values, that window alone is the estimator's memory, as it was stored.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

from faultwave.arrays import Floats
from faultwave.estimators.registry import timing_of
from faultwave.events import Event, event
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.handover import carry_over
from faultwave.monitoring.judging.verdicts import Verdict
from faultwave.monitoring.monitor import Monitor, fill_window, turn_of
from faultwave.monitoring.result import Result
from faultwave.monitoring.screening.frozen import RECENT
from faultwave.monitoring.snapshots import Snapshot, read_screen

_FEWEST_BETWEEN_ANCHORS = 256  # samples
# From this many on, monitors that run in step put their snapshots off by turns, or one commit would take all.
_FEWEST_STAGGERED = 4096
_SNAPSHOTS_A_WINDOW = 4  # for a quick recovery
_FEWEST_BETWEEN_SNAPSHOTS = 2048  # samples. So few are soon replayed

# Hashing the taps takes a millisecond or more, and many streams share their kernels.
_fingerprints: WeakKeyDictionary[Kernels, str] = WeakKeyDictionary()


@dataclass(frozen=True)
class SavedState:
    """A monitor's state. To store it, keep `as_json()` as it is, and the samples from `first_needed` on.

    To go on from it, take the monitor that `rewind` gives. For each of the `stops`, push the stored samples
    before it and call `restore`. Then push the rest.
    """

    _anchor: Snapshot
    _candidate: Snapshot
    _latest: Snapshot

    @staticmethod
    def of_new(monitor: Monitor) -> SavedState:
        """The state of a monitor that has not had a sample yet."""
        snapshot = monitor.snapshot()
        return SavedState(_as_anchor(snapshot), _as_anchor(snapshot), snapshot)

    @staticmethod
    def from_json(value: dict[str, Any]) -> SavedState:
        return SavedState(value["anchor"], value["candidate"], value["latest"])

    def as_json(self) -> dict[str, Any]:
        return {"anchor": self._anchor, "candidate": self._candidate, "latest": self._latest}

    @property
    def first_needed(self) -> int:
        """The seq of the oldest sample that it takes to go on from this state."""
        return max(0, int(self._anchor["seq"] - self._anchor["screen"].get("memory", RECENT)))

    @property
    def stops(self) -> list[int]:
        """The seqs at which `restore` is due."""
        return sorted({self._anchor["seq"], self._latest["seq"]})

    @property
    def verdicts(self) -> dict[str, Verdict]:
        return {name: track["verdict"] for name, track in self._latest["judge"]["tracks"].items()}

    @property
    def disagreeing(self) -> bool:
        return bool(self._latest.get("disagreeing"))

    def updated(self, monitor: Monitor, eventful: bool, quick_recovery: bool = False) -> SavedState:
        """The state of the same monitor, later. `eventful` says that it has had events since this one, or
        that `allow_for` was news.

        Snapshots take time, so a quiet monitor has one only as often as its memory is renewed. For a
        `quick_recovery` it has them more often, which leaves less to replay after its `good_window`.
        """
        between = max(timing_of(monitor.kernels).memory, _FEWEST_BETWEEN_ANCHORS)
        if between >= _FEWEST_STAGGERED:
            between += turn_of(monitor) % (between // 16)
        if monitor.next_seq - self._candidate["seq"] >= between:
            snapshot = monitor.snapshot()
            return SavedState(self._candidate, _as_anchor(snapshot), snapshot)
        if eventful or any(verdict != "normal" for verdict in monitor.verdicts.values()):
            return replace(self, _latest=monitor.snapshot())
        if quick_recovery and monitor.next_seq - self._latest["seq"] >= _snapshot_interval(monitor.kernels):
            return replace(self, _latest=monitor.snapshot())
        return self

    def good_window(self, kernels: Kernels) -> range | None:
        """The seqs of the samples that `resume` needs. None if the monitor must be rewound instead."""
        screen, end = read_screen(self._latest["screen"]), self._latest["seq"]
        start = end - timing_of(kernels).memory
        if kernels.thresholds_move or screen.cause or screen.good_at >= end or end - start < RECENT:
            return None
        return range(start, end)

    def resume(self, kernels: Kernels, window: Floats, estimate_last: bool) -> tuple[Monitor, Result | None]:
        """The monitor at the end of the `good_window`, from its (n, channels) samples.

        Also gives the result of the last of them, if that is asked for.
        """
        monitor = Monitor(kernels, start=self._latest["seq"] - len(window))
        monitor.allow_for(self.slowness(kernels))
        last = fill_window(monitor, window, estimate_last)
        monitor.restore(self._latest)
        return monitor, last

    def rewind(self, kernels: Kernels) -> Monitor:
        """A monitor of the same kernels that expects the sample `first_needed`."""
        monitor = Monitor(kernels, start=self.first_needed)
        monitor.allow_for(self.slowness(kernels))
        return monitor

    def slowness(self, kernels: Kernels) -> list[float]:
        """How many steps apart each channel's readings were. For other channels it is not known."""
        saved: list[float] = self._latest.get("slowness", [])
        return saved if len(saved) == len(kernels.channels) else [1.0] * len(kernels.channels)

    def restore(self, monitor: Monitor) -> None:
        """Give a rewound monitor that has reached one of the `stops` what it knew then."""
        monitor.restore(self._latest if monitor.next_seq == self._latest["seq"] else self._anchor)

    def hand_over(
        self, monitor: Monitor, start: SavedState, comparable: Collection[str]
    ) -> tuple[SavedState, list[Event]]:
        """Carry the verdicts over to a monitor of other kernels. Gives its state, and the change's events.

        That monitor had the state `start` when it was new, and has caught up with the stream since.
        `comparable` names the estimates for which what exceeded before would exceed now too.
        """
        snapshot = monitor.snapshot()
        news = carry_over(self._latest, snapshot, monitor.kernels, comparable)
        monitor.restore(snapshot)
        events = [event(kind, monitor.next_seq, monitor.kernels.step, **details) for kind, details in news]
        return SavedState(start._anchor, _as_anchor(snapshot), snapshot), events


def _snapshot_interval(kernels: Kernels) -> int:
    """The samples after which a quiet monitor has its next snapshot, if it is to be recovered quickly."""
    memory = timing_of(kernels).memory
    if kernels.thresholds_move:
        return max(memory, _FEWEST_BETWEEN_ANCHORS)  # it has no `good_window`, so more would not help
    return max(math.ceil(memory / _SNAPSHOTS_A_WINDOW), _FEWEST_BETWEEN_SNAPSHOTS)


def warm_monitor_start(kernels: Kernels, seq: int) -> int:
    """Where a new monitor must start, for its estimates from `seq` on to be those of one that always ran.

    The estimator's memory counts twice: the first gives values to bridge from, and the estimates' peaks.
    """
    return max(0, seq - 2 * timing_of(kernels).memory - kernels.bridge)


def verdict_memory(kernels: Kernels) -> int:
    """The samples that a verdict can depend on: the estimator's, the dwell, and two spans of peaks."""
    timing = timing_of(kernels)
    hold = max(timing.settling * kernels.step, *(each.period / 2 for each in kernels.estimates))
    return timing.memory + math.ceil(min((kernels.dwell + 2 * hold) / kernels.step, 2**53)) + 2


def fingerprint(kernels: Kernels) -> str:
    """A digest of all that a state depends on, apart from the thresholds."""
    if kernels not in _fingerprints:
        _fingerprints[kernels] = _digest(kernels)
    return _fingerprints[kernels]


def _digest(kernels: Kernels) -> str:
    rules: list[list[Any]] = [
        [(each.name, each.unit, each.range, each.jump) for each in kernels.channels],
        [(each.name, each.alarm, each.period) for each in kernels.estimates],
        [kernels.step, kernels.dwell, kernels.rise, kernels.bridge],
    ]
    if any(each.frozen is not None for each in kernels.channels):
        rules.append([each.frozen for each in kernels.channels])
    if kernels.marching:
        rules.append([asdict(kernels.marching)])
    digest = hashlib.sha256(json.dumps(rules, default=float).encode())
    for array in (kernels.taps, kernels.offsets, kernels.bias, kernels.crosstalk, kernels.allowance_taps):
        if array is not None:
            digest.update(array.astype("<f8", copy=False).tobytes())
    return digest.hexdigest()[:32]


def _as_anchor(snapshot: Snapshot) -> Snapshot:
    """A replay only has to bridge the same values again, so an anchor needs no verdicts."""
    return {"seq": snapshot["seq"], "screen": snapshot["screen"]}
