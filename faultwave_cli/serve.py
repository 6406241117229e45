"""`faultwave serve`."""

import asyncio
import logging
import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from faultwave_cli.output import JsonOption, print_json
from service.server import running
from service.settings import Settings, read_settings


def _option(name: str, help: str, metavar: str) -> typer.models.OptionInfo:
    default = str(Settings.model_fields[name].default)
    option: typer.models.OptionInfo = typer.Option(
        help=f"{help} Also FAULTWAVE_{name.upper()}.", metavar=metavar, show_default=default
    )
    return option


def serve(
    host: Annotated[str | None, _option("host", "The address to listen on.", "HOST")] = None,
    port: Annotated[int | None, _option("port", "0 takes a free one.", "PORT")] = None,
    data: Annotated[Path | None, _option("data", "The folder that keeps everything.", "DIR")] = None,
    retention: Annotated[float | None, _option("retention", "How long samples are kept.", "SECONDS")] = None,
    stale_after: Annotated[
        float | None, _option("stale_after", "The silence after which a stream is stale.", "SECONDS")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Run the service until Ctrl-C or SIGTERM."""
    settings = read_settings(host=host, port=port, data=data, retention=retention, stale_after=stale_after)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(_serve(settings, json))


def cancel_on_sigterm() -> None:
    """Have SIGTERM cancel the current task, as asyncio does for Ctrl-C, so that it cleans up."""
    task = asyncio.current_task()
    assert task
    with suppress(NotImplementedError, RuntimeError):  # Windows, or not the main thread
        asyncio.get_running_loop().add_signal_handler(
            signal.SIGTERM, lambda: task.cancelling() or task.cancel()
        )


async def _serve(settings: Settings, json: bool) -> None:
    cancel_on_sigterm()
    async with running(settings) as url:
        if json:
            print_json({"url": url, "data": str(settings.data)})
        else:
            print(
                f"Serving on {url} with data in {settings.data}. The API is described at /docs.", flush=True
            )
        await asyncio.Event().wait()
