"""Results go to standard output; progress and messages go to standard error."""

import json
import sys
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


def print_json(value: Any) -> None:
    sys.stdout.write(json.dumps(value, allow_nan=False) + "\n")
    sys.stdout.flush()


def describe_event(event: Event) -> str:
    match event["kind"]:
        case "detected":
            return f"some fault is present; first over its threshold: {', '.join(event['suspects'])}"
        case "isolated":
            return f"{event['name']} = {event['estimate']:.4g}" + "".join(
                f"; {name} = {ratio['value']:.4g} (from {ratio['low']:.4g} to {ratio['high']:.4g})"
                for name, ratio in event.get("ratios", {}).items()
            )
        case "blind":
            cause = "out of range" if event["cause"] == "range" else "missing"
            return f"{cause}: {', '.join(event.get('channels', []))}"
        case _:
            return str(event.get("name", ""))
