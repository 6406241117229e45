"""From a model of a hyperbolic ODE-PDE plant to its fault detection kernels."""

from kernels_offline.calibration.calibrator import calibrate
from kernels_offline.calibration.result import Calibration
from kernels_offline.errors import DesignError, ModelError
from kernels_offline.model.load import load_model
from kernels_offline.model.model import Model
from kernels_offline.simulator.output import Simulation
from kernels_offline.simulator.simulation import simulate
from kernels_offline.synthesis.designer import design

__all__ = [
    "Calibration",
    "DesignError",
    "Model",
    "ModelError",
    "Simulation",
    "calibrate",
    "design",
    "load_model",
    "simulate",
]
