"""The sliding-window FIR filter, by partitioned convolution with no added delay.

The first taps, the head, are applied directly. The rest are cut into stages of growing length. A stage whose
taps begin at lag B needs no sample newer than B, so one FFT gives its share of the next B estimates ahead of
time. Those shares are only a cache: the filter's whole state is its last window of samples.
"""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import dgemv

from faultwave.arrays import Floats
from faultwave.estimators.fir.convolution import Convolver, DelayLine, block_spectra

_HEAD = 256
_GROWTH = 10
_TURN = 32  # samples between the FFTs of two filters whose turns differ by one
# Neighbouring samples share nearly all of their heads, so this many are filtered from one copy.
_GROUP = 4
# Many streams at once need no such copy, and their product is quickest with groups of this many.
_WIDE_GROUP = 16
# OpenBLAS gives a matrix product one thread for each 2¹⁸ multiplications, so up to this it starts none.
_UNTHREADED = 2**19 - 2**14
_NOTHING: Floats = np.empty(0)


@dataclass(frozen=True)
class _Stage:
    """A stretch of the taps that is applied by FFT."""

    lag: int  # of its first tap; a multiple of the lag of the stage before
    convolver: Convolver


class _Plan:
    """All that depends on the taps alone, shared between their filters."""

    def __init__(self, taps: Floats) -> None:
        length, channels, estimates = taps.shape
        self.head_length = length if length <= 2 * _HEAD else _HEAD
        # (head × channels, estimates), oldest sample first, as the history lies in memory
        self.head = np.array(taps[: self.head_length][::-1].reshape(-1, estimates), order="F")
        self._channels = channels
        self.group_head = self._shifted_heads(_GROUP)
        self.rows_at_once = max(1, _UNTHREADED // self.head.size)
        self.stages: list[_Stage] = []  # longest first
        lag = self.head_length
        while lag < length:
            end = length if length <= 2 * _GROWTH * lag else _GROWTH * lag
            self.stages.insert(0, _Stage(lag, Convolver(taps[lag:end])))
            lag = end
        # The shortest stage runs most often, so it alone is worth the memory of a delay line.
        nearest = self.stages[-1].convolver.length if self.stages else 0
        self.blocks = block_spectra(taps[_HEAD : _HEAD + nearest], _HEAD) if nearest else None
        self.whole = Convolver(taps)
        # From this many samples on, one FFT over all the taps is cheaper than the stages.
        self.bulk = max(1024, length // 8)
        self.bulk_sizes = (2 * self.bulk, max(4 * self.bulk, length), max(8 * self.bulk, 4 * length))
        # Below these, no sum can overflow.
        self.ceilings: Floats = 1e307 / channels / np.maximum(np.abs(taps).sum(axis=0).max(axis=1), 1.0)

    def apply_head(self, windows: Floats) -> Floats:
        """The head's (streams, n, estimates) share, for (streams, head − 1 + n, channels) samples."""
        streams, count = len(windows), windows.shape[1] + 1 - self.head_length
        out = np.empty((streams, count, self.head.shape[1]))
        for first in range(0, count, _WIDE_GROUP):
            rows = windows[:, first : first + _WIDE_GROUP + self.head_length - 1].reshape(streams, -1)
            share = out[:, first : first + _WIDE_GROUP].reshape(streams, -1)
            np.matmul(rows, self._wide_head[: rows.shape[1], : share.shape[1]], out=share)
        return out

    @cached_property
    def _wide_head(self) -> Floats:
        return self._shifted_heads(_WIDE_GROUP)

    def _shifted_heads(self, group: int) -> Floats:
        """((head + group − 1) × channels, group × estimates): the head, shifted for each of a group."""
        shifts = [
            ((row * self._channels, (group - 1 - row) * self._channels), (0, 0)) for row in range(group)
        ]
        return np.ascontiguousarray(np.hstack([np.pad(self.head, shift) for shift in shifts]))


_plans: dict[int, _Plan] = {}


def _plan_for(taps: Floats) -> _Plan:
    key = id(taps)
    if key not in _plans:
        _plans[key] = _Plan(taps)
        weakref.finalize(taps, _plans.pop, key, None)
    return _plans[key]


class Filter:
    """Filters one stream: estimate[n] = Σₖ (sample[n − k] − offsets) · taps[k] − bias.

    The samples must be finite and within `ceilings`. Filters of the same array of taps share its spectra.
    """

    def __init__(self, taps: Floats, offsets: Floats, bias: Floats) -> None:
        self._plan = plan = _plan_for(taps)
        self._offsets, self._bias = offsets, bias
        length, channels, _ = taps.shape
        self._past = length - 1
        # Samples less their offsets, up to _end. The spare room makes moving them back rare.
        # A group that is not full reads on past _end, where finite values meet taps of zero.
        memory = np.zeros((self._past + 2 * plan.bulk + _GROUP, channels))
        self._history, self._end = memory[:-_GROUP], self._past
        self._heads = sliding_window_view(memory.reshape(-1), len(plan.head))[::channels]
        self._groups = sliding_window_view(memory.reshape(-1), len(plan.group_head))[::channels]
        self._line = (
            None if plan.blocks is None else DelayLine(plan.blocks, plan.stages[-1].convolver.harmless)
        )
        self._has_offsets = bool(self._offsets.any())
        # (coming samples, estimates): each stage's share, the first less the bias; and their sum
        self._shares = [_NOTHING] * len(plan.stages)
        self._ahead = _NOTHING
        self._used = self._known = 0  # rows of `_ahead`
        self._turn = self._cut = 0

    def stagger(self, turn: int) -> None:
        """Move the FFTs to other samples than those of filters with another turn."""
        self._turn = turn
        self._forget_shares()

    @property
    def ceilings(self) -> Floats:
        return self._plan.ceilings

    def store(self, samples: Floats) -> None:
        """Take in samples whose estimates are not wanted."""
        samples = samples[max(0, len(samples) - self._past) :]
        count = len(samples)
        if self._end + count > len(self._history):
            self._keep(self._past - count)
        np.subtract(samples, self._offsets, out=self._history[self._end : self._end + count])
        self._end += count
        self._forget_shares()

    def push(self, samples: Floats) -> Floats:
        """The (n, estimates) estimates for (n, channels) samples."""
        count = len(samples)
        if count >= self._plan.bulk:
            return self._push_bulk(samples)
        pieces: list[Floats] = []
        while True:
            if self._used == self._known:
                self._look_ahead()
            most = min(self._known - self._used, self._plan.rows_at_once)
            if len(samples) <= most:
                last = self._push_direct(samples)
                return np.concatenate([*pieces, last]) if pieces else last
            pieces.append(self._push_direct(samples[:most]))
            samples = samples[most:]

    def push_one(self, sample: Floats) -> Floats:
        """`push` for one flat sample, with as few calls into NumPy as can be."""
        if self._used == self._known:
            self._look_ahead()
        plan, used, begin = self._plan, self._used, self._end
        self._history[begin] = sample - self._offsets if self._has_offsets else sample
        self._end, self._used = begin + 1, used + 1
        window = self._heads[begin + 1 - plan.head_length]
        # headᵀ · window + ahead. Naming the last argument, `trans`, would cost more than is saved.
        return dgemv(1.0, plan.head, window, 1.0, self._ahead[used], 0, 1, 0, 1, 1)

    @staticmethod
    def push_together(filters: Sequence["Filter"], samples: Floats) -> Floats:
        """`push` for filters of the same taps and offsets, whose samples are (streams, n, channels)."""
        first, (streams, _, channels) = filters[0], samples.shape
        plan, past = first._plan, first._plan.head_length - 1
        blocks = list(samples - first._offsets if first._has_offsets else samples)
        pieces: list[Floats] = []
        for each, block in zip(filters, blocks, strict=True):
            pieces += each._history[each._end - past : each._end], block
        out = plan.apply_head(np.concatenate(pieces).reshape(streams, -1, channels))

        # Each filter takes in as many samples as it has looked ahead for. Those with some left look further.
        ahead = np.empty_like(out)
        waiting = list(zip(filters, blocks, ahead, strict=True))
        while waiting := [
            (each, block[taken:], rows[taken:])
            for each, block, rows in waiting
            if (taken := each._take(block, rows)) < len(block)
        ]:
            Filter._look_ahead_together([each for each, _, _ in waiting])
        out += ahead
        return out

    def _take(self, samples: Floats, ahead: Floats) -> int:
        """Take in samples less their offsets, as far as their rows of `ahead` can be filled.

        Says how many.
        """
        used, begin, count = self._used, self._end, len(samples)
        if used + count > self._known:
            if not (count := self._known - used):
                return 0
            samples, ahead = samples[:count], ahead[:count]
        self._used, self._end = used + count, begin + count
        self._history[begin : begin + count] = samples
        ahead[...] = self._ahead[used : used + count]
        return count

    def _push_direct(self, samples: Floats) -> Floats:
        count, begin = len(samples), self._end
        self._end = end = begin + count
        self._history[begin:end] = samples - self._offsets if self._has_offsets else samples
        plan = self._plan
        first = begin + 1 - plan.head_length
        groups = self._groups[first : first + count : _GROUP]
        out: Floats = groups.dot(plan.group_head).reshape(-1, len(self._bias))[:count]
        out += self._ahead[self._used : self._used + count]
        self._used += count
        return out

    def _look_ahead(self) -> None:
        self._renew_shares(self._line.advance(self._so_far()) if self._line else None)

    @staticmethod
    def _look_ahead_together(filters: Sequence["Filter"]) -> None:
        lines = [each._line for each in filters if each._line]
        shares: Sequence[Floats | None] = [None] * len(filters)
        if lines:
            shares = DelayLine.advance_together(lines, [each._so_far() for each in filters])
        for each, share in zip(filters, shares, strict=True):
            each._renew_shares(share)

    def _so_far(self) -> Floats:
        return self._history[: self._end]

    def _renew_shares(self, nearest: Floats | None) -> None:
        """Find all but the head's share of the next estimates, and make room for their samples.

        `nearest` is the share of the shortest stage, if the delay line could give it.
        """
        plan = self._plan
        count = plan.head_length if plan.stages else plan.bulk
        if self._end + count > len(self._history):
            self._keep(self._past)
        if not plan.stages:
            self._ahead = np.broadcast_to(-self._bias, (count, len(self._bias)))
        for index, stage in enumerate(plan.stages):
            if not len(self._shares[index]):
                share = nearest if nearest is not None and stage is plan.stages[-1] else self._share(stage)
                # Using only a part of a share, once, moves all later FFTs of its stage.
                share = share[: stage.lag - self._cut % stage.lag]
                self._shares[index] = share if index else np.subtract(share, self._bias, order="C")
        if self._shares:
            count = len(self._shares[-1])
            self._ahead = reduce(np.add, [share[:count] for share in self._shares])
            self._shares = [share[count:] for share in self._shares]
        if self._cut and self._line:
            self._line.clear()
        self._used, self._known, self._cut = 0, count, 0

    def _forget_shares(self) -> None:
        self._shares = [_NOTHING] * len(self._shares)
        self._used, self._known, self._cut = 0, 0, _TURN * self._turn
        if self._line:
            self._line.clear()

    def _share(self, stage: _Stage) -> Floats:
        reach = stage.lag + stage.convolver.length - 1
        return stage.convolver(self._history[self._end - reach : self._end], stage.lag)

    def _push_bulk(self, samples: Floats) -> Floats:
        sizes = self._plan.bulk_sizes
        out = np.empty((len(samples), len(self._bias)))
        for first in range(0, len(samples), sizes[-1]):
            piece = samples[first : first + sizes[-1]]
            # Channels first, which is how the FFT wants them.
            signals = np.empty((len(self._offsets), self._past + len(piece)))
            signals[:, : self._past] = self._history[self._end - self._past : self._end].T
            np.subtract(piece.T, self._offsets[:, None], out=signals[:, self._past :])
            filtered = self._plan.whole(signals.T, next(size for size in sizes if size >= len(piece)))
            np.subtract(filtered, self._bias, out=out[first : first + len(piece)])
            self.store(piece)
        return out

    def _keep(self, count: int) -> None:
        self._history[:count] = self._history[self._end - count : self._end]
        self._end = count
