"""A pipe cut into cells that a wave crosses in equal times, and the friction in them."""

from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.pipe import Pipe

_TURBULENT = 4000.0  # the Reynolds number from which Swamee and Jain's formula holds


def darcy_factor(reynolds: Floats, roughness: Floats) -> Floats:
    """Swamee and Jain's factor for a relative roughness, or 64/Re in laminar flow.

    Between them it is level.
    """
    turbulent = 0.25 / np.log10(roughness / 3.7 + 5.74 * np.maximum(reynolds, _TURBULENT) ** -0.9) ** 2
    return np.asarray(np.maximum(turbulent, 64 / reynolds))


@dataclass(frozen=True, kw_only=True, eq=False)
class Grid:
    """The cells of one pipe. Each loses the head `resistance · darcy_factor · Q·|Q|`."""

    step: float  # the seconds in which a wave crosses a cell
    nodes: Floats  # (cells + 1,): metres from the inlet
    impedance: Floats  # (cells,): the head that a wave of 1 m³/s carries
    resistance: Floats  # (cells,)
    reynolds: Floats  # (cells,): at 1 m³/s
    roughness: Floats  # (cells,): as a share of the bore

    def losses(self, flow: float) -> Floats:
        """The head that a steady flow has lost at each node."""
        factor = darcy_factor(self.reynolds * abs(flow) + 1e-9, self.roughness)
        return np.concatenate([[0.0], np.cumsum(self.resistance * factor * flow * abs(flow))])


def cut(pipe: Pipe, cells: int, viscosity: float) -> Grid:
    """Cut a pipe into cells. One that spans two sections keeps the storage and the friction of both parts."""
    length, bore, speed, friction = np.array(
        [(each.length, each.diameter, each.wave_speed, each.friction) for each in pipe.sections]
    ).T
    area = np.pi * bore**2 / 4
    joints = np.concatenate([[0.0], np.cumsum(length / speed)])
    times, step = np.linspace(0, joints[-1], cells + 1), joints[-1] / cells

    def up_to_nodes(of_sections: Floats) -> Floats:
        return np.asarray(np.interp(times, joints, np.concatenate([[0.0], np.cumsum(of_sections)])))

    storage = np.diff(up_to_nodes(pipe.gravity * area * length / speed**2))
    rated_resistance = np.diff(up_to_nodes(friction * length / (2 * pipe.gravity * bore * area**2)))
    section = np.searchsorted(joints, times[:-1] + step / 2) - 1
    reynolds = (bore / area / viscosity)[section]
    rated = reynolds * pipe.rated_flow
    # The roughness that gives the model's factor. Where even a smooth wall gives more, the law is scaled
    # down.
    wall = 10 ** (-0.5 / np.sqrt(friction[section].clip(1e-4))) - 5.74 * rated.clip(_TURBULENT) ** -0.9
    roughness = (3.7 * wall).clip(0, 0.05) * (rated > _TURBULENT)
    return Grid(
        step=float(step),
        nodes=up_to_nodes(length),
        impedance=pipe.impedance_factor * step / storage,
        resistance=rated_resistance / darcy_factor(rated, roughness),
        reynolds=reynolds,
        roughness=roughness,
    )
