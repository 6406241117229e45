import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultwave.kernels.signals import Channel
from service.errors import Refusal
from service.limits import JSON_ROWS
from service.protocol.frames import FrameReader
from tests.service.support import CHANNELS, binary

READER = FrameReader(CHANNELS)


@pytest.mark.parametrize(
    ("frame", "seq", "rows"),
    [
        ('{"u": [1], "y": [2, 3]}', 7, [[1, 2, 3]]),
        ('{"seq": 0, "u": [[1], [4]], "y": [[2, 3], [5, null]]}', 0, [[1, 2, 3], [4, 5, np.nan]]),
        ('{"values": {"c": 3, "a": 1.5, "b": null}}', 7, [[1.5, np.nan, 3]]),
        ('{"seq": 120, "samples": [[NaN, -Infinity, 1e999]]}', 120, [[np.nan, -np.inf, np.inf]]),
        (binary(2**40, [[1, 2, 3], [4, np.nan, 6]]), 2**40, [[1, 2, 3], [4, np.nan, 6]]),
    ],
)
def test_every_form(frame, seq, rows):
    block = READER.read(frame, 7)
    assert block.seq == seq
    np.testing.assert_array_equal(block.samples, rows)


@pytest.mark.parametrize(
    ("frame", "code", "words"),
    [
        ("{", "bad_json", "not JSON"),
        pytest.param("[" * 100_000, "bad_json", "not JSON", id="deep"),
        ("[1, 2, 3]", "bad_frame", "object"),
        ("{}", "bad_frame", "no samples"),
        ('{"sample": [[1, 2, 3]]}', "bad_frame", '"sample"'),
        ('{"samples": [[1, 2, 3]], "u": [1]}', "bad_frame", "samples and u"),
        ('{"samples": []}', "bad_shape", "no samples"),
        ('{"samples": [[1, 2, 3], [1, 2]]}', "bad_shape", "row 1"),
        ('{"samples": [[1, true, 3]]}', "bad_value", "b in row 0 is true"),
        ('{"samples": [[1, 2, "3"]]}', "bad_value", "c in row 0"),
        pytest.param('{"samples": [[1, 2, ' + "9" * 400 + "]]}", "bad_value", "c in row 0", id="huge"),
        ('{"values": {"a": 1, "b": 2, "C": 3}}', "bad_channel", '"C"'),
        ('{"values": {"a": 1, "b": 2}}', "bad_channel", "lacks c"),
        ('{"y": [2, 3]}', "bad_shape", "u: row 0"),
        ('{"u": [[1], [2]], "y": [[2, 3]]}', "bad_shape", "2 and 1"),
        ('{"seq": -1, "samples": [[1, 2, 3]]}', "bad_seq", "-1"),
        ('{"seq": true, "samples": [[1, 2, 3]]}', "bad_seq", "true"),
        ('{"seq": 1.5, "samples": [[1, 2, 3]]}', "bad_seq", "1.5"),
        (binary(2**64 - 1, [[1, 2, 3]]), "bad_seq", "too large"),
        (binary(0, [1, 2]), "bad_shape", "24 bytes"),
        (b"", "bad_shape", "0 bytes"),
    ],
)
def test_malformed_frames_are_explained(frame, code, words):
    with pytest.raises(Refusal) as caught:
        READER.read(frame, 0)
    assert caught.value.code == code
    assert words in str(caught.value)


def test_u_and_y_follow_the_roles_of_the_channels():
    assert FrameReader(CHANNELS[::-1]).read('{"u": [1], "y": [2, 3]}', 0).samples.tolist() == [[2, 3, 1]]
    for frame in ('{"y": [[2, 3]]}', '{"u": [], "y": [2, 3]}', '{"u": [[]], "y": [[2, 3]]}'):
        assert FrameReader(CHANNELS[1:]).read(frame, 0).samples.tolist() == [[2, 3]]
    with pytest.raises(Refusal, match="not the plant's inputs and outputs"):
        FrameReader((Channel(name="head"),)).read('{"y": [1]}', 0)


_VALUES = st.recursive(
    st.sampled_from([None, True, 0, -1, 2**64, 0.5, float("nan"), "1"]), st.lists, max_leaves=8
)


@given(st.dictionaries(st.sampled_from(["seq", "samples", "values", "u", "y"]), _VALUES))
def test_any_json_is_read_or_refused(fields):
    try:
        assert READER.read(json.dumps(fields), 0).samples.shape[1] == 3
    except Refusal as refusal:
        assert refusal.code.startswith("bad_")


@pytest.mark.parametrize("row", [{"samples": [0, 0, 0]}, {"u": [0], "y": [0, 0]}])
def test_the_limit_counts_rows_in_every_form(row):
    def frame(rows):
        return json.dumps({key: [values] * rows for key, values in row.items()})

    assert len(READER.read(frame(JSON_ROWS), 0).samples) == JSON_ROWS
    with pytest.raises(Refusal, match="limit is 250,000 rows"):
        READER.read(frame(JSON_ROWS + 1), 0)
