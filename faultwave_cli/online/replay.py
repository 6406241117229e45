"""`faultwave replay`: run the monitor over a recording."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from faultwave import FaultwaveError, Kernels, Monitor
from faultwave.files import atomic_write, same_target
from faultwave.recordings import ReadOptions, read_recording
from faultwave.replaying.run import EstimateWriter, monitor_blocks
from faultwave.replaying.summary import Summary
from faultwave_cli.output import JsonOption, describe_event, messages, print_json, results
from faultwave_cli.recording_options import print_note, reads_recording

_EVENTS_SHOWN = 20


@reads_recording
def replay(
    kernel_file: Annotated[Path, typer.Argument(metavar="KERNELS", help="A file from `faultwave design`.")],
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A CSV file of the channels.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file of estimates to write.")],
    events: Annotated[Path | None, typer.Option(help="Also write the events, as JSON lines.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw the estimates: .png, .svg or .pdf.")] = None,
    as_json: JsonOption = False,
    *,
    reading: ReadOptions,
) -> None:
    """Run the monitor over a recording, and write its estimates and alarms."""
    targets = {"--output": output, "--events": events, "--plot": plot}
    _check_distinct({"KERNELS": kernel_file, "RECORDING": recording}, targets)
    piped = any(str(path) in ("/dev/stdout", "/dev/fd/1") for path in targets.values())
    if piped and as_json:
        raise FaultwaveError("--json needs standard output to itself. Write the other results to files.")
    kernels = Kernels.load(kernel_file)
    summary = _run(kernels, recording, reading, output, events, plot)
    _warn(summary, kernels)
    if as_json:
        print_json(summary)
    else:
        _show(summary, messages if piped else results)


def _run(
    kernels: Kernels,
    recording: Path,
    reading: ReadOptions,
    output: Path,
    events: Path | None,
    plot: Path | None,
) -> dict[str, Any]:
    monitor = Monitor(kernels)
    summary = Summary(monitor)
    with ExitStack() as stack:
        writer = EstimateWriter(stack.enter_context(atomic_write(output)), kernels)
        log = stack.enter_context(atomic_write(events)) if events else None
        picture = None
        if plot:
            from faultwave.replaying.plot import Plot  # Matplotlib is slow to import

            picture, canvas = Plot(kernels, plot), stack.enter_context(atomic_write(plot, "wb"))
        status = stack.enter_context(messages.status("Replaying"))
        blocks = read_recording(recording, kernels.channels, kernels.step, options=reading, note=print_note)
        for block, result in monitor_blocks(monitor, blocks):
            status.update(f"Replaying: t = {block.times[-1]:.10g} s")
            writer.add(block, result)
            summary.add(block, result)
            if log:
                log.writelines(json.dumps(event) + "\n" for event in result.events)
            if picture:
                picture.add(block, result)
        if picture:
            picture.save(canvas)
    return summary.as_json()


def _check_distinct(sources: dict[str, Path], targets: dict[str, Path | None]) -> None:
    taken = dict(sources)
    for option, path in targets.items():
        if path is None or path.is_char_device():
            continue
        for role, other in taken.items():
            if same_target(path, other):
                raise FaultwaveError(f"{option} {path} would overwrite {role}. Choose another name.")
        taken[option] = path


def _warn(summary: dict[str, Any], kernels: Kernels) -> None:
    if summary["quality"]["blind"] == summary["samples"]:
        messages.print(
            f"Warning: there are no estimates, so nothing was checked. The first needs {kernels.window:g} s "
            f"({len(kernels.taps)} samples) without a gap, and the recording has no such stretch."
        )
    first = {event["kind"]: event for event in reversed(summary["events"])}
    if "detected" in first and first["detected"]["seq"] == first.get("ready", {}).get("seq"):
        messages.print(
            f"Warning: the very first estimate of {', '.join(first['detected']['suspects'])} is over its "
            "threshold. Unless the fault was there from the start, the model does not fit this recording: "
            "check the channels' units, columns and offsets, or run `faultwave calibrate` on a healthy one."
        )


def _show(summary: dict[str, Any], console: Console) -> None:
    counts = ", ".join(f"{count:,} {word}" for word, count in summary["quality"].items())
    skipped = f"; {summary['skipped']:,} more are missing" if summary["skipped"] else ""
    span = f"from {summary['start']:.15g} to {summary['end']:.15g} s"
    console.print(f"{summary['samples']:,} samples {span}: {counts}{skipped}.\n", soft_wrap=True)
    table = Table(
        "Estimate", "Threshold", "Peak", "Unit", "Isolations", "At the end", box=None, pad_edge=False
    )
    for name, row in summary["estimates"].items():
        threshold = f"{row['threshold']:.4g}" if row["threshold"] else "none"
        peak = "" if row["peak"] is None else f"{row['peak']:.4g}"
        table.add_row(Text(name), threshold, peak, Text(row["unit"]), str(row["isolations"]), row["verdict"])
    console.print(table, "")
    for event in summary["events"][:_EVENTS_SHOWN]:
        console.print(
            f"{event['t']:>12.15g} s  {event['kind']:<8}  {describe_event(event)}".rstrip(), soft_wrap=True
        )
    if (more := sum(summary["event_counts"].values()) - _EVENTS_SHOWN) > 0:
        console.print(f"{more:,} more events follow; --events writes them all.")
    if "ready" in summary["event_counts"] and "detected" not in summary["event_counts"]:
        gaps = ", but nothing was checked while the monitor was blind"
        console.print(f"No fault was detected{gaps if 'blind' in summary['event_counts'] else ''}.")
