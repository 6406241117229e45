"""Head H and flow Q all along a pipe, from those at its ends.

With the impedance Z = a/(g·area), one reach that a wave crosses in the time τ is

    H ← H − loss(Q)/2
    away = (H + Z·Q)(t − τ)           back = (H − Z·Q)(t + τ)
    H ← (away + back)/2               Q ← (away − back)/(2Z)
    H ← H − loss(Q)/2

This is the method of characteristics, stepping in space instead of time. The march starts from both ends,
each with its flow counted into the pipe. Arrays of H and Q are (ends, variants, intervals), and `readings`
are (4, intervals): H_in, Q_in, H_out and Q_out, in m and m³/s.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from faultwave.arrays import Floats, Integers
from faultwave.estimators.marching.reaches import Profile, Variants
from faultwave.kernels.pipe import Pipe

_REACHES_TO_MIDDLE = 8
_REACHES_TO_END = 48
_FASTEST = 30.0  # m/s. Friction stops growing here, so that an absurd reading cannot overflow.
_SMOOTH = 0.25  # the friction exponent of a smooth pipe


class _March:
    """What the march to the middle and the march through the whole pipe have in common."""

    def __init__(self, variants: Variants, interval: float, nodes: Integers, times: Floats) -> None:
        pipe = variants.pipe
        self._variants, self._shifts = variants, np.diff(nodes).tolist()
        self._impedances, resistances = Profile(pipe).reaches(variants, times)
        self._half_resistances = resistances / 2
        self._lags = np.array([variants["inlet_lag"], variants["outlet_lag"]]) / (2 * interval)
        self._head_lag = variants["outlet_head_lag"] / (2 * interval)
        self._most_flow = _FASTEST * max(section.area for section in pipe.sections)
        # Altshul's law, f ∝ (roughness + 1/Reynolds)^¼, passes into the laminar law beyond a smooth pipe.
        exponent = variants["friction_exponent"].clip(0, 1)
        smooth = np.minimum(exponent / _SMOOTH, 1)
        laminar = np.maximum(exponent - _SMOOTH, 0) / (1 - _SMOOTH)
        self._rough = (1 - smooth) * (1 - laminar) ** 4
        self._smooth = smooth * pipe.rated_flow * (1 - laminar) ** 4
        self._laminar = laminar * pipe.rated_flow if laminar.any() else None

    def _ends(self, readings: Floats) -> tuple[Floats, Floats]:
        """H and Q without the instruments' errors. Undoing the lags costs the first and the last interval."""
        values, pipe = self._variants, self._variants.pipe
        H_in, Q_in, H_out, Q_out = readings
        H, Q = np.empty((2, 2, len(values["friction"]), len(H_in)))
        H[0] = H_in
        H[1] = H_out + values["elevation"] - values["outlet_head_gain"] * (H_out - pipe.reference_head)
        error = (
            values["common_zero"]
            + values["outlet_zero"]
            + values["outlet_gain"] * (Q_out - pipe.reference_flow)
        )
        # A meter that reads exactly 0 is at its low-flow cut-off, where it has no zero error.
        Q[0] = (Q_in - values["common_zero"]) * (Q_in != 0)
        Q[1] = (error - Q_out) * (Q_out != 0)
        H[1, :, 1:-1] += self._head_lag * (H_out[2:] - H_out[:-2])
        return H[..., 1:-1], Q[..., 1:-1] + self._lags * (Q[..., 2:] - Q[..., :-2])

    def _loss(self, Q: Floats) -> Floats:
        """The loss of head for a resistance of 1. At the rated flow it is Q·|Q|."""
        size = np.minimum(np.abs(Q), self._most_flow)
        loss: Floats = self._rough * size
        loss += self._smooth
        loss *= size
        np.sqrt(loss, out=loss)
        loss *= size
        np.sqrt(loss, out=loss)
        if self._laminar is not None:
            loss += self._laminar
        loss *= Q
        return loss

    def _nodes(self, readings: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """H, Q and the loss at each node in turn. Each reach uses up its shift, half at either end."""
        H, Q = self._ends(readings)
        loss = self._loss(Q)
        yield H, Q, loss
        for shift, Z, half in zip(self._shifts, self._impedances, self._half_resistances, strict=False):
            H, wave = H - half * loss, Z * Q
            away, back = H[..., :-shift] + wave[..., :-shift], H[..., shift:] - wave[..., shift:]
            Q = (away - back) / (2 * Z)
            loss = self._loss(Q)
            H = (away + back) / 2 - half * loss
            yield H, Q, loss


class MarchToMiddle(_March):
    """Both marches as far as the point that waves from the two ends reach at the same time.

    A result needs `margin` intervals of readings before it and as many after it.
    """

    def __init__(self, pipe: Pipe, interval: float, moves: Mapping[str, float]) -> None:
        variants = Variants(pipe, moves)
        middle = pipe.travel_time / 2 / variants["wave_speed"]
        nodes = Profile(pipe).nodes(math.floor(2 * middle.min() / interval), _REACHES_TO_MIDDLE, interval)
        times = np.hstack([np.tile(nodes * interval / 2, (len(middle), 1)), middle])
        super().__init__(variants, interval, nodes, times)
        self.margin = math.floor(middle.max() / interval) + 3
        # Only the last reach is no whole number of intervals, and it differs between the variants.
        first, rest = self.margin - 1 - nodes[-1] / 2, (middle - times[:, -2:-1]) / interval
        self._away, self._back = _Shift(first - rest), _Shift(first + rest)

    def lost_flow(self, readings: Floats) -> Floats:
        """(variants, intervals − 2·margin): the two flows into the middle, which add to 0 in a tight pipe."""
        away, back = self._waves(readings)
        Q = (away - back) / (2 * self._impedances[-1])
        return np.asarray(Q[0] + Q[1])

    def residuals(self, readings: Floats) -> Floats:
        """(2, variants, intervals − 2·margin): the lost flow, and the difference of the two heads."""
        away, back = self._waves(readings)
        Q = (away - back) / (2 * self._impedances[-1])
        H = (away + back) / 2 - self._half_resistances[-1] * self._loss(Q)
        return np.array([Q[0] + Q[1], H[0] - H[1]])

    def _waves(self, readings: Floats) -> tuple[Floats, Floats]:
        for node in self._nodes(readings):
            H, Q, loss = node
        H, wave = H - self._half_resistances[-1] * loss, self._impedances[-1] * Q
        count = readings.shape[1] - 2 * self.margin
        return self._away(H + wave, count), self._back(H - wave, count)


class MarchThrough(_March):
    """Both marches through the whole pipe, compared at `places`, which are metres from the inlet.

    A result needs `margin` intervals of readings before it and as many after it. No variant's waves may be
    slower than those of the pipe itself.
    """

    def __init__(self, pipe: Pipe, interval: float, moves: Mapping[str, float], places: Floats) -> None:
        variants, profile = Variants(pipe, moves), Profile(pipe)
        self._half_intervals = profile.nodes(
            max(3, math.ceil(2 * pipe.travel_time / interval)), _REACHES_TO_END, interval
        )
        times = np.tile(self._half_intervals * interval / 2, (1 + len(moves), 1))
        super().__init__(variants, interval, self._half_intervals, times)
        self.margin = int(self._half_intervals[-1]) // 2 + 3
        # Steady head is a straight line against the resistance, also where the bore changes.
        along = profile.resistance if all(each.friction for each in pipe.sections) else profile.inertia
        known = profile.at(along, times * variants["wave_speed"])
        wanted = [
            np.interp(x, profile.distance[end], along[end])
            for end, x in enumerate((places, pipe.length - places))
        ]
        # (ends, variants, places, nodes)
        self._to_places = np.array(
            [[_cubic_weights(row, wanted[end]) for row in known[end]] for end in (0, 1)]
        )

    def head_differences(self, readings: Floats, edges: Integers) -> Floats:
        """(variants, places, blocks): the inlet's head less the outlet's, as means between the edges."""
        sums = []
        for half_intervals, (H, _, _) in zip(
            self._half_intervals.tolist(), self._nodes(readings), strict=True
        ):
            total = H.cumsum(axis=2)
            at = edges - 2 - (half_intervals + 1) // 2
            if half_intervals % 2:  # this node's intervals lie halfway between those of the readings
                near, far = total[..., at] + total[..., at + 1], total[..., at + 2] + _before(total, at)
                sums.append((9 * near - far) / 16)
            else:
                sums.append(total[..., at])
        heads = self._to_places @ (np.diff(np.stack(sums, axis=2)) / np.diff(edges))
        return np.asarray(heads[0] - heads[1])


def _before(total: Floats, at: Integers) -> Floats:
    """A running sum one place earlier, which before its first place is 0."""
    return np.asarray(total[..., at - 1] * (at > 0))


class _Shift:
    """Reads each variant's series from its own fractional index on, by cubic interpolation."""

    def __init__(self, starts: Floats) -> None:
        self._rows = np.arange(len(starts))[:, None]
        self._first = np.floor(starts + 1e-9).astype(np.intp) - 1
        self._weights = _cubic_weights(np.arange(4.0), (starts - self._first).ravel()).T[..., None]

    def __call__(self, series: Floats, count: int) -> Floats:
        taken = series[:, self._rows, self._first + np.arange(count + 3)]
        total: Floats = self._weights[0] * taken[..., :count]
        for tap in (1, 2, 3):
            total += self._weights[tap] * taken[..., tap : tap + count]
        return total


def _cubic_weights(known: Floats, wanted: Floats) -> Floats:
    """(wanted, known): Lagrange's weights on the four rising points that are nearest to each wanted one."""
    nearest = (known.searchsorted(wanted) - 2).clip(0, len(known) - 4)[:, None] + np.arange(4)
    points, weights = known[nearest], np.zeros((len(wanted), len(known)))
    for index in range(4):
        others = np.delete(points, index, axis=1)
        factors = (wanted[:, None] - others) / (points[:, [index]] - others)
        weights[np.arange(len(wanted)), nearest[:, index]] = factors.prod(axis=1)
    return weights
