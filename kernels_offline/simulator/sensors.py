"""From the plant's inputs and outputs to what its channels read."""

import numpy as np

from faultwave import FaultwaveError
from faultwave.arrays import Floats
from kernels_offline.model.model import LinearModel


def unmixing(model: LinearModel) -> Floats:
    """(channels, inputs + outputs): channels − offsets = unmixing @ [u; y].

    Where there are channels to spare, they move as little as will give u and y.
    """
    mixing = model.mixing
    # Scaled, so that the rank does not depend on anyone's units.
    scaled = mixing / np.where(mixing.any(axis=0), np.abs(mixing).max(axis=0), 1)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    for row, name in enumerate([*(each.name for each in model.inputs), *model.outputs]):
        if np.linalg.matrix_rank(scaled[: row + 1]) <= row:
            raise FaultwaveError(
                f"The channels cannot be simulated: the `from` of {name} is a sum of those of earlier inputs "
                "and outputs, which a simulation sets independently. Give it a channel of its own."
            )
    square = len(mixing) == len(model.channels)
    return np.asarray(np.linalg.inv(mixing) if square else np.linalg.pinv(mixing), dtype=float)
