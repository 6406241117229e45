import math

import numpy as np
import pytest

from kernels_offline import ModelError
from kernels_offline.model.sections.equations import read_plant


def plant(**matrices):
    return read_plant({"Gamma": [1], **matrices}, {"off": 0})


def test_what_is_left_out_is_zero_and_has_its_shape():
    found = plant(Gamma=[1, 2, -1], L2=[[0, 1]] * 4)
    shapes = {"A": (3, 3), "A0": (3, 2), "D": (3, 3), "H1": (3, 4), "Q0": (1, 2), "Q1": (2, 1)}
    shapes |= {"F": (4, 4), "H2": (1, 4), "H3": (2, 4)}
    assert {name: getattr(found, name).shape for name in shapes} == shapes
    assert not found.F.any()


@pytest.mark.parametrize("empty", [None, [], [[]], np.zeros((0, 1))])
def test_no_returning_wave_and_no_ode(empty):
    found = plant(Q0=empty, Q1=empty, F=empty, H1=empty, L2=empty)
    assert (found.n_minus, found.n_plus, found.n_w) == (1, 0, 0)


def test_gamma_as_a_diagonal_matrix():
    np.testing.assert_array_equal(plant(Gamma=[["1 + z", 0], [0, -2]]).Gamma(0.5), [1.5, -2])


def test_zero_entries_are_not_kept():
    found = plant(Gamma=[1, 1], A=[["1 - 1", "-off*sin(z)/2"], ["z", -0.0]])
    assert list(found.A.entries) == [(1, 0)]


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("step(z - 1/3) - step(0.8 - z)", [1 / 3, 0.8]),
        ("step(z) + step(z - 1) + abs(z + 1)", []),
        ("abs(sin(10*z))", [math.pi / 10 * k for k in (1, 2, 3)]),
        ("sign(z^2 - 0.5)", [math.sqrt(0.5)]),
        ("max(z, 1 - 2*z, 0.4)", [0.3, 1 / 3, 0.4]),
        ("min(z, zeta) * step(zeta - 0.25) * abs(z - 0.7)", [0.25, 0.7]),
        ("step(1e-7 - abs(z - 0.31234))", [0.31234 - 1e-7, 0.31234, 0.31234 + 1e-7]),
        ("step(1e-10 - (z - 0.31234)^2)", [0.31234 - 1e-5, 0.31234 + 1e-5]),
        ("step(z - 0.3) * step(z - 0.1 - 0.2)", [0.3]),
    ],
)
def test_breaks(entry, expected):
    assert plant(D=[[entry]]).D.breaks == pytest.approx(expected, rel=0, abs=1e-15)


@pytest.mark.parametrize(
    "entry", ["exp(-40*z)", "1e-9*(1 + z)", "(z - 0.31)^2 + 1e-6", "1e-6 + step(z - 0.5)", "1/(z + 1e-4)"]
)
def test_extreme_speeds_are_allowed(entry):
    assert plant(Gamma=[entry]).n_minus == 1


@pytest.mark.parametrize("entry", ["sqrt(z - zeta)", "1/(1 + z - 1.5*zeta)", "1/(2*step(z - 0.31234) - 1)"])
def test_finite_where_it_is_used(entry):
    assert np.isfinite(plant(D=[[entry]]).D(0.6, 0.2)).all()


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (0, "vanishes"),
        ("z", "vanishes at z = 0;"),
        ("cos(pi*z/2)", "vanishes at z = 1;"),
        ("(z - 0.31)**2", "vanishes at z = 0.31;"),
        ("-(z - 0.31234)**2", "vanishes at z = 0.31234;"),
        ("abs(z^2 - 0.5)", "vanishes at z = 0.707107"),
        ("1 + sin(7*z)", "vanishes at z = 0.673198"),
        ("(z - 0.31234)**2 - 1e-12", "at z = 0.312339"),
        ("step(z - 0.5)", "vanishes"),
        ("z - 0.31234", "changes sign at z = 0.31234"),
        ("1 - 2*step(z - 0.4)", "changes sign at z = 0.4"),
        ("1/z", "blows up.*z = 0;"),
        ("1/(z - 0.31234)**2", "blows up.*z = 0.31234"),
        ("(z^2 - 0.5)^-2", "blows up.*z = 0.707107"),
        ("1 + tan(2*z)^2", "blows up.*z = 0.785398"),
        ("1 - log(abs(z^2 - 0.5))", "blows up.*z = 0.707107"),
        ("1 + sqrt(0.5 - z)", "undefined"),
    ],
)
def test_bad_speeds(entry, cause):
    with pytest.raises(ModelError, match=cause) as caught:
        plant(Gamma=[1, entry])
    assert caught.value.key == "plant.Gamma[1]"


@pytest.mark.parametrize(
    ("matrices", "key", "cause"),
    [
        ({"Gamma": []}, "Gamma", "empty"),
        ({"Gamma": 1}, "Gamma", "list"),
        ({"Gamma": [-1]}, "Gamma", "no entry is positive"),
        ({"Gamma": [1, -1, 1]}, "Gamma[2]", "come first"),
        ({"Gamma": [[1, 1], [0, 1]]}, "Gamma[0][1]", "diagonal"),
        ({"Gamma": ["max(z", "1)"]}, "Gamma[0]", "quotes"),
        ({"Gamma": [1, 1, -1], "Q0": [[1], [1]]}, "Q0", "1 × 2.*2 × 1"),
        ({"Gamma": [1, 1], "A": [[1, 2], [3]]}, "A[1]", "2 × 2.*length 1"),
        ({"Gamma": [1, 1], "A": [[1, 2, 3], [4, 5]]}, "A[0]", "2 × 2.*length 3"),
        ({"A": 3}, "A", "1 × 1.*found 3"),
        ({"A": []}, "A", "1 × 1.*length 0"),
        ({"F": [[0, 1]]}, "F", "1 × 1.*1 × 2"),
        ({"Q0": [[1]]}, "Q0", "0 × 1.*1 × 1.*no negative entry"),
        ({"F": [["z"]]}, "F[0][0]", "z has no meaning"),
        ({"A": [["zeta"]]}, "A[0][0]", "only in plant.D"),
        ({"A": [[True]]}, "A[0][0]", "boolean"),
        ({"A": [["step(sin(4000*z))"]]}, "A[0][0]", "smoother"),
        ({"D": [["1/(z - zeta)"]]}, "D[0][0]", "blows up"),
        ({"D": [["1/(z - zeta - 0.31234)"]]}, "D[0][0]", "z = 0.31234, zeta = 0;"),
        ({"gamma": [1]}, "gamma", "did you mean 'Gamma'"),
    ],
)
def test_errors(matrices, key, cause):
    with pytest.raises(ModelError, match=cause) as caught:
        plant(**matrices)
    assert caught.value.key == f"plant.{key}"


@pytest.mark.parametrize("matrices", [{"Gamma": [1] * 65}, {"F": np.zeros((201, 201))}, {"H3": [[0] * 5000]}])
def test_a_plant_of_too_high_an_order_is_refused(matrices):
    with pytest.raises(ModelError, match="the limit is"):
        plant(**matrices)
