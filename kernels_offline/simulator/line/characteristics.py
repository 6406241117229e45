"""The method of characteristics, for any number of separate pipes at once.

Along dx/dt = ±a, the piezometric head H and the flow Q obey dH ± B·dQ ± loss = 0, where B is the impedance.
The loss over a cell is taken as R·|Q_old|·Q_new, which is stable at any friction and exact in steady flow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.simulator.line.grid import Grid, darcy_factor


@dataclass(frozen=True)
class Port:
    """Where liquid enters or leaves: a pump, a valve or a hole.

    It joins a node to an outer head, and the flow into the pipe is `conductance · √(outer head − node's
    head)`, with the sign of that difference, within `least` and `most`.
    """

    node: int
    least: float = -np.inf
    most: float = np.inf


@dataclass(frozen=True, kw_only=True, eq=False)
class Start:
    """A pipe in steady flow. Its first port is the inlet, and its second the outlet."""

    grid: Grid
    ports: tuple[Port, ...]
    flow: float
    inlet_head: float


class Characteristics:
    """The state of some pipes.

    Their nodes lie in one array, with a cell that carries nothing between pipes.
    """

    def __init__(self, pipes: Sequence[Start]) -> None:
        def cells(of_pipes: Sequence[Floats], between: float) -> Floats:
            return np.concatenate([np.append(each, between) for each in of_pipes])[:-1]

        grids = [each.grid for each in pipes]
        self._impedance = cells([each.impedance for each in grids], np.inf)
        self._resistance = cells([each.resistance for each in grids], 0.0)
        self._reynolds = cells([each.reynolds for each in grids], 1.0)
        self._roughness = cells([each.roughness for each in grids], 0.0)
        self._head = np.concatenate([each.inlet_head - each.grid.losses(each.flow) for each in pipes])
        # The flows at each cell's upstream and downstream end.
        self._entering = cells([np.full(len(each.grid.impedance), each.flow) for each in pipes], 0.0)
        self._leaving = self._entering.copy()
        firsts = np.cumsum([0, *(len(each.nodes) for each in grids)])
        self._nodes = np.array([firsts[i] + port.node for i, each in enumerate(pipes) for port in each.ports])
        self._least = np.array([port.least for each in pipes for port in each.ports])
        self._most = np.array([port.most for each in pipes for port in each.ports])
        self._inflow = np.concatenate([[p.flow, -p.flow, *np.zeros(len(p.ports) - 2)] for p in pipes])

    def advance(self, outer_heads: Floats, conductances: Floats) -> tuple[Floats, Floats]:
        """Take a step for each row.

        Return the heads at the ports and the flows into them; all are (n, ports).
        """
        head, entering, leaving, inflow = self._head, self._entering, self._leaving, self._inflow
        nodes, count = self._nodes, len(head)
        impedance = np.where(np.isfinite(self._impedance), self._impedance, 0.0)
        heads, flows = np.empty_like(outer_heads), np.empty_like(outer_heads)
        throttles = 4 / np.maximum(conductances, 1e-100) ** 2
        admittance, supply = np.empty(count), np.empty(count)
        fed = np.bincount(nodes, inflow, count)
        for row in range(len(outer_heads)):
            upstream, downstream = np.abs(entering), np.abs(leaving)
            reynolds = self._reynolds * (upstream + downstream) / 2 + 1e-9
            resistance = self._resistance * darcy_factor(reynolds, self._roughness)
            # Each characteristic gives a flow into the node that it reaches: ease · (level − head).
            forward_level, back_level = head[:-1] + impedance * entering, head[1:] - impedance * leaving
            forward_ease = 1 / (self._impedance + resistance * upstream)
            back_ease = 1 / (self._impedance + resistance * downstream)
            admittance[0] = supply[0] = 0.0
            admittance[1:], supply[1:] = forward_ease, forward_ease * forward_level
            admittance[:-1] += back_ease
            supply[:-1] += back_ease * back_level
            # Ports that share a node see one another's flows of the step before.
            stiffness = 1 / admittance[nodes]
            drive = outer_heads[row] - (supply[nodes] + fed[nodes] - inflow) * stiffness
            inflow = 2 * drive / (stiffness + np.sqrt(stiffness**2 + throttles[row] * np.abs(drive)))
            inflow = np.minimum(np.maximum(inflow, self._least), self._most)
            fed = np.bincount(nodes, inflow, count)
            head = (supply + fed) / admittance
            leaving, entering = (
                forward_ease * (forward_level - head[1:]),
                back_ease * (head[:-1] - back_level),
            )
            heads[row], flows[row] = head[nodes], inflow
        self._head, self._entering, self._leaving, self._inflow = head, entering, leaving, inflow
        return heads, flows
