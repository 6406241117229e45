"""Recordings of a model in the time domain. This shares no numerics with the design that it checks."""

from kernels_offline.simulator.simulation import Simulation, simulate

__all__ = ["Simulation", "simulate"]
