"""What `check`, `design` and `report` tell of the cost of a model's tolerances."""

from typing import Annotated, Any

import typer
from rich.table import Table

from faultwave import FaultwaveError, Kernels
from faultwave_cli.output import messages, results
from kernels_offline.analysis.pipeline import PipelineAnalysis
from kernels_offline.analysis.tolerances import ToleranceCosts, linear_costs
from kernels_offline.model.model import LinearModel, Model

MovementOption = Annotated[
    str | None,
    typer.Option(
        "--scenario", metavar="FILE|NAME", help="Tell what the tolerances cost under this scenario's inputs."
    ),
]


def find_costs(model: Model | None, kernels: Kernels, scenario: str | None = None) -> ToleranceCosts | None:
    """Return the costs, or None if there are no tolerances or the plant cannot be simulated."""
    if isinstance(model, LinearModel) and kernels.tolerances:
        try:
            return linear_costs(model, kernels, scenario)
        except FaultwaveError as error:
            if scenario is not None:
                raise
            messages.print(f"Warning: what the tolerances cost is not known. {error}")
            return None
    refuse_scenario(scenario)
    return PipelineAnalysis(kernels).costs() if kernels.marching else None


def refuse_scenario(scenario: str | None) -> None:
    """Refuse `--scenario` where nothing would be simulated."""
    if scenario is not None:
        raise FaultwaveError(
            "--scenario needs a model with `tolerances` and the fir estimator. Leave it out."
        )


def costs_summary(costs: ToleranceCosts | None) -> dict[str, Any]:
    """Return the key that `--json` gains."""
    return {"tolerance_costs": costs.as_json()} if costs else {}


def print_costs(costs: ToleranceCosts | None) -> None:
    """Print a table for each threshold."""
    if not (costs and costs.thresholds):
        return
    results.print(f"\nWhat each tolerance costs, the largest first. {costs.movement}", soft_wrap=True)
    for each in costs.thresholds:
        table = Table("Tolerance", "At rest, on average", "Moving, at most", box=None)
        for cost in each.costs:
            table.add_row(cost.name, each.cell(cost.at_rest), each.cell(cost.moving))
        results.print(f"\n{each.title}", table)
