"""A pipeline and a scenario in, samples out."""

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from faultwave.kernels.pipe import CHANNELS
from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator.line.characteristics import Characteristics
from kernels_offline.simulator.line.grid import cut
from kernels_offline.simulator.line.scenario import LineScenario
from kernels_offline.simulator.line.stations import Stations
from kernels_offline.simulator.output import Simulation, check_refine, sample_count, sample_times

_FEWEST_CELLS, _MOST_CELLS = 16, 200
_BLOCK = 4096  # samples held in memory at once
_VAPOUR = -10.0  # m of head: about where a cold liquid boils


def cells_for(model: MarchingModel) -> int:
    """Return how many cells let a wave cross each in about a sample's time."""
    return min(max(round(model.pipe.travel_time / model.step), _FEWEST_CELLS), _MOST_CELLS)


class LineRun:
    """A simulation of one pipeline from steady flow, which is produced block by block and may go on for ever.

    The times of the `scenario`'s leaks may be changed while it runs. By default a wave crosses one of the
    `cells` in about a sample's time.
    """

    def __init__(
        self, model: MarchingModel, scenario: LineScenario, *, refine: int = 1, cells: int | None = None
    ) -> None:
        check_refine(refine)
        self._model, self.scenario, self.step = model, scenario, model.step
        self.length = sample_count(scenario.duration, model.step)
        self.channels = tuple(each.name for each in model.channels)
        self.next_seq = 0
        self._grid = cut(model.pipe, (cells or cells_for(model)) * refine, scenario.viscosity)
        self._stations = Stations(model, scenario, self._grid)
        self._start = start = self._stations.start(scenario)
        self._solver = Characteristics([start])
        self._random = np.random.default_rng(scenario.seed)
        self._warned = False
        self._steps = 0  # that the solver has taken
        outlet = start.inlet_head - self._grid.losses(start.flow)[-1] - model.pipe.elevation
        # The latest steps, (n, 5): CHANNELS and the leak, as they are and as the instruments have followed
        # them.
        self._true = self._followed = np.array([[start.inlet_head, start.flow, outlet, start.flow, 0.0]])

    def blocks(self) -> Iterator[Simulation]:
        while self.next_seq < self.length:
            yield self.advance(min(_BLOCK, self.length - self.next_seq))

    def advance(self, count: int) -> Simulation:
        """Simulate the next `count` samples."""
        self._record(*self._solver.advance(*self._settings(self._steps_for(count))))
        return self._sample(count)

    def _steps_for(self, count: int) -> int:
        return max(0, math.ceil((self.next_seq + count - 1) * self.step / self._grid.step) - self._steps)

    def _settings(self, steps: int) -> tuple[Floats, Floats]:
        t = sample_times(self._steps + 1, self._steps + 1 + steps, self._grid.step)
        return self._stations.settings(self.scenario, t)

    def _record(self, heads: Floats, flows: Floats) -> None:
        outlet, leak = heads[:, 1] - self._model.pipe.elevation, 0.0 - flows[:, 2:].sum(axis=1)
        new = np.column_stack([heads[:, 0], flows[:, 0], outlet, -flows[:, 1], leak])
        new[np.abs(new) < 1e-50] = 0.0  # what passes a closed port
        if not np.isfinite(new).all():
            raise FaultwaveError("The pipeline's flow overflows. Check the model's values and their units.")
        if not self._warned and (boiling := (new[:, [0, 2]] < _VAPOUR).any(axis=1)).any():
            self._warned, when = True, (self._steps + 1 + boiling.argmax()) * self._grid.step
            warnings.warn(
                f"At {when:.4g} s the pressure falls to where the liquid would boil, which is not simulated. "
                "Move the pump and the valve more slowly, or raise valve.pressure.",
                stacklevel=2,
            )
        self._true = np.vstack([self._true[-1:], new])
        followed = self._true.copy()
        for column, name in enumerate(CHANNELS):
            followed[:, column] = self.scenario.instruments[name].lagged(
                self._true[:, column], self._followed[-1, column], self._grid.step
            )
        # The next sample may lie before the last step that was already taken.
        self._followed = np.vstack([self._followed[-2:-1], followed])
        self._steps += len(new)

    def _sample(self, count: int) -> Simulation:
        t = sample_times(self.next_seq, self.next_seq + count, self.step)
        self.next_seq += count
        times = np.arange(self._steps + 1 - len(self._followed), self._steps + 1) * self._grid.step
        *values, leak = (np.interp(t, times, column) for column in self._followed.T)
        noise, scales = self._random.standard_normal((count, 4)) * self.scenario.noise, self._model.scales
        readings = {
            name: self.scenario.instruments[name].read(values[column], noise[:, column]) / scales[name]
            for column, name in enumerate(CHANNELS)
        }
        samples = np.column_stack([readings[name] for name in self.channels])
        return Simulation(
            t=t, channels=self.channels, samples=samples, faults={"leak": leak / scales["Q_in"]}
        )

    @staticmethod
    def together(runs: Sequence["LineRun"]) -> list[Simulation]:
        """Simulate new runs to their ends in one pass, which is far quicker than one after another."""
        steps = [run._steps_for(run.length) for run in runs]
        outer_heads, conductances = zip(*(run._settings(max(steps)) for run in runs), strict=True)
        solver = Characteristics([run._start for run in runs])
        heads, flows = solver.advance(np.hstack(outer_heads), np.hstack(conductances))
        first = 0
        for run, own in zip(runs, steps, strict=True):
            ports = slice(first, first := first + len(run._start.ports))
            run._record(heads[:own, ports], flows[:own, ports])
        return [run._sample(run.length) for run in runs]
