import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernels_offline import ModelError
from kernels_offline.documents.expressions import compile_expression, number


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("1 + 2*3^2", 19),
        ("-2^2", -4),
        ("2**-1", 0.5),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("8/4/2 - 1 - 1", -1),
        ("1e-4 + .5 + 2. + 010", 12.5001),
        ("lambda * µ", 6),
        ("step * step(step)", 5),
        ("step(0) + step(-1e-300)", 1),
        ("max(1, 4, 2) + min(3, -1)", 3),
        ("atan2(1, 0) + log(exp(2)) + sqrt(16)", math.pi / 2 + 6),
        (" 3 −\n1 ", 2),
        ("2.5e−4", 2.5e-4),
        ("“−1/lambda”", -0.5),
        ("+".join(["1"] * 3000), 3000),
        (np.float32(0.5), 0.5),
        (np.array(7), 7),
    ],
    ids=lambda value: str(value)[:30],
)
def test_constants(source, expected):
    assert number(source, "key", {"lambda": 2, "µ": 3, "step": 5}) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("9**9**9", "no finite real value"),
        ("1/0", "no finite real value"),
        ("(-8)**0.5", "no finite real value"),
        ("1e999", "finite"),
        (math.nan, "finite"),
        (10**400, "too large"),
        (True, "boolean"),
        (np.True_, "boolean"),
        (1j, "expected a number"),
        (None, "found nothing"),
        ("(" * 3000 + "1" + ")" * 3000, "nested"),
        ("-" * 3000 + "1", "nested"),
        ("1+" * 6000 + "1", "characters"),
        ("__import__('os')", "unknown function"),
        ("pi.real", "unexpected '.'"),
        ("lenght", "did you mean 'length'"),
        ("sine(1)", "did you mean 'sin'"),
        ("sin(1, 2)", "one argument"),
        ("pow(1)", "two arguments"),
        ("length(2)", "not a function"),
        ("2 pi", "operator is missing"),
        ("0,5", "decimals with a point"),
        ("(1", "is missing"),
        ("", "missing at the end"),
        ("z", "no meaning here"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_name_the_key_and_the_cause(source, cause):
    with pytest.raises(ModelError, match=cause) as caught:
        number(source, "some.key", {"length": 1})
    assert caught.value.key == "some.key"
    assert len(str(caught.value)) < 300


def test_variables_broadcast_and_survive_pickling():
    function = pickle.loads(
        pickle.dumps(compile_expression("a*sin(t)*step(x - 1)", "", ["t", "x"], {"a": 2}))
    )
    t, x = np.linspace(0, 3, 7)[:, None], np.array([0.5, 1.5])
    np.testing.assert_array_equal(function(t, x), 2 * np.sin(t) * [0, 1])
    np.testing.assert_array_equal(compile_expression(3, "", ["t"])(x), [3.0, 3.0], strict=True)


FORMULAS = st.recursive(
    st.sampled_from(["t", "2.0", "0.3"]),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", "-", "*", "/2.0**", "*-"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["", "-", "cos"]), inner)
    ),
    max_leaves=6,
)


@given(FORMULAS)
def test_precedence_is_that_of_python(source):
    expected = eval(source, {"t": 0.7, "cos": math.cos})
    assert compile_expression(source.replace("**", "^"), "", ["t"])(0.7) == pytest.approx(expected)


@settings(max_examples=100)
@given(st.lists(st.sampled_from([*"()+-*/^,.1e0 ²", "max", "sin", "pi"]), max_size=8).map("".join))
def test_any_text_gives_a_finite_number_or_a_model_error(source):
    try:
        assert math.isfinite(number(source, "key"))
    except ModelError as error:
        assert error.key == "key"
