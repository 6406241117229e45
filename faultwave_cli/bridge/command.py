"""`faultwave bridge`: the command line."""

import asyncio
import logging
import math
import signal
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from faultwave import FaultwaveError
from faultwave_cli.bridge.check import Report, check
from faultwave_cli.bridge.config import Config, load_config
from faultwave_cli.bridge.log import log
from faultwave_cli.bridge.running import run
from faultwave_cli.output import JsonOption, print_json, results


def bridge(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML file that maps tags to channels.")],
    only_check: Annotated[
        bool, typer.Option("--check", help="Show each tag or what is wrong with it, and send nothing.")
    ] = False,
    seconds: Annotated[float, typer.Option(help="How long --check listens.")] = 5.0,
    as_json: JsonOption = False,
) -> None:
    """Feed a plant's tags from MQTT and OPC UA to a running service."""
    if not 0 < seconds < math.inf:
        raise FaultwaveError(f"--seconds must be a number above 0, not {seconds:g}.")
    if as_json and not only_check:
        raise FaultwaveError("--json goes with --check.")
    loaded = load_config(config)
    # The libraries' own logs repeat each failure, and may quote what they send.
    logging.getLogger().addHandler(logging.NullHandler())
    # The MQTT client needs a loop that can watch sockets, which the default on Windows cannot.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        if not only_check:
            runner.run(_run_until_stopped(loaded))
            return
        report = runner.run(check(loaded, seconds))
    if as_json:
        print_json({"ok": report.ok, **asdict(report)})
    else:
        _show(report)
    raise typer.Exit(0 if report.ok else 1)


async def _run_until_stopped(config: Config) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    running = asyncio.create_task(run(config))
    with suppress(NotImplementedError):  # on Windows
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, running.cancel)
    try:
        with suppress(asyncio.CancelledError):
            await running
    finally:
        log.removeHandler(handler)


def _show(report: Report) -> None:
    def figure(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    table = Table("Stream", "Channel", "Value", "Unit", "Age (s)", "Rate (1/s)", "State", box=None)
    problems = list(report.problems)
    for tag in report.tags:
        value, age, rate = figure(tag.value, ".7g"), figure(tag.age, ".1f"), figure(tag.rate, ".3g")
        unit = _printable(tag.unit or "")
        table.add_row(tag.stream, tag.channel, value, unit, age, rate, "wrong" if tag.problems else "good")
        problems += [f"{tag.stream}.{tag.channel}: {problem.rstrip('.')}." for problem in tag.problems]
    results.print(table)
    for line in report.notes + (problems or ["Nothing is wrong."]):
        results.print(_printable(line), soft_wrap=True)


def _printable(text: str) -> str:
    """A source's text must not steer the terminal."""
    return "".join(each if each.isprintable() else " " for each in text)
