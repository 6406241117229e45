"""The options of every command that reads a recording."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from faultwave.recordings import ReadOptions
from faultwave_cli.output import messages

_HELP = {
    "encoding": "The text's encoding, such as cp1251.",
    "sheet": "The name of the workbook's sheet to read.",
    "decimal": "The decimal mark, where 1,234 may be read in two ways.",
    "date_order": "The order of day, month and year, where 01/02/2024 may be read in two ways.",
    "time_column": "The header of the column of times.",
    "time_unit": "The unit of the times: ns, us, ms, s, min, h or d.",
    "timezone": "The zone of dates that name none, such as Europe/Berlin or UTC.",
    "ignore_times": "Take the rows to be one step apart, whatever their times.",
    "ignore_units": "Take the values to be in the model's units, whatever the header says.",
    "ignore_quality": "Use every value, whatever the quality beside it.",
}


def reads_recording(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's keyword-only parameter `reading: ReadOptions` into one option for each field."""

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        reading = ReadOptions(**{name: arguments.pop(name) for name in _HELP})
        command(**arguments, reading=reading)

    own = [one for one in inspect.signature(command).parameters.values() if one.name != "reading"]
    added = [_option(field) for field in inspect.signature(ReadOptions).parameters.values()]
    wrapper.__dict__["__signature__"] = inspect.Signature(own + added)
    wrapper.__annotations__ = {one.name: one.annotation for one in own + added}
    return wrapper


def _option(field: inspect.Parameter) -> inspect.Parameter:
    flag = f"--{field.name.replace('_', '-')}"
    option = typer.Option(flag, help=_HELP[field.name], rich_help_panel="Reading the recording")
    return field.replace(annotation=Annotated[field.annotation, option])


def print_note(text: str) -> None:
    messages.print(text if text.startswith("Warning") else f"Note: {text}")
