"""Joins the sampled filters to the plant's forward response: all but the wanted fault must vanish.

Errors are made free of units by scaling each signal so that it moves the outputs as much as one unit
of the estimate does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Complexes, Floats
from kernels_offline.model.model import Disturbance, Fault, LinearModel, Mode
from kernels_offline.model.plant import Field, Plant, Ports
from kernels_offline.synthesis.forward import frequency_response

_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


def probe(plant: Plant) -> Ports:
    """An extra signal that excites the modes which the model's own signals leave to initial conditions."""
    random = np.random.default_rng(0)
    return Ports(
        domain=Field((plant.n_x,), {}),
        left=random.uniform(0.5, 1, plant.n_plus),
        right=random.uniform(0.5, 1, plant.n_minus),
        ode=random.uniform(0.5, 1, plant.n_w) * np.abs(np.linalg.eigvals(plant.F)).max(initial=1e-3),
        output=np.zeros(plant.n_minus),
    )


@dataclass(frozen=True, eq=False)
class CheckResult:
    """How far the kernels are from ignoring and reproducing the signals that they should."""

    residuals: Floats  # (signals and the probe, estimates), free of units
    fault_errors: Floats  # (faults, estimates): the error for a unit of each fault, in the estimate's unit
    highest: float  # the highest frequency checked, in rad/s


class SelfCheck:
    """Checks kernels against the plant's forward response, which is computed without the solvers."""

    def __init__(self, model: LinearModel, ports: Sequence[Ports], T0: float) -> None:
        self._model, self._ports = model, ports
        window, step = model.design.window, model.design.step
        # Up to twenty samples a period. The damping keeps clear of the poles of an undamped plant.
        highest = min(math.pi / (10 * step), max(200 / T0, 200 / window))
        self._s = 0.37 / window + 1j * np.geomspace(min(0.5 / window, highest / 10), highest, 40)
        self._response = frequency_response(model.plant, ports, self._s)
        sizes = np.median(np.linalg.norm(self._response, axis=1), axis=0)
        self.sizes: Floats = np.where(sizes > 0, sizes, 1.0)

    def estimate_sizes(self, weights: Floats) -> Floats:
        """(estimates,): how little the outputs can move for one unit of each estimate."""
        first = len(self._model.inputs)
        return np.asarray(1 / (np.abs(weights) / self.sizes[first : first + len(weights), None]).max(axis=0))

    def run(self, weighted: Floats, weights: Floats, passband: float) -> CheckResult:
        """Checks (taps, rows, estimates) kernels times their trapezoidal weights against `weights`."""
        model, n_minus = self._model, self._model.plant.n_minus
        filters = transform(weighted, model.design.step, self._s)
        leftover = np.abs(self._response.transpose(0, 2, 1) @ filters[:, :n_minus] + filters[:, n_minus:])
        reach = np.maximum(self.sizes, np.linalg.norm(self._response, axis=1))
        checked = self._s.imag <= max(passband, self._s[0].imag)
        residuals = (leftover / reach[..., None])[checked].max(axis=0)

        fault_errors = np.zeros(weights.shape)
        for index, signal in enumerate(model.signals):
            if isinstance(signal, Fault | Disturbance) and signal.modes:
                row = index - len(model.inputs)
                wanted = weights[row] if isinstance(signal, Fault) else np.zeros(weights.shape[1])
                errors = sum(
                    self._mode_error(weighted[:, :n_minus], index, mode, wanted) for mode in signal.modes
                )
                residuals[index] = np.maximum(residuals[index], errors / self.sizes[index])
                if isinstance(signal, Fault):
                    fault_errors[row] = errors
        return CheckResult(
            residuals * self.estimate_sizes(weights), fault_errors, float(self._s.imag[checked][-1])
        )

    def _mode_error(self, N: Floats, index: int, mode: Mode, wanted: Floats) -> Floats:
        """(estimates,): the worst error for the signals (t/T)ᵏ exp(s t) of one mode."""
        model, window = self._model, self._model.design.window
        # The plant's poles are not known, so take whichever circle shows the least of them.
        radii = np.array([0.7, 1.1]) / window
        s = mode.s + radii[:, None] * _CIRCLE
        response = frequency_response(model.plant, [self._ports[index]], s.ravel()).reshape(*s.shape, -1)
        best = np.argmin(np.abs(response).max(axis=(1, 2)))
        gain = np.einsum("po,poe->pe", response[best], transform(N, model.design.step, s[best])) - wanted
        errors = [
            np.abs(_CIRCLE**-order @ gain)
            / len(_CIRCLE)
            * math.factorial(order)
            / (radii[best] * window) ** order
            for order in range(mode.multiplicity)
        ]
        return np.asarray(np.sum(errors, axis=0))


def transform(weighted: Floats, step: float, s: Complexes) -> Complexes:
    """The gains at each s of filters whose taps run along the first axis."""
    tau = step * np.arange(len(weighted))
    flat = weighted.reshape(len(weighted), -1)
    waves = (np.exp(-point * tau) for point in s)
    return np.array([wave.real @ flat + 1j * (wave.imag @ flat) for wave in waves]).reshape(
        -1, *weighted.shape[1:]
    )
