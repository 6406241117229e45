"""What `check`, `design` and `calibrate` print about a pipeline with the marching estimator."""

from dataclasses import asdict
from typing import Any

from rich.table import Table

from faultwave_cli.output import results
from kernels_offline.analysis.pipeline import PipelineAnalysis
from kernels_offline.calibration.result import Calibration
from kernels_offline.model.sections.pipe import LABELS
from kernels_offline.rounding import figure


def pipeline_summary(line: PipelineAnalysis) -> dict[str, Any]:
    """Return the figures of the tables, for `--json`."""
    return {
        "estimator": "marching",
        "T0": line.pipe.travel_time,
        "delay": line.delay,
        "unit": line.unit,
        "rated_flow": line.rated_flow,
        "windows": [asdict(each) for each in line.windows()],
        "values": {row.pop("name"): row for row in map(asdict, line.values())},
    }


def print_windows(name: str, line: PipelineAnalysis) -> None:
    """Print the line's times, and each window's threshold in steady flow."""
    pipe = line.pipe
    results.print(
        f"{name}: a wave runs through the {figure(pipe.length, 6)} m in {figure(pipe.travel_time, 3)} s, and "
        f"results lag the samples by {figure(line.delay, 3)} s.\n\n"
        f"Thresholds in steady flow, in {line.unit}, for a rated flow of {figure(line.rated_flow)}:",
        soft_wrap=True,
    )
    table = _table("Window", "Noise or floor", "+ Tolerances", "= Threshold", "Of the flow")
    for row in line.windows():
        flows = (figure(flow, 3) for flow in (row.least, row.allowance, row.threshold))
        table.add_row(f"{row.window:g} s", *flows, _percent(row.share))
    results.print(table)


def print_values(line: PipelineAnalysis) -> None:
    """Print each uncertain value with its tolerance."""
    table = _table("What", "Key", "Value", "Tolerance", "Unit")
    for row in line.values():
        table.add_row(row.label, row.name, figure(row.value), f"± {figure(row.tolerance, 3)}", row.unit)
    results.print("", table)


def print_findings(result: Calibration) -> None:
    """Print what a calibration found, what it could not tell, and the smallest leaks."""
    for determined, heading in ((True, "Found in the recording"), (False, "It could not tell")):
        table = _table(heading, "Key", "Value", *(["Was"] if determined else []))
        for name, row in result.values.items():
            if row["determined"] == determined:
                value = f"{figure(row['value'])} ± {figure(row['tolerance'], 2)} {row['unit']}"
                table.add_row(LABELS[name], name, value, *([figure(row["was"])] if determined else []))
        if table.row_count:
            results.print(table, "")
    if not all(row["determined"] for row in result.values.values()):
        results.print(
            "What it could not tell keeps a wide tolerance, which raises the thresholds in transients. "
            "A recording with starts, stops and several flows tells more.\n",
            soft_wrap=True,
        )
    unit = result.estimates["leak"]["unit"]
    results.print("The smallest leak that is found (API 1130's sensitivity and robustness):", soft_wrap=True)
    table = _table("Window", "Within", "In steady flow", "In the worst transient")
    for each in result.sensitivity:
        leaks = (
            f"{figure(each[key], 3)} {unit} ({_percent(each[f'{key}_share'])})"
            for key in ("steady", "transient")
        )
        table.add_row(f"{each['window']:g} s", f"{each['seconds']:g} s", *leaks)
    results.print(table, "")


def _table(*headers: str) -> Table:
    table = Table(*headers, box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    return table


def _percent(share: float) -> str:
    return f"{figure(100 * share, 2)}%"
