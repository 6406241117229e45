"""What the demo shows: a live table on a terminal, plain lines elsewhere, and a summary."""

import math
from typing import Any, Self

import numpy as np
from rich import box
from rich.live import Live
from rich.table import Table

from faultwave_cli.output import messages, results
from kernels_offline.simulator import Simulation

_LINE_SECONDS = 10.0  # of plant time between plain lines
_STYLES = {"normal": "", "suspect": "yellow", "isolated": "bold red"}


class View:
    def __init__(self, hello: dict[str, Any], plant: Simulation, quiet: bool) -> None:
        self.plant = plant
        self.thresholds: dict[str, float] = dict(zip(hello["estimates"], hello["thresholds"], strict=True))
        self.events: list[dict[str, Any]] = []
        self.latest: dict[str, float] = {}  # empty while blind
        self._isolated: set[str] = set()
        self._next_line = _LINE_SECONDS
        self._console = messages if quiet else results  # with --json, standard output is for the summary
        self._live = Live(console=self._console, refresh_per_second=10) if self._console.is_terminal else None

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def show_estimates(self, message: dict[str, Any]) -> None:
        seq = message["seq"] + len(message["values"]) - 1
        row, t = message["values"][-1], float(self.plant.t[seq])
        self.latest = dict(zip(self.thresholds, row, strict=True)) if row else {}
        if self._live:
            self._live.update(self._table(seq, message["exceeds"][-1]))
        elif t >= self._next_line:
            self._next_line = (t // _LINE_SECONDS + 1) * _LINE_SECONDS
            cells = [
                f"{name} {value:7.2f} (true {self.plant.faults[name][seq]:5.2f})"
                for name, value in self.latest.items()
            ]
            self._line(t, "  ".join(cells) or "filling the first window")

    def show_event(self, event: dict[str, Any]) -> None:
        self.events.append(event)
        if event["kind"] == "isolated":
            self._isolated.add(event["name"])
        elif event["kind"] == "cleared":
            self._isolated.discard(event.get("name", ""))
        style = {"detected": _STYLES["suspect"], "isolated": _STYLES["isolated"]}.get(event["kind"], "")
        self._line(event["t"], f"{event['kind'].upper()} {_explained(event)}", style)

    def _line(self, t: float, text: str, style: str = "") -> None:
        self._console.print(f"{t:6.1f} s  {text}".rstrip(), style=style, soft_wrap=True)

    def _table(self, seq: int, exceeds: list[bool] | None) -> Table:
        table = _table("Fault", "True", "Estimate", "Threshold", "State")
        table.title = f"t = {self.plant.t[seq]:.1f} s of {self.plant.t[-1]:.0f} s"
        for index, (name, threshold) in enumerate(self.thresholds.items()):
            verdict = (
                "isolated"
                if name in self._isolated
                else "suspect"
                if exceeds and exceeds[index]
                else "normal"
            )
            numbers = (self.plant.faults[name][seq], self.latest.get(name), threshold)
            state = verdict if self.latest else "warming up"
            table.add_row(
                name, *(_number(each, 3).rjust(9) for each in numbers), state, style=_STYLES[verdict]
            )
        return table


def summarise(view: View) -> dict[str, Any]:
    plant = view.plant
    onsets = {name: float(plant.t[np.argmax(truth != 0)]) for name, truth in plant.faults.items()}
    faults = []
    for name, onset in onsets.items():
        following = min((other for other in onsets.values() if other > onset), default=math.inf)
        detections = (e["t"] for e in view.events if e["kind"] == "detected" and onset <= e["t"] < following)
        isolations = (e["t"] for e in view.events if e["kind"] == "isolated" and e["name"] == name)
        faults.append(
            {
                "name": name,
                "threshold": view.thresholds[name],
                "onset": onset,
                "detected": next(detections, None),
                "isolated": next(isolations, None),
                "estimate": view.latest.get(name),
                "true": float(plant.faults[name][-1]),
            }
        )
    return {"samples": len(plant.t), "faults": faults, "events": view.events}


def print_summary(summary: dict[str, Any]) -> None:
    table = _table("Fault", "Threshold", "Onset, s", "Detected, s", "Isolated, s", "Last estimate", "True")
    for fault in summary["faults"]:
        times = (_number(fault[key], 1) for key in ("onset", "detected", "isolated"))
        sizes = (_number(fault[key], 2) for key in ("estimate", "true"))
        table.add_row(fault["name"], _number(fault["threshold"], 3), *times, *sizes)
    results.print(table)
    results.print(
        "Detected: some fault is present. Isolated: it is this one, and no other's transient.", soft_wrap=True
    )


def _explained(event: dict[str, Any]) -> str:
    match event["kind"]:
        case "detected":
            return f"a fault; suspects: {', '.join(event['suspects'])}"
        case "isolated":
            return f"{event['name']}: estimate {event['estimate']:.3f}, threshold {event['threshold']:.3f}"
        case "ready":
            return "with a full window"
    return str(event.get("name") or event.get("cause") or "")


def _table(*headers: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0))
    for header in headers:
        table.add_column(header, justify="left" if header in ("Fault", "State") else "right")
    return table


def _number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"
