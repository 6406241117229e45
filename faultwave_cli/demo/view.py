"""What the demo shows: a live table on a terminal, plain lines elsewhere, and a summary."""

import math
from collections import deque
from typing import Any, Self

from rich import box
from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from faultwave_cli.demo.plant import SimulatedPlant
from faultwave_cli.output import messages, results

_LINE_SECONDS = 10.0  # of plant time between plain lines
_ADDRESS_EVERY = 15  # plain lines
_KEPT_EVENTS = 1000
_STYLES = {"normal": "", "suspect": "yellow", "isolated": "bold red"}
# What people read for the API's verdicts and events.
_WORDS = {"suspect": "suspected", "detected": "suspected", "isolated": "confirmed"}


class Screen:
    """The demo's output. On a terminal, it keeps the dashboard's address and a table for each stream
    below the lines that scroll. Elsewhere it repeats the address among the lines.
    """

    def __init__(self, quiet: bool, url: str) -> None:
        self.console = messages if quiet else results  # with --json, standard output is for the summary
        self._address = f"The dashboard is at {url}/"
        self._lines = 0
        self._tables: dict[str, Table] = {}
        self._live = None
        if self.console.is_terminal:
            self._live = Live(self._panel(), console=self.console, refresh_per_second=10)

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def show(self, name: str, table: Table) -> None:
        self._tables[name] = table
        if self._live:
            self._live.update(self._panel())

    def print(self, line: str, style: str) -> None:
        self.console.print(line, style=style, soft_wrap=True)
        self._lines += 1
        if not self._live and self._lines % _ADDRESS_EVERY == 0:
            self.console.print(self._address, soft_wrap=True)

    def _panel(self) -> Group:
        # The address comes first, since a short terminal cuts off the end.
        tables = (self._tables[each] for each in sorted(self._tables))
        return Group("", Text(self._address, style="bold"), "", *tables)


class StreamView:
    """Shows one stream's estimates and events on the screen, and keeps them for the summary."""

    def __init__(self, hello: dict[str, Any], plant: SimulatedPlant, screen: Screen) -> None:
        self.plant = plant
        self.thresholds: dict[str, float] = dict(zip(hello["estimates"], hello["thresholds"], strict=True))
        self.events: deque[dict[str, Any]] = deque(maxlen=_KEPT_EVENTS)
        self.latest: dict[str, float] = {}  # empty while blind
        self._isolated: set[str] = set()
        self._next_line = _LINE_SECONDS
        self._screen = screen
        self._decimals = 3 if max(self.thresholds.values()) > 0.1 else 6

    def show_estimates(self, message: dict[str, Any]) -> None:
        seq = message["seq"] + len(message["values"]) - 1
        row, t = message["values"][-1], seq * self.plant.step
        self.latest = dict(zip(self.thresholds, row, strict=True)) if row else {}
        if row and "thresholds" in message:  # those of a pipeline in service move
            self.thresholds = dict(zip(self.thresholds, message["thresholds"][-1], strict=True))
        if self._screen.console.is_terminal:
            self._screen.show(self.plant.name, self._table(seq, message["exceeds"][-1]))
        elif t >= self._next_line:
            self._next_line = (t // _LINE_SECONDS + 1) * _LINE_SECONDS
            truth, decimals = self.plant.run.faults_at(seq), self._decimals - 1
            cells = [
                f"{name} {value:7.{decimals}f} (true {truth[name]:5.{decimals}f})"
                for name, value in self.latest.items()
            ]
            self._line(t, "  ".join(cells) or "filling the first window")

    def show_event(self, event: dict[str, Any]) -> None:
        self.events.append(event)
        if event["kind"] == "isolated":
            self._isolated.add(event["name"])
        elif event["kind"] == "cleared":
            self._isolated.discard(event.get("name", ""))
        verdict = {"detected": "suspect", "escalated": "isolated"}.get(event["kind"], event["kind"])
        style = _STYLES.get(verdict, "")
        word = _WORDS.get(event["kind"], event["kind"])
        self._line(event["t"], f"{word.upper()} {_explained(event, self._decimals)}", style)

    def _line(self, t: float, text: str, style: str = "") -> None:
        line = f"{self.plant.name:9} {t:6.1f} s  {text}"
        self._screen.print(line.rstrip(), style)

    def _table(self, seq: int, exceeds: list[bool] | None) -> Table:
        table = _table("Fault", "True", "Estimate", "Threshold", "State")
        table.title = f"{self.plant.name}, t = {seq * self.plant.step:.1f} s"
        truth = self.plant.run.faults_at(seq)
        for index, (name, threshold) in enumerate(self.thresholds.items()):
            verdict = (
                "isolated"
                if name in self._isolated
                else "suspect"
                if exceeds and exceeds[index]
                else "normal"
            )
            numbers = (truth[name], self.latest.get(name), threshold)
            state = _WORDS.get(verdict, verdict) if self.latest else "warming up"
            table.add_row(
                name,
                *(_number(each, self._decimals).rjust(9) for each in numbers),
                state,
                style=_STYLES[verdict],
            )
        return table


def summarise(view: StreamView) -> dict[str, Any]:
    """Return, for each fault, when it began, was detected and was isolated, and its last estimate."""
    run = view.plant.run
    onsets = run.onsets
    truth = run.faults_at(run.length - 1)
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
                "true": truth[name],
            }
        )
    return {"samples": run.length, "faults": faults, "events": list(view.events)}


def print_summary(summary: dict[str, Any]) -> None:
    table = _table("Fault", "Threshold", "Onset, s", "Suspected, s", "Confirmed, s", "Last estimate", "True")
    for fault in summary["faults"]:
        times = (_number(fault[key], 1) for key in ("onset", "detected", "isolated"))
        sizes = (_number(fault[key], 2) for key in ("estimate", "true"))
        table.add_row(fault["name"], _number(fault["threshold"], 3), *times, *sizes)
    results.print(table)
    results.print(
        "Suspected: some fault is present. Confirmed: it is this one, and no other's transient.",
        soft_wrap=True,
    )


def _explained(event: dict[str, Any], decimals: int) -> str:
    match event["kind"]:
        case "detected":
            return f"a fault; suspects: {', '.join(event['suspects'])}"
        case "isolated":
            estimate, threshold = (_number(event[key], decimals) for key in ("estimate", "threshold"))
            return f"{event['name']}: estimate {estimate}, threshold {threshold}{_ratios(event)}"
        case "escalated":
            previous, estimate = (_number(event[key], decimals) for key in ("previous", "estimate"))
            return f"{event['name']}: grown from {previous} to {estimate}{_ratios(event)}"
        case "ready":
            return "with a full window"
    return str(event.get("name") or event.get("cause") or "")


def _ratios(event: dict[str, Any]) -> str:
    return "".join(
        f", {name} {ratio['value']:.0f} ({ratio['low']:.0f} to {ratio['high']:.0f})"
        for name, ratio in event.get("ratios", {}).items()
    )


def _table(*headers: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0))
    for header in headers:
        table.add_column(header, justify="left" if header in ("Fault", "State") else "right")
    return table


def _number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"
