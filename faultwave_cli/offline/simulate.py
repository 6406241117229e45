"""`faultwave simulate`: a recording of a model under a scenario."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.progress import Progress

import kernels_offline
from faultwave import FaultwaveError, Kernels
from faultwave.files import atomic_write, refuse_overwrite
from faultwave_cli.output import JsonOption, ModelArgument, messages, print_json, results
from kernels_offline.model.actual import actual_plant
from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator.defaults import choose_scenario
from kernels_offline.simulator.line.actual import actual_line
from kernels_offline.simulator.line.days import choose_line_scenario
from kernels_offline.simulator.line.run import LineRun
from kernels_offline.simulator.line.scenario import LineScenario
from kernels_offline.simulator.output import write_recording
from kernels_offline.simulator.scenario import Scenario
from kernels_offline.simulator.simulation import Run


def simulate(
    model: ModelArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="RECORDING", help="The CSV to write.")],
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|NAME",
            help="A scenario file, or the name of a bundled one. By default, each fault in turn, "
            "or for a pipeline in service a working day with a leak.",
        ),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="In place of the scenario's duration.")
    ] = None,
    healthy: Annotated[bool, typer.Option("--healthy", help="Leave out the faults.")] = False,
    noise: Annotated[
        bool | None,
        typer.Option(
            "--noise/--no-noise", help="Sensor errors and white noise, in place of the scenario's choice."
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, help="For noise and random disturbances, in place of the scenario's seed."),
    ] = None,
    kernels: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Kernels for a worst case or to size the default faults. By default they are designed.",
        ),
    ] = None,
    refine: Annotated[int, typer.Option(min=1, help="Multiplies the resolution.")] = 1,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Give the plant another value, as in length=3.1km or length=+2%. May be repeated.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a model, and write a recording that `replay` reads."""
    inputs = {"model": model, "scenario": scenario, "kernel file": kernels}
    refuse_overwrite(
        {f"the {role}, which is an input of this command": path for role, path in inputs.items()},
        {"-o": output},
    )
    loaded, values = kernels_offline.load_model(model), _values(settings or [])
    options = {"duration": duration, "seed": seed, "noise": noise}
    changes: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    plan: Scenario | LineScenario
    run: Run | LineRun
    target = Kernels.load(kernels) if kernels else None
    with atomic_write(output) as stream, warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: messages.print(f"Warning: {message}")
        if isinstance(loaded, MarchingModel):
            line = actual_line(loaded, values)
            plan = replace(choose_line_scenario(loaded, scenario, line), **changes)
            plan = plan.without_faults() if healthy else plan
            run = LineRun(line, plan, refine=refine)
        else:
            loaded = loaded.as_linear("`simulate`")
            actual = actual_plant(loaded, values)
            plan = replace(choose_scenario(loaded, scenario), **changes)
            plan = plan.without_faults() if healthy else plan
            if plan.worst_cases and target is None:
                messages.print(
                    "Designing the kernels that the worst case aims at. --kernels saves this step."
                )
                target = kernels_offline.design(loaded)
            run = Run(loaded, plan, kernels=target, refine=refine, actual=actual)
        with Progress(console=messages, transient=True, disable=not messages.is_terminal) as progress:
            task = progress.add_task("Simulating", total=run.length)
            write_recording(stream, loaded, run.blocks(), partial(progress.advance, task))

    summary = _summary(output, plan, run) | ({"set": values} if values else {})
    if as_json:
        print_json(summary)
    else:
        # A recording sent to standard output must be all that appears there.
        (results if output.is_file() and output.parts[1:2] != ("dev",) else messages).print(
            _describe(summary), soft_wrap=True
        )


def _values(settings: list[str]) -> dict[str, str]:
    values = {}
    for setting in settings:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not (name and value):
            raise FaultwaveError(f"--set takes NAME=VALUE, such as length=+2%, but found {setting!r}.")
        if name in values:
            raise FaultwaveError(f"--set gives {name} twice. Leave one out.")
        values[name] = value
    return values


def _summary(output: Path, plan: Scenario | LineScenario, run: Run | LineRun) -> dict[str, Any]:
    return {
        "recording": str(output),
        "scenario": plan.name,
        "samples": run.length,
        "step": run.step,
        "duration": plan.duration,
        "seed": plan.seed,
        "noise": plan.noise,
        "channels": list(run.channels),
        "onsets": {name: onset for name, onset in plan.onsets.items() if onset <= plan.duration},
    }


def _describe(summary: dict[str, Any]) -> str:
    faults = ", ".join(f"{name} from {onset:g} s" for name, onset in summary["onsets"].items())
    values = ", ".join(f"{name} = {value}" for name, value in summary.get("set", {}).items())
    return (
        f"Wrote {summary['recording']}: {summary['samples']} samples of {', '.join(summary['channels'])} "
        f"over {summary['duration']:g} s.\nScenario: {summary['scenario']}. Faults: {faults or 'none'}."
    ) + (f" The plant has {values}." if values else "")
