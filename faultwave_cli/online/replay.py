"""`faultwave replay`: run the monitor over a recording."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

import faultwave
from faultwave import FaultwaveError
from faultwave.files import refuse_overwrite
from faultwave.recordings import ReadOptions
from faultwave_cli.output import JsonOption, describe_event, describe_figures, messages, print_json, results
from faultwave_cli.recording_options import print_note, reads_recording

_EVENTS_SHOWN = 20
_NOTHING_CHECKED = 3  # the exit code; 2 is for a refusal, which writes no files


@reads_recording
def replay(
    kernel_file: Annotated[Path, typer.Argument(metavar="KERNELS", help="A file from `faultwave design`.")],
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A recording of the channels.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file of estimates to write.")],
    events: Annotated[Path | None, typer.Option(help="Also write the events, as JSON lines.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw the estimates: .png, .svg or .pdf.")] = None,
    as_json: JsonOption = False,
    *,
    reading: ReadOptions,
) -> None:
    """Run the monitor over a recording, and write its estimates and alarms."""
    targets = {"--output": output, "--events": events, "--plot": plot}
    refuse_overwrite({"KERNELS": kernel_file, "RECORDING": recording}, targets)
    piped = any(path and path.as_posix() in ("/dev/stdout", "/dev/fd/1") for path in targets.values())
    if piped and as_json:
        raise FaultwaveError("--json needs standard output to itself. Write the other results to files.")
    with messages.status("Replaying") as status:
        found = faultwave.replay(
            kernel_file,
            recording,
            output=output,
            events=events,
            plot=plot,
            keep=False,
            options=reading,
            note=print_note,
            progress=status.update,
        )
    for warning in found.warnings:
        messages.print(f"Warning: {warning}")
    if as_json:
        print_json(found.summary)
    else:
        _show(found.summary, messages if piped else results)
    if found.summary["last_estimate"] is None:
        raise typer.Exit(_NOTHING_CHECKED)


def _show(summary: dict[str, Any], console: Console) -> None:
    counts = ", ".join(f"{count:,} {word}" for word, count in summary["quality"].items())
    skipped = f"; {summary['skipped']:,} more are missing" if summary["skipped"] else ""
    span = f"from {summary['start']:.15g} to {summary['end']:.15g} s"
    if "start_time" in summary:
        span += f" ({summary['start_time']} to {summary['end_time']})"
    console.print(f"{summary['samples']:,} samples {span}: {counts}{skipped}.\n", soft_wrap=True)
    table = Table(
        "Estimate", "Threshold", "Peak", "Unit", "Isolations", "At the end", box=None, pad_edge=False
    )
    for name, row in summary["estimates"].items():
        threshold = f"{row['threshold']:.4g}" if row["threshold"] else "none"
        if row["threshold"] and (row.get("highest_threshold") or 0) > row["threshold"]:
            threshold += f" to {row['highest_threshold']:.4g}"
        peak = "" if row["peak"] is None else f"{row['peak']:.4g}"
        verdict = row["verdict"]
        if summary["ends_blind"] and verdict != "blind":
            verdict = f"blind, last {verdict}"
        table.add_row(Text(name), threshold, peak, Text(row["unit"]), str(row["isolations"]), verdict)
    console.print(table, "")
    for event in summary["events"][:_EVENTS_SHOWN]:
        details = describe_event(event, summary.get("units"))
        when = f"{event['t']:>12.15g} s  {event.get('sample_time', '')}".rstrip()
        console.print(f"{when}  {event['kind']:<8}  {details}".rstrip(), soft_wrap=True)
    if (more := sum(summary["event_counts"].values()) - _EVENTS_SHOWN) > 0:
        console.print(f"{more:,} more events follow; --events writes them all.")
    if fault := summary.get("last_fault"):
        console.print(f"\n{_describe_last_fault(fault, summary)}", soft_wrap=True)
    if "ready" in summary["event_counts"] and "detected" not in summary["event_counts"]:
        gaps = ", but nothing was checked while the monitor was blind"
        console.print(f"No fault was detected{gaps if 'blind' in summary['event_counts'] else ''}.")


def _describe_last_fault(fault: dict[str, Any], summary: dict[str, Any]) -> str:
    if fault["t"] == summary["end"]:
        return f"At the end: {describe_figures(fault, summary['units'])}."
    # Its last estimate is that of a fault that had gone, so the mean says more.
    figures = describe_figures(fault | {"estimates": fault["means"]}, summary["units"])
    until = fault.get("sample_time") or f"{fault['t']:.15g} s"
    return f"The last fault, until {until}, with its mean size: {figures}."
