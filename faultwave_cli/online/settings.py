"""Turns the service's settings into options of a command."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeAlias, get_origin

import typer
from pydantic.fields import FieldInfo

from faultwave import FaultwaveError
from service.settings import Settings, option_name, read_settings

Command: TypeAlias = Callable[..., None]


def with_settings(names: Iterable[str]) -> Callable[[Command], Command]:
    """Give a command an option for each named setting.

    The command must end with `**options`, in which they arrive.
    """

    def extend(command: Command) -> Command:
        ordered = sorted(names, key=lambda name: name not in ("host", "port", "data"))
        own = inspect.signature(command).parameters
        parameters = [
            *(parameter for name, parameter in own.items() if name != "options"),
            *(_option(name, Settings.model_fields[name]) for name in ordered),
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return extend


def data_folder(options: dict[str, Any], for_cluster: str) -> Path:
    """Return the folder of a single service. If the settings name a cluster, point to that NATS command."""
    settings = read_settings(**options)
    if settings.nats:
        raise FaultwaveError(
            "--nats or FAULTWAVE_NATS is set, and a cluster keeps its data in NATS, not in a folder. "
            f"Stop its nodes and use NATS's own `{for_cluster}`, as docs/how-to/operations.md describes."
        )
    return settings.data.expanduser()


def _option(name: str, field: FieldInfo) -> inspect.Parameter:
    """Make the option for a setting. Its value stays text here, so that the settings alone check it."""
    kind: Any = list[str] if get_origin(field.annotation) in (list, tuple) else str
    option = typer.Option(
        option_name(name),
        help=f"{field.description} Also FAULTWAVE_{name.upper()}.",
        metavar="VALUE",
        show_default=str(field.default) if kind is str and field.default is not None else False,
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )
