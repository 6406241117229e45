"""The demo's plants, and the switches for their faults."""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from faultwave.arrays import Floats
from kernels_offline import calibrate, examples
from kernels_offline.model.load import parse_model
from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator.line.days import choose_line_scenario
from kernels_offline.simulator.line.live import LiveLine
from kernels_offline.simulator.line.run import LineRun
from kernels_offline.simulator.line.scenario import Leak
from kernels_offline.simulator.live import LiveRun
from kernels_offline.simulator.output import write_recording
from kernels_offline.simulator.scenario import load_bundled

Cause = Literal["request", "scenario", "limit"]

_RAMP_SECONDS = 1200.0  # of plant time, after which a ramp ends by itself
_LEAK_PLACE, _LEAK_SHARE, _LEAK_ONSET = 7400.0, 0.02, 200.0  # m from the inlet, of the rated flow, and s
_LEAK_DWELL = 60.0  # seconds of plant time, which are enough for its alarm to rise or to clear


@dataclass(eq=False)
class Switch:
    """Turns one of a plant's faults on and off. Its times are in seconds of the plant."""

    name: str
    description: str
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
    """A simulation that plays its scenario and then goes on. `source` is the model file for the service."""

    def __init__(
        self,
        name: str,
        source: str,
        run: LiveRun | LiveLine,
        step: float,
        dwell: float,
        switches: list[Switch],
    ) -> None:
        self.name, self.source, self.run, self.step, self.dwell = name, source, run, step, dwell
        for switch in switches:
            switch.automatic = run.onsets[switch.name]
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
        """Make the changes that are due, and return the next samples, as (strides * run.stride, channels)."""
        for switch, at in self.plan().items():
            if at < self.now + strides * self.run.stride * self.step:
                self._change(switch, at)
        return self.run.advance(strides)

    def _change(self, switch: Switch, at: float) -> None:
        switch.on, switch.requested = not switch.on, math.inf
        switch.automatic = at + switch.longest if switch.on else math.inf
        self._safe_from = at + self.dwell
        (self.run.switch_on if switch.on else self.run.switch_off)(switch.name, at)


def benchmark_plant() -> SimulatedPlant:
    """The paper's benchmark, with a switch for each fault."""
    model = parse_model(examples.text("benchmark")).as_linear("the demo")
    switches = [
        Switch(
            fault.name,
            fault.description,
            longest=_RAMP_SECONDS if any(mode.multiplicity > 1 for mode in fault.modes) else math.inf,
        )
        for fault in model.faults
    ]
    run = LiveRun(model, load_bundled(model, "benchmark"))
    return SimulatedPlant("benchmark", examples.text("benchmark"), run, run.step, model.dwell, switches)


def pipeline_plant() -> SimulatedPlant:
    """The example `diesel_line` on one working day after another, calibrated on a healthy one."""
    model = parse_model(examples.text("diesel_line"))
    assert isinstance(model, MarchingModel)
    with tempfile.TemporaryDirectory(prefix="faultwave-demo-") as folder:
        recording = Path(folder, "healthy-day.csv")
        with recording.open("w", encoding="utf-8", newline="") as stream:
            healthy = LineRun(model, choose_line_scenario(model, "healthy-day"))
            write_recording(stream, model, healthy.blocks(), lambda _: None)
        source = calibrate(model, recording).text
    leak = Leak(position=_LEAK_PLACE, size=_LEAK_SHARE * model.pipe.rated_flow, onset=_LEAK_ONSET)
    run = LiveLine(model, replace(choose_line_scenario(model, None), leaks=(leak,)))
    switch = Switch("leak", f"A leak of {_LEAK_SHARE:.0%} of the flow, {_LEAK_PLACE:,.0f} m from the inlet")
    return SimulatedPlant("pipeline", source, run, model.step, _LEAK_DWELL, [switch])
