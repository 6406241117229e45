"""`faultwave check`: what a model can do, before any recording or design."""

from dataclasses import asdict

import kernels_offline
from faultwave import Kernels
from faultwave_cli.offline.costs import (
    MovementOption,
    costs_summary,
    find_costs,
    print_costs,
    refuse_scenario,
)
from faultwave_cli.offline.pipeline_tables import pipeline_summary, print_values, print_windows
from faultwave_cli.output import JsonOption, ModelArgument, messages, print_json, results
from kernels_offline.analysis.identifiability import Finding, identifiability
from kernels_offline.analysis.pipeline import PipelineAnalysis
from kernels_offline.analysis.tolerances import ToleranceCosts
from kernels_offline.errors import DesignError
from kernels_offline.model.model import LinearModel


def check(model: ModelArgument, scenario: MovementOption = None, as_json: JsonOption = False) -> None:
    """Tell which faults can be identified, or a marching model's thresholds, and what tolerances cost."""
    loaded = kernels_offline.load_model(model)
    if isinstance(loaded, LinearModel):
        _check_linear(loaded, scenario, as_json)
    else:
        refuse_scenario(scenario)
        _check_pipeline(kernels_offline.design(loaded), as_json)


def _check_pipeline(kernels: Kernels, as_json: bool) -> None:
    line, warnings = PipelineAnalysis(kernels), kernels.design["warnings"]
    if as_json:
        figures = pipeline_summary(line) | costs_summary(line.costs())
        print_json({"name": kernels.name, "step": kernels.step, **figures, "warnings": warnings})
        return
    print_windows(kernels.name, line)
    print_values(line)
    print_costs(line.costs())
    for warning in warnings:
        messages.print(f"Warning: {warning}")


def _linear_costs(loaded: LinearModel, scenario: str | None) -> ToleranceCosts | None:
    """The costs take a design. If that is refused, the rest of the check may tell why, so it goes on."""
    if not loaded.tolerances:
        refuse_scenario(scenario)
        return None
    try:
        return find_costs(loaded, kernels_offline.design(loaded), scenario)
    except DesignError as error:
        messages.print(f"Warning: what the tolerances cost is not known, as the design is refused: {error}")
        return None


def _check_linear(loaded: LinearModel, scenario: str | None, as_json: bool) -> None:
    found, costs = identifiability(loaded), _linear_costs(loaded, scenario)
    T0, window = found.T0, loaded.design.window
    if as_json:
        figures = asdict(found) | costs_summary(costs)
        print_json({"name": loaded.name, "T0": T0, "window": window, "window_ok": window > T0, **figures})
        return
    findings = found.faults | found.declared
    lines = [
        f"{loaded.name}: T0 = {T0:g} s "
        f"({found.tau_plus:g} s towards z = 0, {found.tau_minus:g} s towards z = 1)",
        f"The window of {window:g} s is "
        + ("above T0." if window > T0 else "too short: it must be above T0."),
        *(f"  {name}: {_verdict(finding)}" for name, finding in findings.items()),
    ]
    if found.allows(loaded):
        lines.append("Every estimate that the model asks for can be made.")
    elif found.combinations:
        lines.append("These combinations can be estimated:")
        lines += [f"  {_formula(weights)}" for weights in found.combinations]
        lines.append("Add one under `combinations`, and give its faults `estimate: false`.")
    elif not all(finding.identifiable for finding in found.faults.values()):
        lines.append("No combination of the faults that cannot be identified can be estimated either.")
    results.print("\n".join(lines), soft_wrap=True)
    print_costs(costs)


def _verdict(finding: Finding) -> str:
    if finding.identifiable:
        return "can be identified"
    if finding.confused_with:
        return f"cannot be identified; it cannot be told from {', '.join(finding.confused_with)}"
    return "cannot be identified; it leaves no lasting trace in the outputs"


def _formula(weights: dict[str, float]) -> str:
    terms = (
        ("- " if weight < 0 else "+ ") + (name if abs(weight) == 1 else f"{abs(weight):.9g} * {name}")
        for name, weight in weights.items()
    )
    return " ".join(terms).removeprefix("+ ")
