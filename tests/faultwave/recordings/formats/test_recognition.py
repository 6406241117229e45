import sys
from pathlib import Path

import numpy as np
import pytest

import faultwave
from faultwave import FaultwaveError
from tests import cli
from tests.faultwave.recordings.formats.cases import read

FILES = Path(__file__).parents[5] / "shared/files"


def test_without_the_extra_the_message_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, "faultwave.recordings.formats.parquet", raising=False)
    (tmp_path / "a").write_bytes(b"PAR1")
    with pytest.raises(FaultwaveError, match=r"pip install '\.\[files\]'"):
        read(tmp_path / "a")


@pytest.mark.parametrize("name", ["a.xls", "a.dat", "a.cfg", "a.las"])
def test_a_text_table_is_one_under_any_name(name, tmp_path):
    (tmp_path / name).write_text("p\tq\n1\t2\n")
    assert read(tmp_path / name)[1].tolist() == [[1, 2]]


@pytest.mark.skipif(not FILES.exists(), reason="the reference files are absent")
@pytest.mark.parametrize(
    ("model", "twin", "names"),
    [
        ("pipeline", "clean.csv", ["log.las", "workbook.xlsx", "table.parquet"]),
        ("transmission_line", "clean-line.csv", ["comtrade.cfg", "comtrade.dat"]),
    ],
)
def test_the_reference_files_replay_like_their_twins(model, twin, names, tmp_path):
    assert cli.faultwave("design", str(FILES / f"{model}.yaml"), "-o", str(tmp_path / "k.npz")).code == 0
    clean = faultwave.replay(tmp_path / "k.npz", FILES / twin)
    assert clean.summary["event_counts"]["detected"]
    for name in names:
        found = faultwave.replay(tmp_path / "k.npz", FILES / name)
        np.testing.assert_allclose(found.t, clean.t, atol=1e-9)
        np.testing.assert_allclose(found.estimates, clean.estimates, atol=1e-6 * clean.thresholds.min())
        assert found.summary["event_counts"] == clean.summary["event_counts"]
