"""Samples in, fault estimates and alarms out."""

from faultwave.errors import FaultwaveError
from faultwave.kernels import Kernels

__all__ = ["FaultwaveError", "Kernels"]
