"""What a monitor needs of an estimator: samples go in, and estimates and thresholds come out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

from faultwave.arrays import Bools, Floats
from faultwave.kernels.kernels import Kernels

# From one flat sample to its flat estimates, and their thresholds if those move.
PushOne: TypeAlias = Callable[[Floats], tuple[Floats, list[float] | None]]
# From estimators of one model and their (streams, n, channels) samples to their (streams, n, estimates)
# estimates, and each one's details if the thresholds move.
PushTogether: TypeAlias = Callable[[Sequence[Any], Floats], tuple[Floats, "list[Details] | None"]]


class Timing(NamedTuple):
    """An estimator's lengths of time, all in samples."""

    warm_up: int  # the first estimate after a start or a gap comes with this many good samples
    settling: int  # an estimate is right this long after a fault has set in
    memory: int  # apart from its snapshot, the estimator depends on no older samples than these


@dataclass(slots=True, eq=False)
class Details:
    """What an estimator whose thresholds move says beside its estimates, with one row for each sample."""

    thresholds: Floats  # (n, estimates)
    # (n, ratios, 3): value, low and high. Where it is None, they follow from the estimates and thresholds.
    ratios: Floats | None = None
    totals: Floats | None = None  # (n, totals); NaN while there is no fault
    # (n, estimates). Where it is None, an estimate exceeds when its size is above its threshold.
    exceeds: Bools | None = None
    # (n, estimates): a fault that was found cannot be ruled out, so its alarm stays although nothing exceeds.
    undisproved: Bools | None = None
    # (n,): the instruments contradict one another in a way that no fault of the plant explains.
    disagreeing: Bools | None = None


class Estimator(Protocol):
    """One method of estimating faults, running on one stream.

    It sees only finite samples within ±`ceilings`, and its results do not depend on how they are cut into
    pushes. To bring it back after a restart, the monitor pushes its `memory` of samples again and then
    restores its snapshot.
    """

    ceilings: Floats  # (channels,)
    # A quicker `push` for one sample, if the estimator has one.
    push_one: PushOne | None
    # A quicker `push` for many streams whose kernels differ only in their thresholds, if it has one.
    push_together: PushTogether | None

    def __init__(self, kernels: Kernels) -> None: ...

    @staticmethod
    def timing(kernels: Kernels) -> Timing: ...

    def push(self, samples: Floats, seq: int) -> tuple[Floats, Details | None]:
        """The (n, estimates) estimates for (n, channels) samples, of which the first has this seq.

        Without details, the thresholds are the kernels' fixed ones.
        """

    def store(self, samples: Floats) -> None:
        """Take in samples while the stream is blind.

        At the next `push`, only the last `warm_up` − 1 of all stored samples can be trusted.
        """

    def retune(self, kernels: Kernels) -> None:
        """Go on with kernels that differ only in their thresholds, their noise and their tolerances."""

    def stagger(self, turn: int) -> None:
        """Do any occasional heavy work at other samples than the estimators with another turn do."""

    def snapshot(self) -> dict[str, Any]:
        """What it remembers apart from its samples, as plain JSON values.

        When a stream gets other kernels, it is carried over if both snapshots have the same `layout`.
        """

    def restore(self, snapshot: dict[str, Any]) -> None: ...
