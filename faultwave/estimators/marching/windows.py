"""The lost flow averaged over several windows, and how far the tolerances can put each average out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from faultwave.arrays import Floats

# The running sums are whole numbers of this share of the rated flow. So they are exact, and do not depend
# on where they began, nor keep a trace of a huge value. They may wrap around, as only differences are used.
_QUANTUM = 2.0**-30
_MOST_QUANTA = 2.0**44


class History:
    """The latest `keep` columns of some series, which begin as zeros."""

    def __init__(self, series: int, keep: int, dtype: DTypeLike = np.float64) -> None:
        self._keep = keep
        self._memory: NDArray[Any] = np.zeros((series, keep + keep // 4 + 16), dtype)
        self._end = keep

    def extend(self, new: NDArray[Any]) -> NDArray[Any]:
        """Add columns, and give them with the `keep` before them. That array is good until the next call."""
        begin, count = self._end - self._keep, new.shape[1]
        if self._end + count <= self._memory.shape[1]:
            self._memory[:, self._end : self._end + count] = new
            self._end += count
            return self._memory[:, begin : self._end]
        joined = np.concatenate([self._memory[:, begin : self._end], new], axis=1)
        self._memory[:, : self._keep], self._end = joined[:, count:], self._keep
        return joined


class Windows:
    """Averages one unbroken stretch of the lost flow. The results for a window that is not yet full are void.

    A window's allowance is the largest, over its last half, of Σ |mean of a variant − mean of the pipe|. A
    window that is short enough to show single wave fronts holds it for the pipe's `transit` instead, from one
    front to the next, since a wrong wave speed shifts the very fronts at which it errs.
    """

    def __init__(
        self, lengths: Sequence[int], variants: int, rated_flow: float, keep: int, transit: int
    ) -> None:
        """`lengths` are in intervals. `lost_since` can look back over `keep`, which is no less than any."""
        self._lengths, self._keep, self._quantum = np.array(lengths)[:, None], keep, rated_flow * _QUANTUM
        self._sums = History(variants, keep + 1, np.int64)
        self._latest = np.zeros((variants, 1), np.int64)
        self._units, self._starts = self._quantum / self._lengths, keep + 1 - self._lengths
        holds = np.where(2 * self._lengths <= transit, transit, self._lengths // 2)
        longest_hold = int(holds.max())
        self._errors = History(len(lengths), longest_hold)
        # (windows, 1, 2): where each hold begins and ends among the errors, for the first new interval.
        self._holds = np.stack([longest_hold - holds, np.full_like(holds, longest_hold + 1)], axis=-1)
        self._windows = np.arange(len(lengths))[:, None]
        self.count = 0  # of the intervals so far

    def push(self, lost: Floats) -> tuple[Floats, Floats]:
        """The means and the allowances, each (windows, n), for (variants, n) lost flows."""
        count = lost.shape[1]
        quanta = np.rint(np.minimum(np.maximum(lost / self._quantum, -_MOST_QUANTA), _MOST_QUANTA)).astype(
            np.int64
        )
        self._latest = sums = self._sums.extend(self._latest[:, -1:] + quanta.cumsum(axis=1))
        rows = np.arange(count)
        within = sums[:, None, -count:] - sums[:, rows + self._starts]
        full = rows + (self.count + 1) >= self._lengths
        errors = self._errors.extend(np.abs(within[1:] - within[0]).sum(axis=0) * self._units * full)
        self.count += count
        # `reduceat` takes the maximum from each even entry of `bounds` to before the next one.
        bounds = ((rows + errors.shape[1] * self._windows)[..., None] + self._holds).ravel()[:-1]
        allowances = np.maximum.reduceat(errors.ravel(), bounds)[::2].reshape(-1, count)
        return within[0] * self._units, allowances

    def lost_since(self, ago: int, count: int) -> Floats:
        """The lost flow summed over the last 0 to `count` intervals, as it was `ago` intervals ago."""
        end = self._latest.shape[1] - ago
        sums = self._latest[0, end - 1 - count : end][::-1]
        return np.asarray((sums[:1] - sums) * self._quantum)
