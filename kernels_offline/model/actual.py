"""A plant that differs from its model in some named values, as `simulate --set` gives them."""

from collections.abc import Mapping

from kernels_offline.documents.expressions import number, read_parameters
from kernels_offline.errors import ModelError
from kernels_offline.model.load import Kind, named_value, shifted, with_values
from kernels_offline.model.model import MarchingModel
from kernels_offline.templates.quantities import in_units


def actual_plant(model: Kind, values: Mapping[str, float | str]) -> Kind:
    """Return the model with these values: each a number, a number with a unit, or a change such as "+8%"."""
    if not values:
        return model
    parameters, absolute, changes = read_parameters(model.document.get("parameters")), {}, {}
    for name, given in values.items():
        key = f"--set {name}"
        found, written = named_value(model, name, key), str(given).strip()
        if not written.endswith("%"):
            absolute[name] = in_units(given, found.unit, key, parameters)
            continue
        if not written.startswith(("+", "-")):
            raise ModelError(f"a percentage is a change, so give its sign: +{written} or -{written}", key)
        whole = abs(found.value)
        if isinstance(model, MarchingModel) and found.section == "pipeline":
            # As in `tolerances`, a meter's errors are percentages of its reading or its range.
            whole = (
                1.0 if name.endswith("_gain") else model.pipe.rated_flow if name.endswith("_zero") else whole
            )
        if not whole:
            raise ModelError("a percentage of a value that is 0 changes nothing; give a number instead", key)
        changes[name] = number(written[:-1].strip(), key, parameters) / 100 * whole
    try:
        return shifted(with_values(model, absolute), changes)
    except ModelError as error:
        raise ModelError(f"no plant has these values ({error})", f"--set {', '.join(values)}") from None
