"""The recent peak of each estimate, from a few numbers of state."""

from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Floats


@dataclass
class Peaks:
    """The largest size in the present span of samples and the whole span before it.

    Spans are counted from the stream's first estimate, so they do not depend on how it is cut.
    """

    span: int
    before: Floats  # (estimates,)
    present: Floats  # (estimates,)
    filled: int = 0  # samples of the present span so far

    def note(self, sizes: Floats) -> None:
        """Take in (n, estimates) sizes."""
        count = len(sizes)
        if self.filled + count >= self.span:
            self.follow(sizes)
        else:
            np.maximum(self.present, np.asfortranarray(sizes).max(axis=0), out=self.present)
            self.filled += count

    def follow(self, sizes: Floats) -> Floats:
        """Take in (n, estimates) sizes, and give the recent peak at each."""
        if self.filled + len(sizes) < self.span:
            running = np.maximum(np.maximum.accumulate(sizes), self.present)
            self.present, self.filled = running[-1].copy(), self.filled + len(sizes)
            return np.maximum(running, self.before)
        pieces = []
        while len(sizes):
            width = min(len(sizes), self.span - self.filled)
            count = len(sizes) // width if width == self.span else 1
            spans = sizes[: count * width].reshape(count, width, -1)
            running = np.maximum(np.maximum.accumulate(spans, axis=1), self.present)
            tops = np.concatenate((self.before[None], running[:, -1]))
            pieces.append(np.maximum(running, tops[:-1, None]).reshape(count * width, -1))
            self.filled = (self.filled + width) % self.span
            if self.filled:
                self.present = tops[-1].copy()
            else:
                self.before, self.present = tops[-1].copy(), np.zeros_like(self.present)
            sizes = sizes[count * width :]
        return np.concatenate(pieces)
