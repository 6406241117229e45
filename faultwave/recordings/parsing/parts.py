"""What a stretch of a table holds, once its cells have been read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from faultwave.arrays import Bools, Floats, Integers


class Readings(NamedTuple):
    """Single values that each have their own time. All are (n,)."""

    channels: Integers
    times: Floats
    values: Floats  # NaN for a bad one

    def at(self, which: slice | Bools | Integers) -> "Readings":
        return Readings(self.channels[which], self.times[which], self.values[which])

    def backwards(self) -> "Readings":
        return self.at(slice(None, None, -1))


class WideRows(NamedTuple):
    """Rows with a cell for each channel."""

    lines: Sequence[int]
    times: Floats  # (n,); empty if the table has none
    values: Floats  # (n, channels)
    empty: Bools  # (n, channels): where there is no reading, not even a bad one

    def at(self, which: slice) -> "WideRows":
        return WideRows(self.lines[which], self.times[which], self.values[which], self.empty[which])

    def backwards(self) -> "WideRows":
        return self.at(slice(None, None, -1))

    def readings(self) -> Readings:
        rows, channels = np.nonzero(~self.empty)
        return Readings(channels, self.times[rows], self.values[rows, channels])

    def is_sparse(self) -> bool:
        """Whether empty cells are the way in which some channel is stored, and not its failures.

        That is so if a fifth of its readings, and at least three, have an empty cell below them.
        """
        stops = (~self.empty[:-1] & self.empty[1:]).sum(axis=0)
        return bool(((stops >= 3) & (5 * stops >= (~self.empty).sum(axis=0))).any())
