"""The pump at the inlet, the valve at the outlet and the holes between them, sized for one pipeline."""

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.errors import ModelError
from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator.line.characteristics import Port, Start
from kernels_offline.simulator.line.grid import Grid
from kernels_offline.simulator.line.scenario import LineScenario

# At the rated flow:
_VALVE_LOSS = 0.3  # of the pressure before the valve
_SUCTION = 0.2  # of the pressure after the pump
_DROOP = 0.25  # the pump's head at no flow is higher by this share


class Stations:
    """A centrifugal pump that draws from one tank, a valve that delivers into another, and the leaks.

    Heads are piezometric, above the inlet. The pipe climbs evenly.
    """

    def __init__(self, model: MarchingModel, scenario: LineScenario, grid: Grid) -> None:
        self._grid, pipe = grid, model.pipe
        rated, losses = pipe.rated_flow, grid.losses(pipe.rated_flow)
        # A usual pressure is one that a sudden stop does not take below zero anywhere.
        usual = 1.5 * grid.impedance.max() * rated + max(0, -pipe.elevation) / (1 - _VALVE_LOSS)
        outlet = scenario.outlet_head or max(0, model.sensor("H_out").offset * model.scales["H_out"]) or usual
        inlet = outlet + pipe.elevation + losses[-1]
        heights = pipe.elevation * grid.nodes / pipe.length
        pressures = inlet - losses - heights
        if pressures.min() <= 0:
            raise ModelError(
                f"with {outlet:.4g} m of head at the outlet, the pipe would not run full at "
                f"{grid.nodes[pressures.argmin()]:.0f} m; give the scenario a higher one",
                "valve.pressure",
            )
        lift = (1 - _SUCTION) * inlet
        self._suction, self._shut_off = _SUCTION * inlet, (1 + _DROOP) * lift
        self._delivery = pipe.elevation + (1 - _VALVE_LOSS) * outlet
        self._pump, self._valve = rated / np.sqrt(_DROOP * lift), rated / np.sqrt(_VALVE_LOSS * outlet)
        self._ports = [Port(0, least=0.0 if scenario.check_valve else -np.inf), Port(len(grid.impedance))]
        # A leak between two nodes is shared by them, so that its place does not depend on the grid.
        self._holes: list[tuple[int, float, float]] = []  # which leak, its height and its conductance
        for index, leak in enumerate(scenario.leaks):
            place = float(np.interp(leak.position, grid.nodes, np.arange(len(grid.nodes))))
            before = min(int(place), len(grid.impedance) - 1)
            for node, share in ((before, before + 1 - place), (before + 1, place - before)):
                self._ports.append(Port(node, most=0.0))
                self._holes.append((index, heights[node], share * leak.size / np.sqrt(pressures[node])))

    def settings(self, scenario: LineScenario, t: Floats) -> tuple[Floats, Floats]:
        """The outer heads and the conductances of the ports at these times, each (n, ports)."""
        heads, conductances = np.empty((2, len(t), len(self._ports)))
        of_day = t % scenario.period
        heads[:, 0] = self._suction + self._shut_off * scenario.speed.at(of_day) ** 2
        heads[:, 1] = self._delivery
        conductances[:, 0], conductances[:, 1] = self._pump, self._valve * scenario.opening.at(of_day)
        for column, (index, height, conductance) in enumerate(self._holes, start=2):
            heads[:, column], conductances[:, column] = height, conductance * scenario.leaks[index].opening(t)
        return heads, conductances

    def start(self, scenario: LineScenario) -> Start:
        """The steady state for the first speed and opening, found by bisection."""
        source = self._suction + self._shut_off * scenario.speed.values[0] ** 2
        valve, drive = self._valve * scenario.opening.values[0], source - self._delivery
        flow, head = 0.0, source
        if valve and drive < 0 and scenario.check_valve:
            head = self._delivery
        elif valve:
            throttle = self._pump**-2 + valve**-2
            low, high = 0.0, np.sqrt(abs(drive) / throttle)
            for _ in range(55):
                flow = (low + high) / 2
                too_much = throttle * flow**2 + self._grid.losses(flow)[-1] > abs(drive)
                low, high = (low, flow) if too_much else (flow, high)
            flow *= np.sign(drive)
            head = source - flow * abs(flow) / self._pump**2
        return Start(grid=self._grid, ports=tuple(self._ports), flow=flow, inlet_head=head)
