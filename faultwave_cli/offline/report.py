"""`faultwave report`: an HTML page about a design."""

from pathlib import Path
from typing import Annotated

import typer

import kernels_offline
from faultwave import FaultwaveError, Kernels
from faultwave.files import atomic_write, refuse_overwrite
from faultwave.kernels.kernels import thresholds_by_name
from faultwave_cli.offline.costs import (
    MovementOption,
    costs_summary,
    find_costs,
)
from faultwave_cli.offline.design import PlannerOption, SolverOption, WindowOption
from faultwave_cli.offline.pipeline_tables import pipeline_summary
from faultwave_cli.output import JsonOption, messages, print_json
from kernels_offline.analysis.pipeline import PipelineAnalysis
from kernels_offline.analysis.report import report_html


def report(
    source: Annotated[
        str, typer.Argument(metavar="MODEL|KERNELS", help="A model file, a bundled example or a kernel file.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="HTML", help="The page to write.")] = Path(
        "report.html"
    ),
    planner: PlannerOption = None,
    solver: SolverOption = None,
    window: WindowOption = None,
    scenario: MovementOption = None,
    as_json: JsonOption = False,
) -> None:
    """Describe a design on one self-contained HTML page."""
    refuse_overwrite({"the input": source, "the scenario": scenario}, {"-o": output})
    model = None
    with atomic_write(output) as stream:
        if not _is_kernel_file(Path(source)):
            model = kernels_offline.load_model(source)
            kernels = kernels_offline.design(
                model, window=window, planner=planner, solver=solver, progress=messages.print
            )
        elif (planner, solver, window) == (None, None, None):
            kernels = Kernels.load(source)
        else:
            raise FaultwaveError(
                f"{source} is a finished design, which --planner, --solver and --window cannot change. "
                "Leave them out, or give the model"
            )
        costs = find_costs(model, kernels, scenario)
        messages.print("Drawing the report")
        stream.write(report_html(kernels, costs))
    if as_json:
        thresholds = thresholds_by_name(kernels)
        own = pipeline_summary(PipelineAnalysis(kernels)) if kernels.marching else {}
        own |= costs_summary(costs)
        print_json({"output": str(output), "window": kernels.window, "thresholds": thresholds, **own})
    else:
        messages.print(f"Wrote {output}")


def _is_kernel_file(path: Path) -> bool:
    if path.suffix.lower() == ".npz":
        return True
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(4) == b"PK\x03\x04"
