"""Time stepping that is exact for signals that are polynomials between samples, however stiff the plant."""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import expm

from faultwave.arrays import Floats
from kernels_offline.simulator.discretisation.space import StateSpace

STRIDE = 64  # samples advanced by one product with the state; a power of two


class Stepper:
    """Advances q̇ = A q + B v from rest, and gives C q at each sample."""

    def __init__(self, system: StateSpace, step: float, terms: int) -> None:
        transition, forcing = _one_step(system, step, terms)
        outputs, width = len(system.C), forcing.shape[1]

        observed, forced = system.C, forcing
        while len(observed) < STRIDE * outputs:
            observed = np.vstack([observed, observed @ transition])
            forced = np.hstack([transition @ forced, forced])
            transition = _flushed(transition @ transition)
        impulses = (observed @ forcing).reshape(STRIDE, outputs, width)
        direct = np.zeros((STRIDE, outputs, STRIDE, width))
        for sample in range(STRIDE - 1):
            direct[sample + 1 :, :, sample] = impulses[: STRIDE - 1 - sample]

        self._transition = transition  # from the state to the state a stride later
        self._forced = _flushed(forced)  # from a stride of signals to that state
        self._observed = _flushed(observed)  # from the state to a stride of outputs
        self._direct = _flushed(direct.reshape(STRIDE * outputs, -1))  # from the signals to those outputs
        self._state = np.zeros(len(transition))

    def advance(self, signals: Floats) -> Floats:
        """C q at the start of each step, as (steps, outputs).

        `signals` is (steps, terms, signals): the Legendre coefficients of v over each step. The number of
        steps must be a multiple of STRIDE in every call but the last.
        """
        steps = len(signals)
        strides = -(-steps // STRIDE)
        padded = np.pad(signals, [(0, strides * STRIDE - steps), (0, 0), (0, 0)])
        padded = padded.reshape(strides, self._forced.shape[1])
        states = np.empty((strides, len(self._state)))
        for stride, forced in enumerate(padded @ self._forced.T):
            states[stride] = self._state
            self._state = _flushed(self._transition @ self._state + forced)
        outputs: Floats = states @ self._observed.T + padded @ self._direct.T
        return outputs.reshape(strides * STRIDE, -1)[:steps]


def _one_step(system: StateSpace, step: float, terms: int) -> tuple[Floats, Floats]:
    """q(t + step) = transition @ q(t) + forcing @ (the Legendre coefficients of v over the step)."""
    states, signals = system.B.shape
    # The coefficients join the state. They shift as time passes, and v is their polynomial at the start.
    slopes = np.vstack([2 * legendre.legder(np.eye(terms)), np.zeros(terms)])
    at_start = (-1.0) ** np.arange(terms)
    joined = np.block(
        [
            [step * system.A, step * np.kron(at_start, system.B)],
            [np.zeros((terms * signals, states)), np.kron(slopes, np.eye(signals))],
        ]
    )
    exponential = _flushed(expm(joined))
    return exponential[:states, :states], exponential[:states, states:]


def _flushed(values: Floats) -> Floats:
    """Without the entries whose products would be subnormal numbers, which processors handle very slowly."""
    return np.where(np.abs(values) < 1e-150, 0.0, values)
