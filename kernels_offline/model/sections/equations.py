"""The `plant` section, and the ports through which a signal enters its equations."""

from collections.abc import Mapping

import numpy as np

from faultwave.arrays import Floats
from kernels_offline.documents.expressions import Parameters, compile_expression
from kernels_offline.documents.values import section, sequence
from kernels_offline.errors import ModelError
from kernels_offline.model import roots
from kernels_offline.model.plant import Field, Plant, Ports
from kernels_offline.model.sections.matrices import Axis, read_array, read_field, shape_of

_MATRICES = ("Gamma", "A", "A0", "D", "Q0", "Q1", "F", "H1", "H2", "H3", "L2")
_PORTS = ("domain", "left", "right", "ode", "output")
MOST_WAVES = 64
MOST_ODE_STATES = 200


def read_plant(value: object, parameters: Parameters) -> Plant:
    """Read the `plant` section. Gamma and the size of the ODE set the shapes of all other matrices."""
    given = section(value, "plant", _MATRICES, required=["Gamma"])
    Gamma = _read_gamma(given["Gamma"], parameters)
    if (order := _ode_order(given)) > MOST_ODE_STATES:
        raise ModelError(
            f"the ODE has {order:,} states, and the limit is {MOST_ODE_STATES}; reduce it", "plant.F"
        )
    x, minus, plus, w = _axes(Gamma.shape[0], _count_positive(Gamma), order)

    def field(name: str, *axes: Axis) -> Field:
        return read_field(given.get(name), f"plant.{name}", axes, parameters, with_zeta=name == "D")

    def array(name: str, *axes: Axis) -> Floats:
        return read_array(given.get(name), f"plant.{name}", axes, parameters)

    return Plant(
        Gamma=Gamma,
        F=array("F", w, w),
        A=field("A", x, x),
        A0=field("A0", x, minus),
        D=field("D", x, x),
        H1=field("H1", x, w),
        Q0=array("Q0", plus, minus),
        Q1=array("Q1", minus, plus),
        H2=array("H2", plus, w),
        H3=array("H3", minus, w),
        L2=array("L2", w, minus),
    )


def read_ports(value: object, key: str, plant: Plant, parameters: Parameters) -> Ports:
    """Read a signal's `enters`, which says where it acts on the plant."""
    given = section(value, key, _PORTS)
    x, minus, plus, w = _axes(plant.n_x, plant.n_minus, plant.n_w)
    domain = read_field(given.get("domain"), f"{key}.domain", (x,), parameters)
    columns = {
        name: read_array(given.get(name), f"{key}.{name}", (axis,), parameters)
        for name, axis in {"left": plus, "right": minus, "ode": w, "output": minus}.items()
    }
    if not any(column.any() for column in (*columns.values(), domain(roots.grid(domain.breaks)))):
        raise ModelError(
            f"this signal enters nowhere; give it a nonzero entry in one of {', '.join(_PORTS)}", key
        )
    return Ports(domain=domain, **columns)


def _axes(n_x: int, n_minus: int, n_w: int) -> tuple[Axis, Axis, Axis, Axis]:
    return (
        Axis(n_x, "entry of Gamma"),
        Axis(n_minus, "positive entry of Gamma"),
        Axis(n_x - n_minus, "negative entry of Gamma"),
        Axis(n_w, "ODE state"),
    )


def _ode_order(given: Mapping[str, object]) -> int:
    """The size of F or, where F is left out and so is zero, of the matrices that couple to it."""
    for name, axis in (("F", 0), ("L2", 0), ("H1", -1), ("H2", -1), ("H3", -1)):
        if name in given:
            shape = shape_of(given[name], f"plant.{name}") or (1,)
            if name == "F" or 0 not in shape:
                return 0 if 0 in shape else shape[axis]
    return 0


def _read_gamma(value: object, parameters: Parameters) -> Field:
    """The diagonal, given as a list or as the paper's diagonal matrix."""
    key = "plant.Gamma"
    entries = sequence(value, key)
    shape = shape_of(entries, key)
    if not entries:
        raise ModelError("this is empty; give one entry for each wave", key)
    if shape == (len(entries),) * 2 and all(len(row) == len(entries) for row in entries):
        for i, j in np.ndindex(shape):
            place = f"{key}[{i}][{j}]"
            if i != j and compile_expression(entries[i][j], place, ["z"], parameters).constant != 0:
                raise ModelError("Gamma must be diagonal; write the plant in characteristic variables", place)
        entries = [row[i] for i, row in enumerate(entries)]
    size = shape[-1] if shape[0] == 1 else shape[0]
    if size > MOST_WAVES:
        raise ModelError(f"the plant has {size:,} waves, and the limit is {MOST_WAVES}; reduce it", key)
    return read_field(entries, key, (Axis(size, "wave"),), parameters)


def _count_positive(Gamma: Field) -> int:
    signs = [_sign(Gamma, wave) for wave in range(Gamma.shape[0])]
    n_minus = signs.count(1)
    if not n_minus:
        raise ModelError(
            "no entry is positive, so no wave reaches the outputs at z = 0; reverse z if they are at z = 1",
            "plant.Gamma",
        )
    if -1 in signs[:n_minus]:
        raise ModelError(
            "this positive entry follows a negative one; order the states so that positive ones come first",
            f"plant.Gamma[{signs.index(1, signs.index(-1))}]",
        )
    return n_minus


def _sign(Gamma: Field, wave: int) -> int:
    key = f"plant.Gamma[{wave}]"
    cure = "each entry is the inverse of a wave's speed, and must keep one sign, away from 0, on 0 ≤ z ≤ 1"
    if (wave,) not in Gamma.entries:
        raise ModelError(f"this is zero, so it vanishes everywhere; {cure}", key)

    def curve(z: Floats) -> Floats:
        return np.asarray(Gamma.entries[wave,](z, z), dtype=float)

    points = roots.grid(Gamma.breaks)
    values, changes = curve(points), roots.sign_changes(curve, points)
    if values.min() < 0 < values.max():
        raise ModelError(f"this changes sign at z = {changes[0]:.6g}; {cure}", key)
    zero = roots.first_zero(curve, points)
    if zero is not None or len(changes):
        raise ModelError(f"this vanishes at z = {changes[0] if zero is None else zero:.6g}; {cure}", key)
    return 1 if values[0] > 0 else -1
