import numpy as np
import pytest

from faultwave import FaultwaveError
from tests.faultwave.recordings.formats.cases import read


def log(folder, index, data, wrap="NO"):
    (folder / "log").write_text(
        f"# A log\n~VERSION\nVERS. 2.0 :\nWRAP. {wrap} :\n~WELL\nNULL. -123.0 :\n"
        f"~CURVE\n{index}\nP.KPA : pressure\nQ.M3/H : flow\n~A  the curves\n{data}"
    )
    return folder / "log"


def test_a_wrapped_log_with_a_null_and_a_last_step_that_is_cut_off(tmp_path):
    steps = "".join(f"{1000 * k}\n{100 * k}\n {'-123.000' if k == 20 else 7}\n" for k in range(40))
    times, samples, notes, _ = read(log(tmp_path, "ETIM.MS :", steps + "40000\n1", "YES"))
    assert times.tolist() == list(range(40))
    np.testing.assert_allclose(samples, [[k, np.nan if k == 20 else 7] for k in range(40)])
    assert "cut off" in notes


@pytest.mark.parametrize(
    ("curve", "first", "second"),
    [
        ("TIME.S", "59", "60"),
        ("TIME.HHMMSS", "80059", "80100"),
        ("TIME.", "2025-05-14 08:00:59", "2025-05-14 08:01:00"),
    ],
)
def test_a_log_by_depth_is_read_by_its_curve_of_times(curve, first, second, tmp_path):
    times, samples, _, _ = read(
        log(tmp_path, f"DEPT.M :\n{curve} :", f"900 {first} 100 2\n905 {second} 300 4\n")
    )
    assert np.diff(times).tolist() == [1]
    np.testing.assert_allclose(samples, [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("index", "data", "cause"),
    [
        ("DEPT.M :", "900 1 2\n901 1 2\n", "indexed by depth"),
        ("TIME.S :", "0 1 2\n1 1\n2 1 2\n", "line 13 has 2 values, but there are 3 curves"),
        ("TIME.S :", "0 1 2\n1 oops 2\n2 1 2\n", "line 13, column 'P"),
    ],
)
def test_a_refusal_names_its_cause(index, data, cause, tmp_path):
    with pytest.raises(FaultwaveError, match=cause):
        read(log(tmp_path, index, data))
