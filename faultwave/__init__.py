"""Samples in, fault estimates and alarms out."""

from importlib import import_module
from typing import TYPE_CHECKING

from faultwave.errors import FaultwaveError

__all__ = ["BlockingClient", "Client", "FaultwaveError", "Kernels", "Monitor", "Replay", "Result", "replay"]

if TYPE_CHECKING:
    from faultwave.client.asynchronous import Client
    from faultwave.client.blocking import BlockingClient
    from faultwave.kernels.kernels import Kernels
    from faultwave.monitoring.monitor import Monitor
    from faultwave.monitoring.result import Result
    from faultwave.replaying.run import Replay, replay
else:
    _ON_FIRST_USE = {
        "BlockingClient": "client.blocking",
        "Client": "client.asynchronous",
        "Kernels": "kernels.kernels",
        "Monitor": "monitoring.monitor",
        "Result": "monitoring.result",
        "Replay": "replaying.run",
        "replay": "replaying.run",
    }

    def __getattr__(name: str) -> object:
        """Import each export on first use, which keeps `import faultwave` quick."""
        if name in _ON_FIRST_USE:
            globals()[name] = getattr(import_module(f"faultwave.{_ON_FIRST_USE[name]}"), name)
            return globals()[name]
        raise AttributeError(f"module 'faultwave' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
