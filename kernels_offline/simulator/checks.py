"""What a run is watched for: overflow is an error, and what would make a replay misleading is a warning."""

import math
import warnings

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from kernels_offline.model.model import Disturbance, LinearModel

_RUNAWAY_GAIN = 1e10


class RunChecks:
    """Inspects the blocks of one run, and gives each warning once."""

    def __init__(self, model: LinearModel, bandwidth: float, refine: int) -> None:
        self._model, self._bandwidth, self._refine = model, bandwidth, refine
        self._peaks = np.zeros(len(model.signals))
        self._warned: set[str | None] = set()

    def inspect(self, t: Floats, values: Floats, y: Floats) -> None:
        """`values` is (n, signals) and `y` is (n, outputs)."""
        finite = np.isfinite(y).all(axis=1)
        if not finite.all():
            raise FaultwaveError(
                f"The outputs overflow near t = {t[np.argmin(finite)]:g} s: the plant is unstable, or a "
                "signal is too large. Shorten the duration, or put the stabilising feedback into the model."
            )
        self._peaks = np.maximum(self._peaks, np.abs(values).max(axis=0))
        self._check_growth(t, y)
        for signal, column, peak in zip(self._model.signals, values.T, self._peaks, strict=True):
            ports = signal.ports
            if isinstance(signal, Disturbance) and signal.bound:
                self._check_bound(signal, t, column)
            elif isinstance(signal, Disturbance) and signal.std:
                continue  # its fast part is damped, but no kernel responds to that
            elif ports.domain.entries or ports.left.any() or ports.right.any() or ports.ode.any():
                self._check_frequency(signal.name, column, peak)

    def _check_growth(self, t: Floats, y: Floats) -> None:
        largest = self._peaks.max(initial=0)
        huge = np.abs(y).max(axis=1) > _RUNAWAY_GAIN * largest
        if largest and huge.any():
            self._warn(
                None,
                f"From t = {t[np.argmax(huge)]:g} s the outputs are over {_RUNAWAY_GAIN:g} times the "
                "signals that drive them. If the plant is unstable, rounding will swamp the estimates: "
                "shorten the duration.",
            )

    def _check_bound(self, disturbance: Disturbance, t: Floats, values: Floats) -> None:
        beyond = np.abs(values) > disturbance.bound * (1 + 1e-12)
        if beyond.any():
            self._warn(
                disturbance.name,
                f"{disturbance.name} passes its bound of {disturbance.bound:g} at "
                f"t = {t[np.argmax(beyond)]:g} s, so the thresholds do not cover this run.",
            )

    def _check_frequency(self, name: str, values: Floats, peak: float) -> None:
        size = np.median(np.abs(values))
        if len(values) < 100 or size <= 1e-3 * peak:  # the tail of a pulse changes fast, but harmlessly
            return
        # A sinusoid's fourth difference is (2 sin(ω step / 2))⁴ times itself. Medians overlook lone jumps.
        ratio = float(np.median(np.abs(np.diff(values / size, 4))))
        frequency = 2 * math.asin(min(1, ratio**0.25 / 2)) / self._model.design.step
        if frequency > self._bandwidth and ratio > 1e-11:
            self._warn(
                name,
                f"{name} varies at some {frequency:.3g} rad/s, but waves above {self._bandwidth:.3g} rad/s "
                f"are damped at this resolution. Set refine to "
                f"{math.ceil(1.5 * self._refine * frequency / self._bandwidth)}, or slow the signal.",
            )

    def _warn(self, subject: str | None, message: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            warnings.warn(message, UserWarning, stacklevel=6)
