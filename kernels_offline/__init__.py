"""From a model of a hyperbolic ODE-PDE plant to its fault detection kernels."""

from kernels_offline.errors import DesignError, ModelError

__all__ = ["DesignError", "ModelError"]
