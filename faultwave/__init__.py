"""Samples in, fault estimates and alarms out."""

from faultwave.errors import FaultwaveError
from faultwave.kernels import Kernels
from faultwave.monitor import Monitor, Result

__all__ = ["FaultwaveError", "Kernels", "Monitor", "Result"]
