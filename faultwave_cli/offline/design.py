"""`faultwave design`: turn a model into a kernel file."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

import kernels_offline
from faultwave import Kernels
from faultwave.files import refuse_overwrite
from faultwave.kernels.kernels import thresholds_by_name
from faultwave_cli.offline.costs import (
    costs_summary,
    find_costs,
    print_costs,
)
from faultwave_cli.offline.pipeline_tables import pipeline_summary, print_windows
from faultwave_cli.output import JsonOption, ModelArgument, messages, print_json, results
from kernels_offline.analysis.pipeline import PipelineAnalysis

PlannerOption = Annotated[str | None, typer.Option(help="optimal or gramian. Overrides the model's.")]
SolverOption = Annotated[str | None, typer.Option(help="direct or backstepping. Overrides the model's.")]
WindowOption = Annotated[float | None, typer.Option(metavar="T", help="In seconds. Overrides the model's.")]


def design(
    model: ModelArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="KERNELS", help="The .npz file to write.")
    ],
    planner: PlannerOption = None,
    solver: SolverOption = None,
    window: WindowOption = None,
    as_json: JsonOption = False,
) -> None:
    """Turn a model into kernels and thresholds, checked against the plant."""
    refuse_overwrite({"the model": model}, {"-o": output})
    loaded = kernels_offline.load_model(model)
    kernels = kernels_offline.design(
        loaded,
        window=window,
        planner=planner,
        solver=solver,
        progress=messages.print,
    )
    kernels.save(output)
    for warning in kernels.design["warnings"]:
        messages.print(f"Warning: {warning}")
    costs = find_costs(loaded, kernels)
    if as_json:
        print_json({"output": str(output), **summary(kernels), **costs_summary(costs)})
    else:
        print_summary(kernels)
        print_costs(costs)
        messages.print(f"Wrote {output}")


def summary(kernels: Kernels) -> dict[str, Any]:
    if kernels.marching:
        own = pipeline_summary(PipelineAnalysis(kernels))
    else:
        own = {key: kernels.design[key] for key in ("planner", "solver", "T0", "residual")}
    return {
        "name": kernels.name,
        "window": kernels.window,
        "step": kernels.step,
        "taps": len(kernels.taps),
        "channels": list(kernels.channel_names),
        "estimates": list(kernels.estimate_names),
        "thresholds": thresholds_by_name(kernels),
        "threshold_parts": {
            estimate.name: {"bounded": estimate.bounded, "noise": estimate.noise, "floor": estimate.floor}
            for estimate in kernels.estimates
        },
        **own,
        "warnings": kernels.design["warnings"],
    }


def print_summary(kernels: Kernels) -> None:
    if kernels.marching:
        print_windows(kernels.name, PipelineAnalysis(kernels))
        return
    facts = kernels.design
    results.print(
        f"{kernels.name}: window {kernels.window:g} s (T0 = {facts['T0']:g} s), {len(kernels.taps)} taps "
        f"{kernels.step:g} s apart, {facts['planner']} planner, {facts['solver']} solver",
        soft_wrap=True,
    )
    table = Table(
        "Estimate", "Threshold", "Unit", "Guaranteed", "Noise (6σ)", "Floor (empirical)", "Alarm", box=None
    )
    for estimate, threshold in zip(kernels.estimates, kernels.thresholds, strict=True):
        parts = (f"{part:.4g}" for part in (estimate.bounded, estimate.noise, estimate.floor))
        alarm = "yes" if estimate.alarm and threshold else "no"
        table.add_row(estimate.name, f"{threshold:.4g}", estimate.unit, *parts, alarm)
    results.print(table)
    results.print(f"Self-check passed: residual {facts['residual']:.1e}, limit {facts['residual_limit']:.0e}")
