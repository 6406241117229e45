"""Thresholds that rise by as much as the model's tolerances can put the estimates out just now.

    threshold(t) = threshold + the largest, over the last half window, of  Σₚ |allowance_tapsₚ * samples|

The estimates and the errors come from one filter, whose first outputs are the estimates.
"""

import weakref

import numpy as np

from faultwave.arrays import Floats

_joined: dict[tuple[int, int], Floats] = {}


def joined_taps(taps: Floats, allowance_taps: Floats) -> Floats:
    """(taps, channels, estimates × (1 + tolerances)). It is made once, so that filters share its spectra."""
    key = id(taps), id(allowance_taps)
    if key not in _joined:
        _joined[key] = np.concatenate([taps, allowance_taps.reshape(*taps.shape[:2], -1)], axis=2)
        for each in (taps, allowance_taps):
            weakref.finalize(each, _joined.pop, key, None)
    return _joined[key]


class MovingThresholds:
    """The thresholds of one stream, from its filter's outputs.

    The largest error takes constant time, by van Herk's method: the stream is cut into blocks as long as the
    hold, and any stretch of that length is the end of one block and the beginning of the next.
    """

    def __init__(self, steady: Floats, tolerances: int, hold: int) -> None:
        self._count, self._hold = len(steady), hold
        # Adds up each estimate's errors. A threshold of 0 means no alarm, so it must not rise.
        self._adder = np.vstack([np.zeros((len(steady),) * 2), *[np.diag(steady > 0)] * tolerances])
        self.set_steady(steady)
        self._block = np.empty((hold, len(steady)))  # each sample's steady threshold plus its errors
        self.clear()

    def set_steady(self, steady: Floats) -> None:
        """Set the thresholds to which the errors are added."""
        self._steady_rows = np.tile(steady, (min(self._hold, 256), 1))
        self._columns = [
            (x, np.flatnonzero(column).tolist())
            for x, column in zip(steady.tolist(), self._adder.T, strict=True)
        ]

    def clear(self) -> None:
        """Forget the errors so far."""
        self._filled = 0
        self._since = [0.0] * self._count  # the largest in this block
        self._before = np.zeros_like(self._block)  # the largest in the block before, from each row on

    def push(self, outputs: Floats) -> Floats:
        """The (n, estimates) thresholds for (n, estimates × (1 + tolerances)) outputs."""
        room = self._hold - self._filled
        if len(outputs) > room:
            pieces = np.split(outputs, range(room, len(outputs), self._hold))
            return np.concatenate([self.push(piece) for piece in pieces])
        count, rows = len(outputs), slice(self._filled, self._filled + len(outputs))
        steady = self._steady_rows[:count] if count <= len(self._steady_rows) else self._steady_rows[0]
        levels = np.add(np.abs(outputs).dot(self._adder), steady, self._block[rows])
        thresholds: Floats = np.maximum(levels, self._since)
        np.maximum.accumulate(thresholds, out=thresholds)
        self._since = thresholds[-1].tolist()
        np.maximum(thresholds, self._before[rows], out=thresholds)
        self._filled += count
        if count == room:
            self._next_block()
        return thresholds

    def push_one(self, outputs: list[float]) -> list[float]:
        """`push` for one sample, in plain Python, which is much quicker for so few numbers."""
        row, since, block = self._filled, self._since, self._block
        thresholds: list[float] = self._before[row].tolist()
        for index, (level, columns) in enumerate(self._columns):
            for column in columns:
                level += abs(outputs[column])
            block[row, index] = level
            if level > since[index]:
                since[index] = level
            if since[index] > thresholds[index]:
                thresholds[index] = since[index]
        self._filled = row + 1
        if row + 1 == self._hold:
            self._next_block()
        return thresholds

    def _next_block(self) -> None:
        np.maximum.accumulate(self._block[::-1], out=self._before[::-1])
        self._filled, self._since = 0, [0.0] * self._count
