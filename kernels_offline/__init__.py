"""From a model of a hyperbolic ODE-PDE plant to its fault detection kernels."""

from kernels_offline.errors import DesignError, ModelError
from kernels_offline.model.load import load_model
from kernels_offline.model.model import Model
from kernels_offline.simulator.simulation import Simulation, simulate
from kernels_offline.synthesis.designer import design

__all__ = ["DesignError", "Model", "ModelError", "Simulation", "design", "load_model", "simulate"]
