"""The entry point. Each command is the function of its own name in the module that `COMMANDS` gives."""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.metadata import version
from importlib.util import module_from_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from faultwave import FaultwaveError
from faultwave_cli.output import escape_what_cannot_be_encoded, messages

COMMANDS = {
    "demo": "demo.command",
    "check": "offline.check",
    "expand": "offline.expand",
    "sweep": "offline.sweep",
    "design": "offline.design",
    "report": "offline.report",
    "simulate": "offline.simulate",
    "calibrate": "offline.calibrate",
    "replay": "online.replay",
    "serve": "online.serve",
    "backup": "online.backup",
    "restore": "online.restore",
    "migrate": "online.migrate",
    "send": "online.send",
    "bridge": "bridge.command",
    "figures": "offline.figures",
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
        print(version("faultwave"))
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Real-time fault monitoring for plants in which waves travel."""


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
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command(name, cls=_Command)(getattr(import_module(f"faultwave_cli.{COMMANDS[name]}"), name))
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
