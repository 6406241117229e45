"""From a recording's times to sample numbers."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from faultwave.arrays import Bools, Floats, Integers
from faultwave.errors import FaultwaveError

# How far, in steps, a time may lie from its place. That allows for times written with few digits.
_TOLERANCE = 0.26
# This many holes in a row are no holes, but a longer step.
_HOLES = 16


class Clock:
    """Numbers samples from the first row's time on, so that a hole in the times is a jump in seq."""

    def __init__(self, step: float, column: str) -> None:
        self._step, self._column = step, column
        self._origin: float | None = None
        self._last = -1

    def number(self, times: Floats, lines: Sequence[int]) -> Integers:
        self._refuse(~np.isfinite(times), lines, "has no value. Give every row its time in seconds.")
        if self._origin is None:
            self._origin = float(times[0])
        with np.errstate(over="ignore"):
            places = ((times - self._origin) / self._step).clip(-1, 2.0**53)
        self._refuse(places == 2.0**53, lines, "is too far from the first time. Give times in seconds.")
        seqs: Integers = np.rint(places).astype(np.intp)
        strides = np.diff(seqs, prepend=self._last)
        astray = np.abs(places - seqs) > _TOLERANCE
        wrong = astray | (strides < 1) | self._too_sparse(strides)
        if wrong.any():
            row = int(wrong.argmax())
            raise FaultwaveError(f"line {lines[row]}: {self._explain(times, row, strides[row] < 1)}")
        self._last = int(seqs[-1])
        return seqs

    def _too_sparse(self, strides: Integers) -> Bools:
        """Where a long run of holes begins. At the start, a recording with nothing but holes is one too."""
        width = min(_HOLES, len(strides) - 1) if self._last < 0 else _HOLES
        begins = np.zeros(len(strides), dtype=np.bool_)
        if 0 < width <= len(strides):
            begins[: len(strides) - width + 1] = sliding_window_view(strides > 1, width).all(axis=1)
        return begins

    def _explain(self, times: Floats, row: int, early: bool) -> str:
        near = np.diff(times[max(0, row - 1) : row + _HOLES])
        usual = float(np.median(near)) if len(near) else self._step
        found = f"{self._column} = {times[row]:.15g}"
        if usual > 0 and not math.isclose(usual, self._step, rel_tol=1e-5):
            return (
                f"{found}. The rows are {usual:.6g} s apart, but the kernels' step is {self._step:.6g} s. "
                "Design kernels with the recording's step (design.step), or resample it."
            )
        if early:
            return f"{found} is not a step after the row before. Sort the rows by time and remove repeats."
        return (
            f"{found} is not a whole number of steps of {self._step:.6g} s after the first row. Resample it."
        )

    def _refuse(self, wrong: Bools, lines: Sequence[int], reason: str) -> None:
        if wrong.any():
            raise FaultwaveError(f"line {lines[int(wrong.argmax())]}: {self._column} {reason}")
