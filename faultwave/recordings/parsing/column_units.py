"""Converts a column from the unit that the recording states to the unit of its channel."""

from faultwave.errors import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings.options import Notes
from faultwave.recordings.parsing.numbers import is_missing, tidy
from faultwave.units import Conversion, parse_unit

_UNCHANGED = Conversion(1.0, 0.0)


def conversion(stated: str, channel: Channel, notes: Notes) -> Conversion:
    """Return the conversion from the stated unit to the channel's, and note it if it changes the values."""
    stated, wanted = tidy(stated), tidy(channel.unit)
    if not wanted or is_missing(stated) or stated in (wanted, wanted.upper(), wanted.lower()):
        return _UNCHANGED
    found = f"{channel.column or channel.name} is recorded in {stated!r}, but the model has it in {wanted!r}"
    source, target = parse_unit(stated), parse_unit(wanted)
    if source is None or target is None:
        notes.add(found, f"Warning: {found}. One of the two is unknown, so the values are not converted.")
        return _UNCHANGED
    result = source.to(target)
    # Gauge and absolute pressures differ by the air's pressure, which the recording does not give.
    if result is None or {source.reference, target.reference} == {"g", "a"}:
        raise FaultwaveError(
            f"{found}, and one cannot be converted to the other. Correct the channel's unit in the model, "
            "or give --ignore-units to take the values as they are."
        )
    if abs(result.scale - 1) + abs(result.shift) < 1e-12:
        return _UNCHANGED
    notes.add(found, f"{found}. The values are converted.")
    return result
