"""Tuning physical values until the healthy estimates stand as still as they can.

The estimates are measured in units of what sensor noise does to them. Otherwise the fit would favour
values that merely make the filters quiet, such as a large friction.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from kernels_offline.calibration.healthy_run import HealthyRun

# All of these are logarithms of a value over its first guess.
_REACH = float(np.log(10))
_NUDGE = 0.01
_PROBE = 0.2
_SETTLED = 0.002
_DETERMINED = 0.1  # the largest standard error of a value that is written


@dataclass(frozen=True)
class Fitted:
    """One tuned value, before and after the fit."""

    guess: float
    value: float  # the guess, if the recording does not determine it
    relative_error: float | None  # one standard error; None if the recording does not determine it


def fit(
    guesses: Mapping[str, float], run: Callable[[dict[str, float]], HealthyRun], noise: Floats
) -> dict[str, Fitted]:
    """`run` designs and monitors with the given values; `noise` is each channel's standard deviation."""
    results = {name: Fitted(guess, guess, None) for name, guess in guesses.items()}
    free = dict(guesses)
    while free:
        problem = _Problem(free, run, noise)
        best, errors = problem.solve()
        if errors.max() <= _DETERMINED:
            for (name, value), error in zip(problem.values(best).items(), errors.tolist(), strict=True):
                results[name] = Fitted(free[name], value, error)
            break
        del free[list(free)[int(errors.argmax())]]
    return results


class _Problem:
    """A least-squares problem whose unknowns are the logarithms of the factors on the guesses."""

    def __init__(
        self, guesses: Mapping[str, float], run: Callable[[dict[str, float]], HealthyRun], noise: Floats
    ) -> None:
        self._guesses, self._run, self._noise = guesses, run, noise
        first = run(dict(guesses))
        self._windows = first.windows
        self._start = self._whiten(first)
        self._latest = (np.zeros(len(guesses)), self._start)

    def values(self, point: Floats) -> dict[str, float]:
        factors = np.exp(point).tolist()
        return {name: guess * x for (name, guess), x in zip(self._guesses.items(), factors, strict=True)}

    def solve(self) -> tuple[Floats, Floats]:
        """The best point, and the standard error of each of its entries."""
        from scipy.optimize import least_squares  # slow to import, and only a fit needs it

        # The solver's first trust region is as large as its starting point, so that is shifted to 1.
        def residuals(shifted: Floats) -> Floats:
            return self._residuals(shifted - 1)

        def slopes(shifted: Floats) -> Floats:
            return self._slopes(shifted - 1)

        found = least_squares(
            residuals,
            np.ones(len(self._guesses)),
            slopes,
            bounds=(1 - _REACH, 1 + _REACH),
            xtol=_SETTLED / 4,
            ftol=1e-4,
            gtol=None,
            max_nfev=15,
        )
        best = found.x - 1
        errors = self._errors(best, np.asarray(found.jac), float(found.fun @ found.fun))
        errors[np.abs(best) > _REACH - _PROBE] = np.inf
        # A guess that is already right stays, so that a second calibration changes nothing.
        settled = (np.abs(best) < np.maximum(_SETTLED, errors / 4)).all()
        return (np.zeros_like(best) if settled else best), errors

    def _errors(self, best: Floats, slopes: Floats, least: float) -> Floats:
        """From how the cost rises along each principal direction. The slopes alone take noise for signal."""
        variances = np.zeros(len(best))
        for direction in np.linalg.eigh(slopes.T @ slopes)[1].T:
            costs = [np.sum(self._residuals(best + side * _PROBE * direction) ** 2) for side in (-1, 1)]
            lowest = min((cost for cost in costs if np.isfinite(cost)), default=0.0)
            rise = max(lowest / least - 1, 1e-9) if least else 1e-9
            variances += (_PROBE * direction) ** 2 / (rise * max(self._windows - 1, 1e-9))
        return np.sqrt(variances)

    def _slopes(self, point: Floats) -> Floats:
        here, columns = self._residuals(point), []
        for nudge in _NUDGE * np.eye(len(point)):
            slope = (self._residuals(point + nudge) - here) / _NUDGE
            if not np.isfinite(slope).all():
                slope = (here - self._residuals(point - nudge)) / _NUDGE
            columns.append(np.nan_to_num(slope))
        return np.column_stack(columns)

    def _residuals(self, point: Floats) -> Floats:
        if not np.array_equal(point, self._latest[0]):
            try:
                residuals = self._whiten(self._run(self.values(point)))
            except FaultwaveError:
                residuals = np.empty(0)
            # Values that have no design, or that change the window, are out of bounds.
            valid = residuals.shape == self._start.shape
            self._latest = (point.copy(), residuals if valid else np.full(self._start.shape, np.nan))
        return self._latest[1]

    def _whiten(self, run: HealthyRun) -> Floats:
        # Combinations repeat what their faults say, so they count only where no fault has an estimate.
        faults = np.isin(run.kernels.estimate_names, run.kernels.design["faults"])
        chosen = faults if faults.any() else ~faults
        gains = np.concatenate(run.kernels.taps[:, :, chosen] * self._noise[:, None])
        scales = np.linalg.norm(gains, axis=0)
        variances, axes = np.linalg.eigh((gains / scales).T @ (gains / scales))
        whitener = axes / np.sqrt(np.maximum(variances, 1e-12)) @ axes.T
        estimates = run.estimates[:: max(1, len(run.kernels.taps) // 100), chosen]
        return np.asarray((estimates - estimates.mean(axis=0)) / scales @ whitener).ravel()
