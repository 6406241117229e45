"""`faultwave sweep`: thresholds against the window."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

import kernels_offline
from faultwave import FaultwaveError
from faultwave.files import atomic_write, picture_format, refuse_overwrite
from faultwave_cli.offline.design import PlannerOption, SolverOption
from faultwave_cli.output import JsonOption, ModelArgument, messages, print_json, results
from kernels_offline.analysis import drawing
from kernels_offline.analysis.sweep import (
    Targets,
    Trial,
    closest,
    spread_windows,
    sweep_windows,
)
from kernels_offline.model.model import LinearModel

_POINTS = 9


def sweep(
    model: ModelArgument,
    windows: Annotated[str | None, typer.Option(metavar="T,T,...", help="The windows, in seconds.")] = None,
    first: Annotated[float | None, typer.Option("--from", metavar="T", help="The shortest window.")] = None,
    last: Annotated[float | None, typer.Option("--to", metavar="T", help="The longest window.")] = None,
    points: Annotated[
        int | None, typer.Option(min=2, max=1000, help=f"How many windows ({_POINTS}).")
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]VALUE", help="Find the shortest window with this threshold. May repeat."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PICTURE", help="A .png, .svg or .pdf to draw.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="CSV", help="The table.")] = None,
    planner: PlannerOption = None,
    solver: SolverOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show thresholds against the window, and the shortest window that reaches a wanted threshold."""
    loaded = kernels_offline.load_model(model).as_linear(
        "`sweep`",
        "marching runs up to eight windows at once, so list them in design.windows and run `faultwave check`",
    )
    chosen = _windows(loaded, windows, first, last, points)
    wanted = _read_targets(target or [])
    kind = picture_format(plot) if plot else ""
    refuse_overwrite({"the model": model}, {"--output": output, "--plot": plot})

    # The files are opened first, so that a wrong path is known before the long work.
    with ExitStack() as stack:
        table = stack.enter_context(atomic_write(output)) if output else None
        picture = stack.enter_context(atomic_write(plot, "wb")) if plot else None
        found = sweep_windows(loaded, chosen, wanted, planner=planner, solver=solver, progress=messages.print)
        trials, targets, shortest = found.trials, found.targets, found.shortest
        if table:
            found.write_table(table)
        if picture:
            picture.write(drawing.render(drawing.sweep_figure(loaded.name, trials, targets, shortest), kind))
    if as_json:
        print_json({"name": loaded.name, **found.as_json()})
        return
    results.print(f"{loaded.name}: thresholds against the window (T0 = {found.T0:g} s)", soft_wrap=True)
    _print_table(trials, found.names)
    for line in (
        *_isolation_advice(trials),
        *(_verdict(trials, targets, shortest) if targets else ()),
    ):
        results.print(line, soft_wrap=True)
    for path in filter(None, (output, plot)):
        messages.print(f"Wrote {path}")


def _positive(text: str | float, option: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise FaultwaveError(f"{option} needs a number above 0, such as 2.5, not {text!r}")
    return value


def _windows(
    model: LinearModel,
    listed: str | None,
    first: float | None,
    last: float | None,
    points: int | None,
) -> list[float]:
    if listed is None:
        first = None if first is None else _positive(first, "--from")
        last = None if last is None else _positive(last, "--to")
        return spread_windows(model, first, last, points or _POINTS)
    if (first, last, points) != (None, None, None):
        raise FaultwaveError("Give either --windows, or --from, --to and --points, not both")
    return sorted({_positive(text, "--windows") for text in listed.replace(",", " ").split() or [listed]})


def _read_targets(texts: list[str]) -> dict[str, float]:
    """By name. The empty name stands for every estimate that raises alarms."""
    wanted = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if name in wanted:
            raise FaultwaveError(f"--target is given twice for {name or 'all estimates'}. Keep one")
        wanted[name] = _positive(value, "--target")
    return wanted


def _print_table(trials: list[Trial], names: list[str]) -> None:
    table = Table("Window (s)", *names, "Note", box=None)
    for column in table.columns:
        column.overflow = "fold"
    for trial in trials:
        note = (
            f"Refused: {trial.refused}" if trial.refused else "" if trial.isolates else "Too long to isolate"
        )
        table.add_row(f"{trial.window:g}", *(_cell(trial, name) for name in names), note)
    results.print(table)


def _cell(trial: Trial, name: str) -> str:
    if trial.refused:
        return "-"
    return f"{trial.thresholds[name]:.4g}" if trial.thresholds[name] else "0 (no alarm)"


def _isolation_advice(trials: list[Trial]) -> Iterable[str]:
    if too_long := [trial for trial in trials if not (trial.refused or trial.isolates)]:
        yield (
            f"With this alarms.dwell, a window above {max(0, too_long[0].longest):.4g} s detects faults but "
            "never isolates them."
        )


def _verdict(trials: list[Trial], targets: Targets, shortest: Trial | None) -> Iterable[str]:
    def describe(trial: Trial) -> str:
        sizes = ", ".join(f"{name} {_cell(trial, name)} (target {targets[name]:g})" for name in targets)
        return f"{trial.window:.12g} s: {sizes}." + ("" if trial.isolates else " It is too long to isolate.")

    if shortest:
        yield f"The shortest window found that reaches the target is {describe(shortest)}"
        later = [f"{t.window:g}" for t in trials if t.window > shortest.window and not t.reaches(targets)]
        if later:
            yield f"Longer is not always better: the target is missed again at {', '.join(later)} s."
        return
    yield f"No window tried, from {trials[0].window:g} to {trials[-1].window:g} s, reaches the target."
    if best := closest(trials, targets):
        yield f"The closest is {describe(best)}"
    else:
        yield "A threshold of 0 raises no alarm, so it meets no target. Add sensor errors, or a `floor`."
