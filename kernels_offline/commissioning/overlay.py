"""What a leak would have added to the readings of a healthy recording.

The nonlinear simulator runs the pipe twice, with and without a hole, and the difference of the two runs is
the leak's effect. Both are driven so that they follow the recording, which gives the leak's waves the
friction, and the hole the pressure, that the line really had. A recording does not tell how the stations
would answer a leak. Each is taken for a throttle that absorbs small waves at the rated flow.
"""

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.pipe import CHANNELS
from kernels_offline.errors import ModelError
from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator.line.characteristics import Characteristics, Port, Start
from kernels_offline.simulator.line.grid import cut
from kernels_offline.simulator.line.instruments import stated_instruments
from kernels_offline.simulator.line.run import cells_for
from kernels_offline.simulator.line.scenario import Leak, usual_viscosity


def leak_effect(model: MarchingModel, t: Floats, samples: Floats, leak: Leak) -> tuple[Floats, Floats]:
    """Return what the leak adds to the (n, channels) samples at the times `t`, and its flow, (n,).

    Both are in the channels' units. The leak has its size at the pressure that the line has at its onset,
    which must come after the first sample.
    """
    pipe, names = model.pipe, [each.name for each in model.channels]
    grid = cut(pipe, cells_for(model), usual_viscosity(model))
    times = np.arange(t[0], t[-1] + grid.step, grid.step)
    head_in, flow_in, head_out, flow_out = (
        _filled(times, t, samples[:, names.index(name)], name) * model.scales[name] for name in CHANNELS
    )
    # A hole between two nodes is shared by them.
    place = float(np.interp(leak.position, grid.nodes, np.arange(len(grid.nodes))))
    before = min(int(place), len(grid.impedance) - 1)
    shares = np.array([before + 1 - place, place - before])
    heights = pipe.elevation * grid.nodes[before : before + 2] / pipe.length
    ports = (Port(0), Port(len(grid.impedance)), Port(before, most=0.0), Port(before + 1, most=0.0))
    start = Start(grid=grid, ports=ports, flow=flow_in[0], inlet_head=head_in[0])
    solver = Characteristics([start, start])  # the tight pipe has ports 0 to 3, and the leaking one 4 to 7

    throttles = grid.impedance[[0, -1]] / (2 * pipe.rated_flow)  # each station loses this times Q·|Q|
    source = head_in + throttles[0] * flow_in * np.abs(flow_in)
    sink = head_out + pipe.elevation - throttles[1] * flow_out * np.abs(flow_out)
    outer_heads = np.tile(np.column_stack([source, sink, np.tile(heights, (len(times), 1))]), 2)
    conductances = np.tile([*throttles**-0.5, 0.0, 0.0], (len(times), 2))

    opens = max(1, int(np.searchsorted(times, leak.onset)))
    pressures = solver.advance(outer_heads[:opens], conductances[:opens])[0][-1, 2:4] - heights
    if pressures.min() <= 0:
        raise ModelError("the line has no pressure there at that time; choose another time or place", "onset")
    conductances[:, 6:] = shares * leak.size / np.sqrt(pressures)
    heads, flows = np.zeros((2, len(times), 8))
    heads[opens:], flows[opens:] = solver.advance(outer_heads[opens:], conductances[opens:])

    head, flow = heads[:, 4:6] - heads[:, :2], flows[:, 4:6] - flows[:, :2]
    changes = dict(zip(CHANNELS, (head[:, 0], flow[:, 0], head[:, 1], -flow[:, 1]), strict=True))
    added = np.empty_like(samples)
    for name, instrument in stated_instruments(model).items():
        read = instrument.lagged(changes[name], 0.0, grid.step) * (1 + instrument.gain)
        added[:, names.index(name)] = np.interp(t, times, read) / model.scales[name]
    return added, np.interp(t, times, -flows[:, 6:].sum(axis=1)) / model.scales["Q_in"]


def _filled(times: Floats, t: Floats, values: Floats, name: str) -> Floats:
    """A channel's values at other times, with straight lines where some are missing."""
    known = np.isfinite(values)
    if not known.any():
        raise ModelError(f"the recording has no values of {name} around that time; choose another", "onset")
    return np.asarray(np.interp(times, t[known], values[known]))
