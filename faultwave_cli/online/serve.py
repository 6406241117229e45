"""`faultwave serve` runs the service in this process."""

import asyncio
import gc
import signal
import sys
from contextlib import suppress
from typing import Any

from faultwave_cli.online.settings import with_settings
from faultwave_cli.output import JsonOption, print_json
from service.logs import configure_logs
from service.server import running
from service.settings import Settings, read_settings


@with_settings(Settings.model_fields)
def serve(json: JsonOption = False, **options: Any) -> None:
    """Run the service until Ctrl-C or SIGTERM."""
    settings = read_settings(**options)
    configure_logs(settings)
    _allow_more_files()
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(_serve(settings, json))


def _allow_more_files() -> None:
    """Raise the limit on open files.

    Each connection takes one, and the usual 1,024 is far below --max-connections.
    """
    if sys.platform != "win32":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):  # macOS refuses its own hard limit
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def cancel_on_sigterm() -> None:
    """Have SIGTERM cancel the current task, as asyncio does for Ctrl-C, so that it cleans up."""
    task = asyncio.current_task()
    assert task
    with suppress(NotImplementedError, RuntimeError):  # Windows, or not the main thread
        asyncio.get_running_loop().add_signal_handler(
            signal.SIGTERM, lambda: task.cancelling() or task.cancel()
        )


def tune_interpreter() -> None:
    """Set Python's garbage collector and thread switching for short delays."""
    # A full collection stalls every stream. Leave out what the start made, and let a commit's
    # short-lived objects die before they count as old.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)
    # After each statement, the store's thread waits this long for a busy event loop.
    sys.setswitchinterval(0.0005)


async def _serve(settings: Settings, json: bool) -> None:
    cancel_on_sigterm()
    async with running(settings) as url:
        tune_interpreter()
        data = None if settings.nats else str(settings.data)
        if json:
            print_json({"url": url, "data": data})
        else:
            print(
                f"Serving on {url} with data in {data or 'NATS'}. The API is described at /docs.", flush=True
            )
        await asyncio.Event().wait()
