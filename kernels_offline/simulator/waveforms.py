"""The functions of time that drive a simulation."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from faultwave.arrays import Floats
from kernels_offline.documents.expressions import Expression, Parameters, compile_expression
from kernels_offline.errors import ModelError
from kernels_offline.model.roots import sign_changes
from kernels_offline.simulator.discretisation.elements import gauss_rule

_LEVELS_PER_DRAW = 1024


@dataclass(frozen=True, eq=False)
class Waveform:
    """A function of time that knows where it jumps, so that it can be integrated accurately."""

    values: Callable[[Floats], Floats] = np.zeros_like  # at times of any shape
    # Where it has a jump or a kink, at least within the span of the given increasing times.
    breaks: Callable[[Floats], Floats] = lambda _: np.empty(0)

    def coefficients(self, starts: Floats, step: float, terms: int) -> Floats:
        """Its Legendre series over each of consecutive steps, as (steps, terms).

        A step with a jump inside is integrated piece by piece, so that the jump keeps its time.
        """
        series = self._projected(starts, step, terms, np.array([0.0, 1.0]))
        places = (self.breaks(np.append(starts, starts[-1] + step)) - starts[0]) / step
        places = places[(places > 0) & (places < len(starts))]
        places = places[np.abs(places - np.round(places)) > 1e-7]
        for index in np.unique(places.astype(int)):
            cuts = np.unique([0, *(places[places.astype(int) == index] - index), 1])
            series[index] = self._projected(starts[index : index + 1], step, terms, cuts)[0]
        return series

    def _projected(self, starts: Floats, step: float, terms: int, cuts: Floats) -> Floats:
        nodes, weights = gauss_rule(terms)
        nodes = (cuts[:-1, None] + np.outer(np.diff(cuts), nodes)).ravel()
        weights = np.outer(np.diff(cuts), weights).reshape(-1, 1)
        projection = weights * legendre.legvander(2 * nodes - 1, terms - 1) * (2 * np.arange(terms) + 1)
        series: Floats = self.values(starts[:, None] + step * nodes) @ projection
        return series


def written(value: object, key: str, parameters: Parameters, onset: float | None = None) -> Waveform:
    """A user's expression in `t` and, where there is an onset, in the time `elapsed` since then."""
    expression = compile_expression(value, key, ["t"] if onset is None else ["t", "elapsed"], parameters)

    def evaluate(part: Expression, t: Floats) -> Floats:
        return part(t, t - (onset or 0))

    def values(t: Floats) -> Floats:
        result = evaluate(expression, t)
        if not np.isfinite(result).all():
            raise ModelError(
                f"this has no finite value at t = {t[~np.isfinite(result)].min():g} s; look for an overflow, "
                "a zero divisor or a negative root",
                key,
            )
        return result

    def breaks(t: Floats) -> Floats:
        found = [sign_changes(partial(evaluate, switch), t) for switch in expression.switches()]
        return np.concatenate([[], *found])

    return Waveform(values, breaks)


def overlay(base: Waveform, other: Waveform, start: float, stop: float) -> Waveform:
    """Return a waveform that is `other` from `start` until just before `stop`, and `base` otherwise."""

    def values(t: Floats) -> Floats:
        inside = (t >= start) & (t < stop)
        if inside.all():
            return other.values(t)
        if not inside.any():
            return base.values(t)
        result = np.empty(t.shape)
        result[inside], result[~inside] = other.values(t[inside]), base.values(t[~inside])
        return result

    def breaks(t: Floats) -> Floats:
        active = np.unique(np.clip(t, start, stop))
        inner = other.breaks(active) if len(active) > 1 else np.empty(0)
        return np.concatenate([base.breaks(t), inner, [start, stop]])

    return Waveform(values, breaks)


def wandering(name: str, seed: int, size: float, interval: float) -> Waveform:
    """Return a waveform that glides from 0 through random levels within ±size, one every `interval` s."""

    def values(t: Floats) -> Floats:
        whole, part = np.divmod(t / interval, 1)
        before, after = _levels(name, seed, whole, lambda source, n: source.uniform(-size, size, n))
        before = np.where(whole == 0, 0, before)
        glide = part * part * part * (10 + part * (6 * part - 15))  # twice differentiable at each level
        result: Floats = before + glide * (after - before)
        return result

    return Waveform(values)


def white(name: str, seed: int, std: float, step: float) -> Waveform:
    """Return white noise: an independent Gaussian value at each sample, with straight lines between."""

    def values(t: Floats) -> Floats:
        whole, part = np.divmod(t / step, 1)
        before, after = _levels(f"{name} noise", seed, whole, lambda source, n: source.normal(0, std, n))
        result: Floats = before + part * (after - before)
        return result

    return Waveform(values)


def _levels(
    name: str, seed: int, places: Floats, draw: Callable[[np.random.Generator, int], Floats]
) -> tuple[Floats, Floats]:
    """The random levels at these whole-numbered places, and at the next ones.

    They depend on neither the length of the run nor the other signals in it.
    """
    first, last = int(places.min()) // _LEVELS_PER_DRAW, int(places.max() + 1) // _LEVELS_PER_DRAW
    sources = (np.random.default_rng([seed, zlib.crc32(name.encode()), n]) for n in range(first, last + 1))
    levels = np.concatenate([draw(source, _LEVELS_PER_DRAW) for source in sources])
    index = places.astype(int) - first * _LEVELS_PER_DRAW
    return levels[index], levels[index + 1]


def scaled(signal: Waveform, factor: float) -> Waveform:
    return Waveform(lambda t: factor * signal.values(t), signal.breaks)


def opposing(kernel: Floats, step: float, bound: float, at: float) -> Waveform:
    """−bound · sign(kernel(at − t)): the disturbance that maximises −∫ kernel(τ) d(at − τ) dτ.

    It switches midway between samples. There a sensor that it reaches directly and the plant agree on how
    long each level lasted; a switch anywhere else would add aliasing to the error that is being sought.
    """
    levels = -bound * np.sign(kernel)
    switches = at - step * (np.flatnonzero(np.diff(levels)) + 0.5)

    def values(t: Floats) -> Floats:
        result: Floats = levels.take(np.rint((at - t) / step).astype(int), mode="clip")
        return result

    return Waveform(values, lambda _: switches)
