"""Fitting a pipeline's values, so that the marches from its two ends agree at the middle.

This is Gauss-Newton on the differences of flow and of head, averaged over the shortest window, with the
tolerances as priors. Plain least squares would be fooled in steady flow, where wave speed and lags change
nothing but the noise, and would be pulled to wherever that is quietest. So a slope counts only where it
stands clear of what noise alone gives it, and what noise adds to those that count is taken off again.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh

from faultwave.arrays import Floats
from faultwave.estimators.marching.march import MarchToMiddle
from faultwave.estimators.marching.plan import Plan
from faultwave.kernels.pipe import RELATIVE, Pipe
from kernels_offline.calibration.marching.readings import marched

MOST_ROUNDS = 20
_NUDGE = 0.05  # of a tolerance, to find a slope
_CLEAR = 4.0  # standard deviations of its noise, from which on a slope counts
_TRUSTED = 8.0  # times the information that noise alone seems to give, for a combination of values to count
_LAW_ERROR = 0.03  # of what the tolerances can do in a transient: the error of the equations themselves
_OUTLIER = 3.0  # standard deviations, beyond which a residual's weight falls
_NOISE_BLOCKS = 400
_MAD = 1.4826  # a normal distribution's standard deviation over its median deviation


@dataclass(frozen=True)
class Fit:
    """How far each value has moved and its standard error, both as `Pipe.moved` takes changes."""

    changes: dict[str, float]
    errors: dict[str, float]


def fit_pipe(
    plan: Plan, stretches: Sequence[Floats], priors: Mapping[str, float], tick: Callable[[float], None]
) -> Fit:
    """Fit the values that `priors` names, taking each tolerance as one standard deviation."""
    names, sizes = list(priors), np.array(list(priors.values()))
    point = np.zeros(len(names))  # in tolerances
    lowest, highest = _bounds(plan.pipe, names) / sizes
    noise = _noise_readings(plan)
    for done in range(MOST_ROUNDS):
        tick(done / MOST_ROUNDS)
        changes = dict(zip(names, (point * sizes).tolist(), strict=True))
        # A share of the moved value is a smaller or larger share of the first guess.
        nudges = {
            name: _NUDGE * size / (1 + changes[name] if name in RELATIVE else 1)
            for name, size in priors.items()
        }
        march = MarchToMiddle(plan.pipe.moved(changes), plan.interval, nudges)
        step, errors = _step(_blocks(march, plan, stretches), _blocks(march, plan, [noise]), point, plan)
        # Far from the answer the slopes are no guide, so wave speed and the like go at most a fifth a round.
        stride = np.abs(step * sizes)[np.isin(names, ("wave_speed", "impedance_factor"))].max(initial=0.2)
        moved = np.clip(point + step * 0.2 / stride, lowest, highest)
        settled, point = (np.abs(moved - point) < np.maximum(0.3 * errors, 1e-3)).all(), moved
        if settled:
            break
    return Fit(*(dict(zip(names, (x * sizes).tolist(), strict=True)) for x in (point, errors)))


def _bounds(pipe: Pipe, names: Sequence[str]) -> Floats:
    """(2, values): the least and the greatest change that leaves a pipe that can be marched."""
    limits = {
        "wave_speed": (-0.6, 1.0),
        "friction": (-0.99, 50.0),
        "friction_exponent": (-pipe.friction_exponent, 1 - pipe.friction_exponent),
        "impedance_factor": (0.05 - pipe.impedance_factor, 20.0),
        "outlet_gain": (-0.45 - pipe.outlet_gain, 0.45 - pipe.outlet_gain),
        "outlet_head_gain": (-0.45 - pipe.outlet_head_gain, 0.45 - pipe.outlet_head_gain),
    }
    return np.array([limits.get(name, (-1e6, 1e6)) for name in names]).T


def _noise_readings(plan: Plan) -> Floats:
    """Steady flow with nothing on it but the sensors' noise."""
    pipe, count = plan.pipe, _NOISE_BLOCKS * plan.lengths[0] + 6 * plan.march.margin
    steady = np.array([pipe.reference_head, pipe.reference_flow] * 2)
    return np.asarray(
        steady[:, None] + plan.deviations[:, None] * np.random.default_rng(0).normal(size=(4, count))
    )


def _blocks(march: MarchToMiddle, plan: Plan, stretches: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The (2, blocks) residuals of flow and head, and their (2, values, blocks) slopes for one tolerance."""
    length = plan.lengths[0]
    pieces = [
        piece.reshape(*piece.shape[:2], -1, length).mean(axis=3)
        for readings in stretches
        for piece in marched(march.residuals, march.margin, readings, length)
    ]
    means = np.concatenate(pieces, axis=2)
    return means[:, 0], (means[:, 1:] - means[:, :1]) / _NUDGE


def _step(
    recorded: tuple[Floats, Floats], of_noise: tuple[Floats, Floats], point: Floats, plan: Plan
) -> tuple[Floats, Floats]:
    """One Gauss-Newton step from `point`, and the standard errors there, both in tolerances."""
    (residuals, slopes), expected = recorded, of_noise[0].std(axis=1, keepdims=True)
    scatter = np.maximum(
        expected, _MAD * np.median(np.abs(np.diff(residuals)), axis=1, keepdims=True) / 2**0.5
    )
    # (2, 1 + values, 1 + values): the covariances that noise gives a block's residual and its slopes
    together = np.concatenate([of_noise[0][:, None], of_noise[1]], axis=1)
    noise = np.array([np.cov(each) for each in together]) * (scatter / expected)[..., None] ** 2
    clear = _CLEAR**2 * noise.diagonal(axis1=1, axis2=2)[:, 1:, None]
    usual = np.median(slopes, axis=2, keepdims=True)
    # With its neighbours, so that a block's own noise has little say in whether it counts.
    power = np.pad((slopes - usual) ** 2, ((0, 0), (0, 0), (2, 2)))
    counts = sliding_window_view(power, 5, axis=2).mean(axis=3) > clear
    movement = (slopes - usual) * counts
    signal = movement + usual * (usual**2 > clear)
    variances = scatter**2 + _LAW_ERROR**2 * (movement**2).sum(axis=1)
    prior, step = np.eye(len(point)), np.zeros(len(point))
    weights = 1 / variances
    for _ in range(4):
        weighted, counted = signal * weights[:, None], counts * weights[:, None]
        information = (weighted @ signal.transpose(0, 2, 1)).sum(axis=0)
        spurious = (noise[:, 1:, 1:] * (counted @ counts.transpose(0, 2, 1))).sum(axis=0) + 0.01 * prior
        # Values that each stand clear of the noise may still be told from one another by noise alone.
        strengths, directions = eigh(information, spurious)
        directions = directions[:, strengths > _TRUSTED]
        trusted = spurious @ directions @ directions.T
        inverse = np.linalg.inv(trusted @ information @ trusted.T + prior)
        pull = (noise[:, 0, 1:] * counted.sum(axis=2)).sum(axis=0)
        step = -inverse @ (trusted @ (np.einsum("rpb,rb->p", weighted, residuals) - pull) + point)
        left = residuals + np.einsum("rpb,p->rb", slopes, step)
        weights = 1 / variances / np.maximum(1, np.abs(left) / np.sqrt(variances) / _OUTLIER)
    # The errors within one transient go together, so they are summed over a few travel times before squaring.
    group = max(4, 3 * plan.transit // plan.lengths[0])
    scores = np.add.reduceat(
        np.einsum("rpb,rb->pb", weighted, left), np.arange(0, left.shape[1], group), axis=1
    )
    observed = inverse @ (trusted @ scores @ scores.T @ trusted.T + prior) @ inverse
    return step, np.sqrt(np.maximum(inverse.diagonal(), observed.diagonal()))
