"""All that the marching estimator works out from its kernels, once for all the monitors of one pipeline."""

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from faultwave.arrays import Floats
from faultwave.estimators.marching.march import MarchToMiddle
from faultwave.estimators.marching.noise import NoiseGrowth
from faultwave.estimators.marching.place import Locator
from faultwave.estimators.marching.windows import Windows
from faultwave.estimators.protocol import Timing
from faultwave.kernels.pipe import CHANNELS, Marching, samples_per_interval
from faultwave.kernels.signals import DEVIATIONS

_MOST_FOR_PLACE = 2048  # intervals after an onset


class Plan:
    """The marches of one pipeline, and its lengths of time.

    Those are in intervals unless they say otherwise.
    """

    def __init__(self, marching: Marching, step: float) -> None:
        self.pipe = pipe = marching.pipe
        self.step = step
        self.samples = samples_per_interval(pipe, marching.windows, step)  # in one interval
        self.interval = self.samples * step  # seconds
        self.scales: Floats = np.array([marching.scales[name] for name in CHANNELS])
        noise = np.array([marching.noise[name] for name in CHANNELS])
        self.deviations: Floats = noise * self.scales / math.sqrt(self.samples)  # of one interval's readings
        self._tolerances = {name: amount for name, amount in marching.tolerances.items() if amount}
        # A constant in the head moves no flow.
        self.varied = {name: amount for name, amount in self._tolerances.items() if name != "elevation"}
        self.march = MarchToMiddle(pipe, self.interval, self.varied)
        self.lengths = [max(1, round(window / self.interval)) for window in marching.windows]
        self.transit = math.ceil(pipe.travel_time / self.interval)
        self.settling = 2 * self.march.margin + self.lengths[0]
        # A leak's place comes from the readings of this long after its onset, and half as long before.
        self.horizon = max(min(self.lengths[-1], _MOST_FOR_PLACE), 12 * self.lengths[0], 8 * self.transit)
        self.memory = 3 * max(self.horizon, self.lengths[-1]) // 2 + 2 * self.march.margin

    @property
    def timing(self) -> Timing:
        # The intervals are fixed to the seq, so the first and the last of any stretch may be incomplete.
        return Timing(
            warm_up=(self.settling + 1) * self.samples - 1,
            settling=self.settling * self.samples,
            memory=(self.memory + 3) * self.samples,
        )

    def noise_growths(self) -> list[NoiseGrowth]:
        """What the sensors' noise does to the lost flow, nearly at rest and at the rated flow."""
        march = MarchToMiddle(self.pipe, self.interval, {})
        return [
            NoiseGrowth(lambda readings: march.lost_flow(readings)[0], march.margin, flow, self.deviations)
            for flow in (0.01 * self.pipe.rated_flow, self.pipe.rated_flow)
        ]

    def window_noise(self) -> Floats:
        """(windows,): six standard deviations of each window's mean in m³/s, at the noisier flow."""
        lengths = np.array(self.lengths)
        variances = np.max([growth.variances(lengths) for growth in self.noise_growths()], axis=0)
        return np.asarray(DEVIATIONS * np.sqrt(variances.clip(0)) / lengths)

    def new_windows(self) -> Windows:
        """Empty windows, for one stretch without a gap."""
        return Windows(self.lengths, 1 + len(self.varied), self.pipe.rated_flow, self.memory, self.transit)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.pipe, self.interval, self._tolerances, self.deviations)


_plans: WeakKeyDictionary[Marching, Plan] = WeakKeyDictionary()


def plan_for(marching: Marching, step: float) -> Plan:
    if marching not in _plans or _plans[marching].step != step:
        _plans[marching] = Plan(marching, step)
    return _plans[marching]
