"""Results go to standard output; progress and messages go to standard error."""

import io
import json
import sys
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any

import typer
from rich.console import Console

from faultwave.events import Event

# Markup and emoji codes are off so that users' names and descriptions stay text.
results = Console(markup=False, emoji=False, highlight=False)
messages = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model file, or the name of a bundled example.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def escape_what_cannot_be_encoded() -> None:
    """Have standard output and error write an escape for each character that their encoding lacks.

    On Windows, output that goes to a file or a pipe has an encoding such as cp1252, with no Greek letters.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def output_is_utf8() -> bool:
    """Whether standard output has the encoding in which our files are read."""
    return results.encoding in ("utf-8", "utf8")


def print_json(value: Any) -> None:
    """Print one line of JSON. It is pure ASCII, so it is the same whatever the output's encoding."""
    sys.stdout.write(json.dumps(value, allow_nan=False) + "\n")
    sys.stdout.flush()


def describe_figures(figures: Mapping[str, Any], units: Mapping[str, str]) -> str:
    """Any `estimates`, `ratios` and `totals` among the figures, in words."""

    def amount(name: str, value: float) -> str:
        if name not in units:
            return f"{value:.4g}"
        digits = format(Decimal(f"{value:.4g}"), "f")
        return f"{digits} {units[name]}".rstrip()

    estimates, totals = (
        [f"{name} = {amount(name, value)}" for name, value in figures.get(key, {}).items()]
        for key in ("estimates", "totals")
    )
    ratios = [
        f"{name} = {amount(name, ratio['value'])} "
        f"(from {amount(name, ratio['low'])} to {amount(name, ratio['high'])})"
        for name, ratio in figures.get("ratios", {}).items()
    ]
    return "; ".join(estimates + ratios + totals)


def describe_event(event: Event, units: Mapping[str, str] | None = None) -> str:
    units = units or {}
    match event["kind"]:
        case "detected":
            return f"some fault is present; first over its threshold: {', '.join(event['suspects'])}"
        case "isolated":
            return describe_figures({**event, "estimates": {event["name"]: event["estimate"]}}, units)
        case "escalated":
            before = describe_figures({"estimates": {event["name"]: event["previous"]}}, units)
            return f"{describe_event({**event, 'kind': 'isolated'}, units)}; grown from {before}"
        case "cleared" if event.get("totals"):
            return f"{event['name']}; {describe_figures(event, units)}"
        case "disagreement":
            size = describe_figures({"estimates": {event["name"]: event["estimate"]}}, units)
            return f"more flow comes out than goes in, so check the meters: {size}"
        case "agreement":
            return "the meters agree again"
        case "blind":
            cause = {"range": "out of range", "frozen": "frozen or without a value"}.get(
                event["cause"], "missing"
            )
            return f"{cause}: {', '.join(event.get('channels', []))}"
        case _:
            return str(event.get("name", ""))
