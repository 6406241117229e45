"""Checks at the corners of the tolerances, against the forward response, that the allowance covers the error.

Each input in turn is a steady sinusoid, and each fault and modelled disturbance takes each of its modes. At
every phase, the error must stay under the allowance as a monitor would hold it. A model does not say how
strongly its plant is driven, so what may be left to the steady threshold is measured against that signal's
own largest allowance: if that is up to `REACH` times the steady threshold, the two together cover the
error.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from faultwave.arrays import Bools, Complexes, Floats
from kernels_offline.errors import DesignError
from kernels_offline.model.load import named_value, shifted
from kernels_offline.model.model import Disturbance, Fault, LinearModel
from kernels_offline.model.uncertain import MOST_CORNERS, corners
from kernels_offline.synthesis.forward import frequency_response
from kernels_offline.synthesis.planners.base import PlanningTask
from kernels_offline.synthesis.self_check import transform

REACH = 10
# An error is also let pass if it is this share of the fault that moves the outputs as much as the signal
# does.
_NEGLIGIBLE = 1e-3
_PERIODS = 10  # in a window, at the top of the band
_FREQUENCIES = 48
_PHASES = 24  # in half a period
_NARROWER = [0.75**power for power in range(1, 17)]


@dataclass(frozen=True, eq=False)
class Coverage:
    """How well the allowance covers the errors at some corners."""

    usage: Floats  # (signals, estimates): the largest error, as a share of what may pass
    leaks: (
        Floats  # (faults, estimates): the error for a unit of each fault that the allowance leaves uncovered
    )
    errors: Floats  # (faults, estimates): the whole of that error


class CornerCheck:
    """Compares the errors of the taps, on plants at the corners, with the allowance."""

    def __init__(
        self, task: PlanningTask, taps: Floats, allowance_taps: Floats, passband: float, sizes: Floats
    ) -> None:
        """`sizes` has how little the outputs can move for one unit of each estimate."""
        model = self._model = task.model
        self._task, self._taps, self._allowance_taps, self._sizes = task, taps, allowance_taps, sizes
        window, step = model.design.window, model.design.step
        self.highest = min(2 * math.pi * _PERIODS / window, math.pi / (10 * step), passband)
        # A plant is often driven at its faults' frequencies, as a power line is.
        own = [mode.s.imag for fault in model.faults for mode in fault.modes]
        band = np.union1d(self.highest * np.linspace(0, 1, _FREQUENCIES) ** 1.5, own)
        self._s = 0.02 / window + 1j * band  # the damping keeps clear of the poles of an undamped plant
        self._band = self._transforms(self._s)
        self._amounts = np.array(list(model.tolerances.values()))
        self._nominal = [np.abs(errors) for errors, _, _ in self._responses(model)]
        self.corners = self._choose_corners()

    def run(self) -> Coverage:
        """Return the worst over the corners, or raise a DesignError that says what to narrow."""
        found, whole = [], np.ones(len(self._amounts))
        for index, signs in enumerate(self.corners):
            self._task.progress(f"Checking the tolerances at corner {index + 1} of {len(self.corners)}")
            found.append(self._at(signs, whole))
        worst = int(np.argmax([each.usage.max() for each in found]))
        if found[worst].usage.max() > 1:
            self._task.progress("Finding how far the tolerances must be narrowed")
            raise self._refusal(self.corners[worst], found[worst])
        return Coverage(
            *(np.max([getattr(x, key) for x in found], axis=0) for key in ("usage", "leaks", "errors"))
        )

    def _choose_corners(self) -> Floats:
        """To a mere sample, add the corners at which each estimate's largest first-order errors add up."""
        chosen = corners(len(self._amounts))
        if 2 ** len(self._amounts) <= MOST_CORNERS:
            return chosen
        slopes = np.concatenate([slopes for _, slopes, _ in self._responses(self._model)])
        for own in np.moveaxis(slopes, 2, 0):
            peak = own[np.abs(own).sum(axis=1).argmax()]
            signs = np.where((peak * peak[np.abs(peak).argmax()].conj()).real < 0, -1.0, 1.0)
            chosen = np.vstack([chosen, signs, -signs])
        return np.unique(chosen, axis=0)

    def _at(self, signs: Floats, shares: Floats) -> Coverage:
        """The coverage at one corner, with each tolerance narrowed to its share."""
        model = self._model
        other = shifted(model, dict(zip(model.tolerances, signs * shares * self._amounts, strict=True)))
        usage, leaks, whole = np.zeros((3, len(model.signals), len(self._sizes)))
        phases = np.exp(1j * math.pi * np.arange(_PHASES) / _PHASES)
        for index, (errors, slopes, s) in enumerate(self._responses(other)):
            if not len(s):
                continue
            # The design's own residual is no business of the tolerances.
            residual = self._nominal[index].max(axis=0, initial=0)
            sizes = (np.abs(np.multiply.outer(phases, errors).real) - residual).clip(0)
            levels = np.abs(np.multiply.outer(phases, slopes * shares[:, None]).real).sum(axis=2)
            held, turned = levels.copy(), np.abs(s.imag) * model.design.window / 2
            for back in range(1, _PHASES):
                within = turned >= back * math.pi / _PHASES
                held[:, within] = np.maximum(held, np.roll(levels, back, axis=0))[:, within]
            size = self._task.sizes[index]
            spare = np.maximum(levels.max(axis=(0, 1)) / REACH, _NEGLIGIBLE * size / self._sizes)
            usage[index] = np.nan_to_num(sizes / (held + spare), nan=np.inf).max(axis=(0, 1))
            leaks[index], whole[index] = (sizes - held).clip(0).max(axis=(0, 1)), sizes.max(axis=(0, 1))
        faults = slice(len(model.inputs), len(model.inputs) + len(model.faults))
        return Coverage(usage, leaks[faults], whole[faults])

    def _responses(self, other: LinearModel) -> list[tuple[Complexes, Complexes, Complexes]]:
        """For each signal in that plant: (s, estimates) errors, (s, tolerances, estimates) slopes, and s."""
        inputs, found = len(other.inputs), []
        if inputs:
            y = frequency_response(other.plant, [each.ports for each in other.inputs], self._s)
            motions = np.concatenate([np.broadcast_to(np.eye(inputs), (len(y), inputs, inputs)), y], axis=1)
        unmixing, impossible = np.linalg.pinv(other.mixing), linalg.null_space(other.mixing.T)
        for index, signal in enumerate(other.signals):
            wanted = np.zeros(len(self._sizes))
            if isinstance(signal, Fault | Disturbance):
                s = np.array([mode.s + 1e-6 / other.design.window for mode in signal.modes], dtype=complex)
                motion = np.zeros((len(s), len(other.mixing)), dtype=complex)
                if len(s):
                    motion[:, inputs:] = frequency_response(other.plant, [signal.ports], s)[..., 0]
                if isinstance(signal, Fault):
                    wanted = other.weights[index - inputs]
                filters, slopes = self._transforms(s)
                scale = np.ones(len(s))
            else:
                s, motion, (filters, slopes) = self._s, motions[..., index], self._band
                if impossible.size:
                    # Inputs that share their channels cannot move one at a time.
                    clash = impossible.T @ motions
                    free = np.eye(inputs) - np.linalg.pinv(clash, 1e-9) @ (clash * (np.abs(clash) > 1e-12))
                    motion = (motions @ free)[..., index]
                # A resonance must not set the scale for the rest of the band.
                scale = 1 / np.maximum(
                    1, np.linalg.norm(motion[:, inputs:], axis=1) / self._task.sizes[index]
                )
            samples = scale[:, None] * motion @ unmixing.T
            errors = np.einsum("sc,sce->se", samples, filters) - wanted
            found.append((errors, np.einsum("sc,scpe->spe", samples, slopes), s))
        return found

    def _transforms(self, s: Complexes) -> tuple[Complexes, Complexes]:
        step = self._model.design.step
        return transform(self._taps, step, s), transform(self._allowance_taps, step, s)

    def _refusal(self, signs: Floats, found: Coverage) -> DesignError:
        model, names = self._model, list(self._model.tolerances)
        alone = np.eye(len(names), dtype=bool)
        culprit = int(np.argmin([self._at(signs, np.where(row, 0.25, 1)).usage.max() for row in alone]))
        name, cure = names[culprit], "Measure these values better, or remove their tolerances"
        if share := self._widest(alone[culprit], signs, _NARROWER if len(names) == 1 else _NARROWER[:8]):
            cure = f"Narrow it to {self._narrowed(name, share)}"
        elif len(names) > 1 and (share := self._widest(np.ones(len(names), dtype=bool), signs, _NARROWER)):
            cure = "Narrow " + ", ".join(f"{each} to {self._narrowed(each, share)}" for each in names)
        signal, estimate = np.unravel_index(found.usage.argmax(), found.usage.shape)
        return DesignError(
            f"tolerances.{name} is too wide for thresholds of first order: at a corner of the tolerances, "
            f"{model.signals[signal].name} puts {self._task.names[estimate]} out by "
            f"{found.usage.max():.2f} times what they allow for. {cure}; `faultwave calibrate --fit` can "
            "find a value from a recording"
        )

    def _widest(self, chosen: Bools, first: Floats, shares: list[float]) -> float:
        """The largest of these shares of the chosen tolerances that passes with a little room, or 0."""
        for share in shares:
            narrowed = np.where(chosen, share, 1)
            if all(self._at(signs, narrowed).usage.max() < 0.99 for signs in (first, *self.corners)):
                return share
        return 0.0

    def _narrowed(self, name: str, share: float) -> str:
        amount, value = share * self._model.tolerances[name], abs(named_value(self._model, name).value)
        shown = 100 * amount / value if value else amount
        digit = 10.0 ** (math.floor(math.log10(shown)) - 1)
        return f"{math.floor(shown / digit) * digit:.2g}{'%' if value else ''}"
