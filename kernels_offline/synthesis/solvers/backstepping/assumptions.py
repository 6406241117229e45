"""What the backstepping transformation asks of a plant."""

import numpy as np

from kernels_offline.errors import DesignError
from kernels_offline.model.plant import Field, Plant

_SAMPLES = np.linspace(0, 1, 2001)


def refusal(cause: str) -> DesignError:
    """Return the error for a plant that this solver cannot serve."""
    return DesignError(f"the backstepping solver cannot serve this plant: {cause}. Use --solver direct")


def require_paper_class(plant: Plant) -> None:
    """Refuse a plant that does not meet the paper's assumptions, and say which one it breaks."""
    for name, field in (("Gamma", plant.Gamma), ("A", plant.A), ("D", plant.D)):
        for z in field.breaks:
            if _steps_at(field, z):
                raise refusal(f"it assumes smooth coefficients, but {name} has a step at z = {z:g}")
    _require_sorted_speeds(plant)
    if len(diagonal := np.flatnonzero(np.einsum("zii->zi", plant.A(_SAMPLES)).any(axis=0))):
        row = diagonal[0] + 1
        raise refusal(f"it assumes that A has no diagonal, but the entry in row {row} is not zero")


def _steps_at(field: Field, z: float) -> bool:
    """A break may be a mere kink, which does no harm."""
    sides = z + np.array([[-1e-10], [1e-10]])
    values = np.concatenate([field(sides, z * _SAMPLES[:-1]), field(z + (1 - z) * _SAMPLES[1:], sides)], 1)
    return bool(np.abs(values[1] - values[0]).max() > 1e-6 * np.abs(field(_SAMPLES, _SAMPLES / 2)).max())


def _require_sorted_speeds(plant: Plant) -> None:
    speeds = 1 / plant.Gamma(_SAMPLES)
    for wave, gap in enumerate((-np.diff(speeds) / np.abs(speeds[:, 1:])).T, 1):
        if gap.min() > 1e-9:
            continue
        closest = _SAMPLES[np.argmin(np.abs(gap))]
        if np.abs(gap).max() <= 1e-9:
            fault = "are equal"
        elif gap.max() < -1e-9:
            fault = "are unsorted"
        else:
            fault = f"{'cross' if gap.min() < -1e-9 < 1e-9 < gap.max() else 'meet'} near z = {closest:.3g}"
        raise refusal(
            "it assumes distinct speeds 1/Gamma in falling order, "
            f"but those of waves {wave} and {wave + 1} {fault}"
        )
