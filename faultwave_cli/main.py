"""The entry point. Each command is the function of its own name in the module that `COMMANDS` gives."""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from faultwave import FaultwaveError
from faultwave_cli.output import escape_what_cannot_be_encoded, messages

# Each command's module, and the first line of its docstring. With those, the help imports no command.
COMMANDS = {
    "demo": (
        "demo.command",
        "Run a service and its dashboard on the paper's benchmark and a pipeline in service, until Ctrl-C.",
    ),
    "check": (
        "offline.check",
        "Tell which faults can be identified, or a marching model's thresholds, and what tolerances cost.",
    ),
    "expand": ("offline.expand", "Print a model in the general form, with its template written out."),
    "sweep": (
        "offline.sweep",
        "Show thresholds against the window, and the shortest window that reaches a wanted threshold.",
    ),
    "design": ("offline.design", "Turn a model into kernels and thresholds, checked against the plant."),
    "report": ("offline.report", "Describe a design on one self-contained HTML page."),
    "simulate": ("offline.simulate", "Simulate a model, and write a recording that `replay` reads."),
    "calibrate": (
        "offline.calibrate",
        "Measure noise, biases and floors on a healthy recording, and write them into the model.",
    ),
    "replay": ("online.replay", "Run the monitor over a recording, and write its estimates and alarms."),
    "serve": ("online.serve", "Run the service until Ctrl-C or SIGTERM."),
    "backup": (
        "online.backup",
        "Copy a service's models, streams, samples and events to a file. The service may be running.",
    ),
    "restore": (
        "online.restore",
        "Put a backup into a stopped service's data folder, and keep what it replaces.",
    ),
    "migrate": (
        "online.migrate",
        "Copy a stopped service's data folder, or another NATS, into an empty NATS, for a cluster to go on",
    ),
    "send": ("online.send", "Append a recording to a live stream, and show the events that it causes."),
    "bridge": ("bridge.command", "Feed a plant's tags from MQTT and OPC UA to a running service."),
    "figures": (
        "offline.figures",
        "Redraw the paper's figures, with the optimal planner beside the paper's own.",
    ),
}


class _PlainFlags:
    """Shows a flag in the help without a type, which would suggest that it takes a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Group(_PlainFlags, TyperGroup):
    """The program as a whole."""


class _Command(_PlainFlags, TyperCommand):
    """One of its commands."""


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version  # slow to import

        print(version("faultwave"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Real-time fault monitoring for plants in which waves travel."""


def _listed_only() -> None:
    """Stands for a command that was not asked for, and so is listed but never run."""


def _import_own_service() -> None:
    """Import `service` from beside this package, whatever else on the path has that common name.

    `python -m` puts the working folder first on the path, and so can PYTHONPATH. A user's `service.py` or
    `service/` there would otherwise be imported in place of the package.
    """
    spec = PathFinder.find_spec("service", [str(Path(__file__).resolve().parents[1])])
    if spec and spec.loader and "service" not in sys.modules:
        sys.modules["service"] = module = module_from_spec(spec)
        spec.loader.exec_module(module)


def _app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, callback=_root
    )
    # Importing only the command that was asked for keeps start-up quick.
    asked = next((word for word in arguments if not word.startswith("-")), None)
    for name, (module, summary) in COMMANDS.items():
        if name == asked:
            app.command(name, cls=_Command)(getattr(import_module(f"faultwave_cli.{module}"), name))
        else:
            app.command(name, help=summary)(_listed_only)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input, or a file that cannot be used, ends it with a message and the status 2."""
    arguments = sys.argv[1:] if arguments is None else arguments
    escape_what_cannot_be_encoded()
    _import_own_service()
    try:
        _app(arguments)(arguments, prog_name="faultwave")
    except FaultwaveError as error:
        messages.print(f"Error: {error}")
        sys.exit(2)
    except OSError as error:
        messages.print(f"Error: {error.filename}: {error.strerror}" if error.filename else f"Error: {error}")
        sys.exit(2)
