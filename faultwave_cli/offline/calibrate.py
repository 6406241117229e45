"""`faultwave calibrate`: measure noise, biases and floors on a healthy recording."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

import kernels_offline
from faultwave.files import atomic_write, refuse_overwrite
from faultwave.recordings import ReadOptions
from faultwave_cli.offline.pipeline_tables import print_findings
from faultwave_cli.output import JsonOption, ModelArgument, messages, print_json, results
from faultwave_cli.progress import progress_display
from faultwave_cli.recording_options import print_note, reads_recording
from kernels_offline.calibration.result import Calibration, text_for_suffix

_FIT = "Parameters or template values to tune, such as friction,wave_speed. May be repeated."


@reads_recording
def calibrate(
    model: ModelArgument,
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A recording with no fault in it.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL", help="The model to write. It may be the same.")
    ],
    factor: Annotated[float, typer.Option(help="Each floor is this times the largest healthy error.")] = 2.0,
    fit: Annotated[list[str] | None, typer.Option(metavar="NAME[,NAME]", help=_FIT)] = None,
    start: Annotated[
        float, typer.Option(metavar="SECONDS", help="Begin this long after the first sample.")
    ] = 0.0,
    end: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End this long after the first sample.")
    ] = None,
    as_json: JsonOption = False,
    *,
    reading: ReadOptions,
) -> None:
    """Measure noise, biases and floors on a healthy recording, and write them into the model."""
    refuse_overwrite({"the recording itself": recording}, {"-o": output})
    names = [name.strip() for group in fit or () for name in group.split(",") if name.strip()]
    # The file is opened first, so that a wrong path is known before the long work.
    with atomic_write(output) as stream, progress_display() as display:
        result = kernels_offline.calibrate(
            model,
            recording,
            factor=factor,
            fit=names,
            start=start,
            end=end,
            options=reading,
            note=print_note,
            progress=display.begin,
            advance=display.advance,
        )
        stream.write(text_for_suffix(result, output.suffix))
    for warning in result.warnings:
        messages.print(f"Warning: {warning}")
    if as_json:
        print_json({"output": str(output), "factor": factor, **_summary(result)})
    else:
        _show(result, factor)
        messages.print(f"Wrote {output}. Next, run `faultwave design` on it.")


def _summary(result: Calibration) -> dict[str, Any]:
    keys = (
        "short",
        "channels",
        "estimates",
        "fitted",
        "values",
        "sensitivity",
        "seconds",
        "windows",
        "warnings",
    )
    fitted = {name: asdict(value) for name, value in result.fitted.items()}
    return {key: getattr(result, key) for key in keys} | {"fitted": fitted}


def _show(result: Calibration, factor: float) -> None:
    table = Table("Channel", "Offset", "Noise (std)", "Unit", box=None, pad_edge=False)
    for name, row in result.channels.items():
        table.add_row(name, f"{row['offset']:.6g}", f"{row['std']:.3g}", row["unit"])
    results.print(table, "")
    if result.sensitivity:
        print_findings(result)
    else:
        _show_estimates(result)
    results.print(
        f"The floors are empirical, not a guarantee: {factor:g} times the largest error "
        f"in {result.seconds:g} s.",
        soft_wrap=True,
    )


def _show_estimates(result: Calibration) -> None:
    table = Table(
        "Estimate", "Bias", "Largest error", "Threshold", "Unit", "Set by", box=None, pad_edge=False
    )
    for name, row in result.estimates.items():
        figures = (f"{row[key]:.4g}" for key in ("bias", "largest_error", "threshold"))
        table.add_row(name, *figures, row["unit"], "floor" if row["empirical"] else "noise, bounds")
    results.print(table, "")
    for name, fitted in result.fitted.items():
        if fitted.relative_error is not None:
            error = abs(fitted.value) * fitted.relative_error
            results.print(f"Fitted {name} = {fitted.value:.5g} ± {error:.2g}; it was {fitted.guess:.5g}.")
        if fitted.tolerance is not None:
            results.print(f"Its tolerance is now ± {fitted.tolerance:.2g}.")
