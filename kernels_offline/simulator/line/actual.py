"""A pipeline that differs from its model, as far as the simulator can show that."""

from collections.abc import Mapping
from dataclasses import replace

from kernels_offline.errors import ModelError
from kernels_offline.model.actual import actual_plant
from kernels_offline.model.model import MarchingModel


def actual_line(model: MarchingModel, values: Mapping[str, float | str]) -> MarchingModel:
    """Return the line with these values. Its stations are still sized for the model's rated flow."""
    line = actual_plant(model, values)
    for name in ("friction_exponent", "rated_flow"):
        if name in values:
            cure = "move the scenario's pump" if name == "rated_flow" else "give the scenario a `viscosity`"
            raise ModelError(f"the simulator cannot change this value; {cure} instead", f"--set {name}")
    for name in ("inlet_lag", "outlet_lag", "outlet_head_lag"):
        if name in values and getattr(line.pipe, name) < 0:
            raise ModelError("no instrument answers before its cause; give 0 or more", f"--set {name}")
    return replace(line, pipe=replace(line.pipe, rated_flow=model.pipe.rated_flow)) if values else model
