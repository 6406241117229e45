"""Samples in, fault estimates and alarms out."""

from importlib import import_module
from typing import TYPE_CHECKING

from faultwave.errors import FaultwaveError
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.monitor import Monitor
from faultwave.monitoring.result import Result

__all__ = ["BlockingClient", "Client", "FaultwaveError", "Kernels", "Monitor", "Result"]

if TYPE_CHECKING:
    from faultwave.client.asynchronous import Client
    from faultwave.client.blocking import BlockingClient
else:

    def __getattr__(name: str) -> object:
        """The clients are imported on first use, because their network libraries are slow to load."""
        if module := {"Client": "asynchronous", "BlockingClient": "blocking"}.get(name):
            return getattr(import_module(f"faultwave.client.{module}"), name)
        raise AttributeError(f"module 'faultwave' has no attribute {name!r}")
