"""What transmitters and flow meters make of the true heads and flows."""

import math
from dataclasses import dataclass

import numpy as np

from faultwave.arrays import Floats
from faultwave.kernels.pipe import CHANNELS
from kernels_offline.model.model import MarchingModel

# The noise of a channel without a `std`: metres of head, and a share of the rated flow.
_HEAD_NOISE, _FLOW_NOISE = 0.1, 0.0015


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """The errors of one channel, in metres of head or m³/s."""

    noise: float = 0.0  # the standard deviation of a sample
    gain: float = 0.0  # the share by which it reads too high
    zero: float = 0.0
    lag: float = 0.0  # a time constant, in seconds
    cutoff: float = 0.0  # a reading nearer to 0 than this is 0

    def read(self, values: Floats, noise: Floats) -> Floats:
        """The readings of values that have been through the lag. `noise` has a standard deviation of 1."""
        readings = values * (1 + self.gain) + self.zero + self.noise * noise
        return np.where(np.abs(readings) < self.cutoff, 0.0, readings)

    def lagged(self, values: Floats, before: float, step: float) -> Floats:
        """Pass values through the lag, whose output was `before` at the first.

        Exact if linear between them.
        """
        if not self.lag:
            return values
        from scipy.signal import lfilter  # slow to import

        kept = math.exp(-step / self.lag)
        mean = -math.expm1(-step / self.lag) * self.lag / step
        gained = (1 - mean) * values[1:] + (mean - kept) * values[:-1]
        return np.asarray(lfilter([1.0], [1.0, -kept], np.concatenate([[before], gained])))


def stated_instruments(model: MarchingModel) -> dict[str, Instrument]:
    """Return instruments with the errors that the model states."""
    pipe = model.pipe
    noise = {
        name: model.sensor(name).std * model.scales[name]
        or (_HEAD_NOISE if name[0] == "H" else _FLOW_NOISE * pipe.rated_flow)
        for name in CHANNELS
    }
    # The model states the outlet's errors as shares of the reading, not of the truth.
    flow_gain, head_gain = (x / (1 - x) for x in (pipe.outlet_gain, pipe.outlet_head_gain))
    zero = (pipe.common_zero + pipe.outlet_zero) * (1 + flow_gain) - flow_gain * pipe.reference_flow
    return {
        "H_in": Instrument(noise=noise["H_in"]),
        "Q_in": Instrument(noise=noise["Q_in"], zero=pipe.common_zero, lag=max(pipe.inlet_lag, 0.0)),
        "H_out": Instrument(
            noise=noise["H_out"],
            gain=head_gain,
            zero=-head_gain * pipe.reference_head,
            lag=max(pipe.outlet_head_lag, 0.0),
        ),
        "Q_out": Instrument(noise=noise["Q_out"], gain=flow_gain, zero=zero, lag=max(pipe.outlet_lag, 0.0)),
    }
