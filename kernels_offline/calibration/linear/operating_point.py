"""Whether a pipeline stayed near enough to its operating point for the linear template to be fitted.

That template has only the slope of the friction loss, which is the friction factor times the flow at the
offset. So a line that runs at half its offset is fitted by half its friction, and fitted well.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kernels_offline.calibration.measurements import Measurements
from kernels_offline.calibration.rewrite import changed
from kernels_offline.calibration.stretch import Stretch
from kernels_offline.documents.expressions import read_parameters
from kernels_offline.templates.expansion import physical_values

# Shares of the offset. The flow may go far if it averages near and the model explains all but the noise.
_NEAR, _FAR = 0.1, 0.25
_PIECES = 200  # of the recording; the median of each is free of spikes, and has little noise


def flow_objection(
    document: Mapping[str, Any], recording: Stretch, measured: Measurements, name: str, misfit: bool
) -> str:
    """Return why the flow forbids fitting this value, or "". `misfit` says that more than noise is left."""
    if not (is_pipeline(document) and _needs_flow(document, name)):
        return ""
    channel, readings = (
        measured.channels["Q_in"],
        recording.readings[:, list(measured.channels).index("Q_in")],
    )
    readings, offset = readings[np.isfinite(readings)], channel["offset"]
    pieces = np.array_split(readings, max(1, min(_PIECES, len(readings) // 10)))
    flows = np.array([np.median(piece) for piece in pieces])
    reach = (_NEAR if misfit else _FAR) * abs(offset) + channel["std"]
    if np.abs(flows - offset).max() <= reach and abs(flows.mean() - offset) <= _NEAR * abs(offset):
        return ""
    return (
        f"the flow runs from {flows.min():.3g} to {flows.max():.3g} {channel['unit']}, but the linear "
        f"template holds only near its offset of {offset:.3g}"
    )


def is_pipeline(document: Mapping[str, Any]) -> bool:
    """Whether the model is made by the pipeline template."""
    return str(document.get("template")).strip() == "pipeline"


def _needs_flow(document: Mapping[str, Any], name: str) -> bool:
    """The wave speed shows in the timing of the waves, which is the same at any flow. Friction is not."""
    before, parameters = physical_values(document), read_parameters(document.get("parameters"))
    moved = {name}
    if name in parameters:
        after = physical_values(changed(document, {("parameters", name): 1.001 * parameters[name]}))
        moved = {key for key in before if after[key] != before[key]}
    return bool(before["friction"] and moved - {"wave_speed"})
