"""The pipe cut into reaches, as seen from both of its ends and for several variants of its values."""

from collections.abc import Mapping

import numpy as np

from faultwave.arrays import Floats, Integers
from faultwave.kernels.pipe import UNCERTAIN, Pipe


class Variants:
    """The pipe as it is believed to be, and after it one variant for each value that is moved."""

    def __init__(self, pipe: Pipe, moves: Mapping[str, float]) -> None:
        self.pipe, self.names = pipe, tuple(moves)
        self._values = {name: np.full((1 + len(moves), 1), getattr(pipe, name, 1.0)) for name in UNCERTAIN}
        for row, (name, move) in enumerate(moves.items(), start=1):
            self._values[name][row] += move

    def __getitem__(self, name: str) -> Floats:
        """(variants, 1). Wave speed and friction are factors on those of the sections."""
        return self._values[name]


class Profile:
    """Sums along the pipe from each of its ends, as functions of the time that a wave takes to get there.

    They go on beyond the far end as they do in its section.
    """

    def __init__(self, pipe: Pipe) -> None:
        rows = []
        for each in pipe.sections:
            time, impedance = each.length / each.wave_speed, each.wave_speed / pipe.gravity / each.area
            resistance = each.friction * each.length / (2 * pipe.gravity * each.diameter * each.area**2)
            rows.append((time, each.length, resistance, impedance * time, time / impedance))
        steps = np.array([rows, rows[::-1]])
        steps = np.concatenate(
            [0 * steps[:, :1], steps, 10 * pipe.travel_time * steps[:, -1:] / steps[:, -1:, :1]], 1
        )
        # Each is (ends, sections + 2).
        self.time, self.distance, self.resistance, self.inertia, self.storage = steps.cumsum(
            axis=1
        ).transpose(2, 0, 1)

    def at(self, sums: Floats, times: Floats) -> Floats:
        """One of the sums at these times from each end, as (ends, *times.shape)."""
        return np.array([np.interp(times, self.time[end], sums[end]) for end in (0, 1)])

    def nodes(self, last: int, reaches: int, interval: float) -> Integers:
        """Where to cut the pipe up to `last`, in half intervals of travel: evenly, and where its bore
        changes.

        The two waves in such a reach pass each other by whole intervals, so they need no interpolation.
        """
        cuts = np.concatenate([np.linspace(0, last, reaches + 1), self.time[:, 1:-2].ravel() * 2 / interval])
        return np.unique(np.rint(cuts[cuts <= last]).astype(np.intp))

    def reaches(self, variants: Variants, times: Floats) -> tuple[Floats, Floats]:
        """The impedance and the resistance of the reaches between (variants, nodes) times of travel.

        Both are (reaches, ends, variants, 1). A reach loses its resistance times Q·|Q| of head at rated flow.
        """
        speed = variants["wave_speed"]
        # A reach of no length has the impedance of the pipe just there.
        widened = times * speed + 1e-12 * self.time[0, -2] * np.arange(times.shape[1])
        inertia, storage, resistance = (
            np.diff(self.at(sums, widened)) for sums in (self.inertia, self.storage, self.resistance)
        )
        impedance = np.sqrt(inertia / storage) * speed * variants["impedance_factor"]
        resistance = resistance * variants["friction"]
        return impedance.transpose(2, 0, 1)[..., None], resistance.transpose(2, 0, 1)[..., None]
