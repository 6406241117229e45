"""The demo's plants, and the switches for their faults."""

import math
from dataclasses import dataclass
from typing import Literal

from faultwave.arrays import Floats
from kernels_offline import examples
from kernels_offline.model.load import parse_model
from kernels_offline.simulator.discretisation.stepper import STRIDE
from kernels_offline.simulator.live import LiveRun
from kernels_offline.simulator.scenario import load_bundled

Cause = Literal["request", "scenario", "limit"]

_RAMP_SECONDS = 1200.0  # of plant time, after which a ramp ends by itself


@dataclass(eq=False)
class Switch:
    """Turns one or more of a plant's faults on and off. Its times are in seconds of the plant."""

    name: str
    description: str
    faults: tuple[str, ...]
    longest: float = math.inf  # seconds for which it may stay on
    on: bool = False
    automatic: float = math.inf  # when it changes by itself
    requested: float = math.inf  # when someone asked for a change

    @property
    def due(self) -> float:
        """When it is next to change, unless it must wait for the dwell."""
        return min(self.automatic, self.requested)

    @property
    def cause(self) -> Cause:
        """Why it will next change: someone asked, it has been on too long, or the scenario says so."""
        return "request" if self.requested < math.inf else "limit" if self.on else "scenario"


class SimulatedPlant:
    """A simulation of a bundled example, which plays its scenario and then goes on."""

    def __init__(self, name: str) -> None:
        self.name, self.source = name, examples.text(name)
        model = parse_model(self.source).as_linear("the demo")
        self.run = LiveRun(model, load_bundled(model, name))
        self.step = model.design.step
        self.dwell = model.dwell
        if name == "pipeline":  # a leak is two faults of the model: its shares at the two ends
            switches = [Switch("leak", "A leak 300 m from the inlet", tuple(self.run.episodes))]
        else:
            switches = [Switch(fault.name, fault.description, (fault.name,)) for fault in model.faults]
        ramps = {fault.name for fault in model.faults if any(mode.multiplicity > 1 for mode in fault.modes)}
        for switch in switches:
            switch.automatic = self.run.episodes[switch.faults[0]].onset
            switch.longest = _RAMP_SECONDS if ramps.intersection(switch.faults) else math.inf
        self.switches = {switch.name: switch for switch in switches}
        self._safe_from = 0.0

    @property
    def now(self) -> float:
        return self.run.next_seq * self.step

    def request(self, name: str, on: bool) -> None:
        """Ask for a switch to be on or off.

        Asking for its present state withdraws a request that still waits.
        """
        switch = self.switches[name]
        switch.requested = math.inf if on == switch.on else min(switch.requested, self.now)

    def plan(self) -> dict[Switch, float]:
        """Return when each switch will next change.

        Changes are kept a dwell apart, because closer ones could get a healthy part isolated.
        """
        times, free = {}, max(self.now, self._safe_from)
        for switch in sorted(self.switches.values(), key=lambda each: each.due):
            if switch.due < math.inf:
                times[switch] = max(switch.due, free)
                free = times[switch] + self.dwell
        return times

    def advance(self, strides: int) -> Floats:
        """Make the changes that are due, and return the next samples, as (strides * STRIDE, channels)."""
        for switch, at in self.plan().items():
            if at < self.now + strides * STRIDE * self.step:
                self._change(switch, at)
        return self.run.advance(strides)

    def _change(self, switch: Switch, at: float) -> None:
        switch.on, switch.requested = not switch.on, math.inf
        switch.automatic = at + switch.longest if switch.on else math.inf
        self._safe_from = at + self.dwell
        for fault in switch.faults:
            (self.run.switch_on if switch.on else self.run.switch_off)(fault, at)
