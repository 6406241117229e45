"""`faultwave serve`."""

import asyncio
import gc
import inspect
import signal
import sys
from contextlib import suppress
from typing import Annotated, Any, get_origin

import typer
from pydantic.fields import FieldInfo

from faultwave_cli.output import JsonOption, print_json
from service.logs import configure_logs
from service.server import running
from service.settings import Settings, option_name, read_settings


def serve(json: JsonOption = False, **options: Any) -> None:
    """Run the service until Ctrl-C or SIGTERM."""
    settings = read_settings(**options)
    configure_logs(settings)
    _allow_more_files()
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(_serve(settings, json))


def _allow_more_files() -> None:
    """Each connection takes a descriptor, and the usual soft limit of 1,024 is far below ours."""
    if sys.platform != "win32":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):  # macOS refuses its own hard limit
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _option(name: str, field: FieldInfo) -> inspect.Parameter:
    """A setting as an option. Its value stays text here, so that the settings alone check it."""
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


_PARAMETERS = [
    inspect.signature(serve).parameters["json"],
    *(
        _option(name, field)
        for name, field in sorted(
            Settings.model_fields.items(), key=lambda item: item[0] not in ("host", "port", "data")
        )
    ),
]
serve.__signature__ = inspect.Signature(_PARAMETERS)  # type: ignore[attr-defined]
serve.__annotations__ = {parameter.name: parameter.annotation for parameter in _PARAMETERS}


def cancel_on_sigterm() -> None:
    """Have SIGTERM cancel the current task, as asyncio does for Ctrl-C, so that it cleans up."""
    task = asyncio.current_task()
    assert task
    with suppress(NotImplementedError, RuntimeError):  # Windows, or not the main thread
        asyncio.get_running_loop().add_signal_handler(
            signal.SIGTERM, lambda: task.cancelling() or task.cancel()
        )


def _tune_interpreter() -> None:
    # A full collection stalls every stream. Leave out what the start made, and let a commit's
    # short-lived objects die before they count as old.
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
    # After each statement, the store's thread waits this long for a busy event loop.
    sys.setswitchinterval(0.0005)


async def _serve(settings: Settings, json: bool) -> None:
    cancel_on_sigterm()
    async with running(settings) as url:
        _tune_interpreter()
        if json:
            print_json({"url": url, "data": str(settings.data)})
        else:
            print(
                f"Serving on {url} with data in {settings.data}. The API is described at /docs.", flush=True
            )
        await asyncio.Event().wait()
