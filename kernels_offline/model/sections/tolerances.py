"""How far a value of the model may be from the truth."""

from kernels_offline.documents.expressions import Parameters, number
from kernels_offline.errors import ModelError
from kernels_offline.templates.quantities import in_units


def read_tolerance(given: object, key: str, unit: str, whole: float, parameters: Parameters) -> float:
    """Return a tolerance in `unit`, from a number, a number with a unit, or a percentage of `whole`."""
    if isinstance(given, str):
        given = given.strip().removeprefix("±").removeprefix("+/-").removeprefix("+-")
    if isinstance(given, str) and given.endswith("%"):
        if not whole:
            raise ModelError("a percentage of a value that is 0 says nothing; give a number instead", key)
        amount = number(given[:-1].strip(), key, parameters) / 100 * abs(whole)
    else:
        amount = in_units(given, unit, key, parameters, difference=True)
    if amount < 0:
        raise ModelError(f"a tolerance cannot be negative, but found {given}; it counts to both sides", key)
    return amount
