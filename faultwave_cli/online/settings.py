"""Turns the service's settings into options of a command."""

import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeAlias, get_origin

import typer
from pydantic.fields import FieldInfo

from service.settings import Settings, option_name

Command: TypeAlias = Callable[..., None]


def with_settings(names: Iterable[str]) -> Callable[[Command], Command]:
    """Give a command an option for each named setting.

    The command must take `json` and then `**options`, in which they arrive.
    """

    def extend(command: Command) -> Command:
        ordered = sorted(names, key=lambda name: name not in ("host", "port", "data"))
        parameters = [
            inspect.signature(command).parameters["json"],
            *(_option(name, Settings.model_fields[name]) for name in ordered),
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return extend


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
