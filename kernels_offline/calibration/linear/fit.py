"""Tuning physical values until the healthy estimates stand as still as they can.

The estimates are measured in units of what sensor noise does to them. Otherwise the fit would favour
values that merely make the filters quiet, such as a large friction.

The standard error holds only if what is left is noise. Errors of the model do not average out, so a value
is also refused if they are large enough to have made it, or if the halves of the recording disagree on it.

A fitted value's new tolerance is some standard errors, plus all that the values which were not fitted can
have shifted it by within their own tolerances.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from kernels_offline.calibration.linear.healthy_run import HealthyRun
from kernels_offline.calibration.result import Fitted

# All of these are logarithms of a value over its first guess.
_REACH = float(np.log(10))
_NUDGE = 0.01
_PROBE = 0.2
_SETTLED = 0.002
_DETERMINED = 0.1  # the largest standard error of a value that is written
_MISFIT = 1.5  # times the threshold for noise and bounds: estimates that scatter this much are not noise
_DISAGREEING = 0.1  # the largest difference between the halves of the recording, unless noise explains more
_TELLING = 0.1  # the least share of all that is known of a value, for a half to have a say
_SURE = 5  # standard errors in a new tolerance


def fit(
    guesses: Mapping[str, float],
    run: Callable[[dict[str, float]], HealthyRun],
    noise: Floats,
    objection: Callable[[str, bool], str],
    uncertain: Mapping[str, tuple[float, float]],
) -> dict[str, Fitted]:
    """`run` designs and monitors with the given values; `noise` is each channel's standard deviation.

    `objection` takes a name and whether more than noise is left, and gives any reason to refuse that value.
    `uncertain` has the value and the tolerance of each name that has a tolerance, fitted or not.
    """
    results = {name: Fitted(guess, guess, None) for name, guess in guesses.items()}
    free = dict(guesses)
    while free:
        problem = _Problem(free, run, noise)
        best, errors = problem.solve()
        if errors.max() > _DETERMINED:
            name = list(free)[int(errors.argmax())]
            guess = free.pop(name)
            results[name] = Fitted(guess, guess, None, objection(name, False))
            continue
        # A refused value stays in the fit, or its error would pass into the others.
        misfit, own = problem.doubts(best, errors)
        doubts = [objection(name, misfit) or doubt for name, doubt in zip(free, own, strict=True)]
        refused = np.array([bool(doubt) for doubt in doubts])
        # Guesses that are already right stay, so that a second calibration changes nothing.
        settled = (refused | (np.abs(best) < np.maximum(_SETTLED, errors / 4))).all()
        values = problem.values(np.where(refused | settled, 0.0, best))
        for name, error, doubt in zip(free, errors.tolist(), doubts, strict=True):
            results[name] = Fitted(free[name], values[name], None if doubt else error, doubt)
        if narrowed := [name for name in free if name in uncertain and not results[name].doubt]:
            others = {name: each for name, each in uncertain.items() if name not in free}
            reaches = dict(zip(free, _SURE * errors + problem.shifts(best, others) + _SETTLED, strict=True))
            for name in narrowed:
                found = problem.values(best)[name]
                results[name] = _narrowed(results[name], found, float(reaches[name]), uncertain[name][1])
        break
    return results


def _narrowed(fitted: Fitted, found: float, reach: float, old: float) -> Fitted:
    """The truth is within a factor of exp(reach) of what was `found`, and was said to be within `old`."""
    spread = abs(found) * float(np.expm1(min(reach, _REACH)))
    tolerance = spread + abs(fitted.value - found)
    if tolerance < old or abs(found - fitted.guess) > old + spread:
        return replace(fitted, tolerance=tolerance)
    # The old tolerance is the narrower, and it holds only about the old value.
    return replace(fitted, value=fitted.guess)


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
        self._best = np.asarray(found.fun), np.asarray(found.jac)
        return best, errors

    def doubts(self, best: Floats, errors: Floats) -> tuple[bool, list[str]]:
        """Whether more than noise is left at the solution, and each value's reason to be refused, or ""."""
        run = self._run(self.values(best))
        explained = np.array([each.bounded + each.noise for each in run.kernels.estimates])
        excess = float((run.estimates.std(axis=0) / explained.clip(1e-300)).max())
        residuals, slopes = self._best
        halves = list(zip(np.array_split(slopes, 2), np.array_split(residuals, 2), strict=True))
        first, second = (-np.linalg.lstsq(own, left, rcond=None)[0] for own, left in halves)
        shares = (halves[0][0] ** 2).sum(axis=0) / (slopes**2).sum(axis=0).clip(1e-300)
        of_noise = errors / max(1.0, float(residuals.std()))
        doubts = []
        for index, value in enumerate(self.values(best).values()):
            share, doubt = shares[index], ""
            if excess > _MISFIT and errors[index] * np.sqrt(self._windows) > _DETERMINED:
                doubt = (
                    f"even at the best fit, {value:.3g}, the estimates scatter by {excess:.1f} times the "
                    "threshold for noise and bounds, so the model does not describe this recording"
                )
            elif _TELLING < share < 1 - _TELLING and abs(first[index] - second[index]) > max(
                _DISAGREEING, 3 * of_noise[index] / np.sqrt(share * (1 - share))
            ):
                early, late = value * np.exp([first[index], second[index]])
                doubt = f"the first half of the recording gives {early:.3g}, and the second {late:.3g}"
            doubts.append(doubt)
        return excess > _MISFIT, doubts

    def shifts(self, best: Floats, others: Mapping[str, tuple[float, float]]) -> Floats:
        """How far each entry of the solution can move as the `others` go through their tolerances."""
        (residuals, slopes), total = self._best, np.zeros(len(best))
        for name, (value, tolerance) in others.items():
            try:
                ends = [
                    self._whiten(self._run(self.values(best) | {name: value + side * tolerance}))
                    for side in (-1, 1)
                ]
            except FaultwaveError:
                return total + np.inf
            if any(end.shape != residuals.shape for end in ends):
                return total + np.inf
            moves = np.column_stack(ends) - residuals[:, None]
            total += np.abs(np.linalg.lstsq(slopes, moves, rcond=None)[0]).max(axis=1)
        return total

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
