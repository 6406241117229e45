"""Samples that have names are read by them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from faultwave import FaultwaveError, Monitor
from faultwave.kernels.signals import Channel
from tests.faultwave.synthetic import echo_kernels

KERNELS = replace(
    echo_kernels(1, 2), channels=(Channel(name="inflow"), Channel(name="outflow", column="FT2"))
)
TABLE = pd.DataFrame({"FT2": [2, 4], "note": ["a", "b"], "inflow": [1.0, 3.0]})


@pytest.mark.parametrize(
    "samples",
    [
        TABLE,
        TABLE.rename(columns={"FT2": "outflow"}),
        TABLE.to_dict("list"),
        TABLE.to_records(),
        pd.DataFrame([[1, 2], [3, 4]]),
    ],
)
def test_a_table_gives_the_same_in_any_order(samples):
    assert Monitor(KERNELS).push(samples).estimates.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("sample", [TABLE.iloc[1], {"outflow": 4, "inflow": 3}, pd.Series([3, 4])])
def test_so_does_one_row(sample):
    assert Monitor(KERNELS).push(sample).estimates.tolist() == [[3, 4]]


@pytest.mark.parametrize("dtype", ["Int64", "Float64", object])
def test_the_missing_value_of_pandas_is_bridged(dtype):
    result = Monitor(KERNELS).push(pd.DataFrame({"FT2": [2, pd.NA], "inflow": [1, 3]}, dtype=dtype))
    assert (result.estimates.tolist(), result.quality.tolist()) == ([[1, 2], [3, 2]], ["good", "bridged"])


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (TABLE[["inflow", "note"]], "no column for outflow"),
        (TABLE[["inflow", "FT2", "FT2"]], "several columns named 'FT2'"),
        (TABLE.assign(inflow=["one", "two"]), "real numbers"),
        ({"a": 1, "b": 2}, "no column that is named as a channel"),
        ({"inflow": [1, 2], "FT2": [1]}, "differ in length"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(samples, cause):
    monitor = Monitor(KERNELS)
    with pytest.raises(FaultwaveError, match=cause):
        monitor.push(samples)
    assert monitor.next_seq == 0


def test_a_table_with_other_names_is_read_by_position_with_a_warning():
    with pytest.warns(UserWarning, match="order in which they stand"):
        result = Monitor(KERNELS).push(pd.DataFrame({"a": [1.0], "b": [2.0]}))
    assert np.array_equal(result.estimates, [[1, 2]])
