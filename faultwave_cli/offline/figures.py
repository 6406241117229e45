"""`faultwave figures`: draw the paper's figures."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import kernels_offline
from faultwave import FaultwaveError
from faultwave.files import atomic_write
from faultwave_cli.offline.design import SolverOption
from faultwave_cli.output import JsonOption, messages, print_json
from kernels_offline import examples
from kernels_offline.analysis.drawing import render
from kernels_offline.analysis.figures import estimates_figure, experiment, thresholds_figure
from kernels_offline.analysis.sweep import Trial, try_window
from kernels_offline.model.load import parse_model

_PLANNERS = ("gramian", "optimal")


def figures(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")],
    points: Annotated[int, typer.Option(min=2, max=200, help="Windows from 10 to 50 s.")] = 9,
    solver: SolverOption = None,
    as_json: JsonOption = False,
) -> None:
    """Redraw the paper's figures, with the optimal planner beside the paper's own."""
    if output.exists() and not output.is_dir():
        raise FaultwaveError(f"{output} is a file. Name a folder with -o")
    # By its text, so that a file called benchmark cannot stand in for the paper's plant.
    model = parse_model(examples.text("benchmark")).as_linear("`figures`")
    output.mkdir(parents=True, exist_ok=True)
    sweeps: dict[str, list[Trial]] = {}
    undisturbed, disturbed = {}, {}
    for planner in _PLANNERS:
        messages.print(f"{planner}: designing and simulating the paper's run")
        kernels = kernels_offline.design(model, planner=planner, solver=solver)
        undisturbed[planner] = experiment(model, kernels, worst_case=False)
        disturbed[planner] = experiment(model, kernels, worst_case=True)
        for count, window in enumerate(np.linspace(10, 50, points).tolist(), 1):
            messages.print(f"{planner}: window {count} of {points}, {window:g} s")
            sweeps.setdefault(planner, []).append(try_window(model, window, planner, solver))
    drawn = {
        output / "thresholds.png": thresholds_figure(sweeps),
        output / "identification.png": estimates_figure(undisturbed, alarms=False),
        output / "detection.png": estimates_figure(disturbed, alarms=True),
    }
    for path, figure in drawn.items():
        with atomic_write(path, "wb") as stream:
            stream.write(render(figure, "png"))
        messages.print(f"Wrote {path}")
    if as_json:
        print_json({"figures": [str(path) for path in drawn]})
