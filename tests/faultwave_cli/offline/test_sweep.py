import csv
import json

import pytest

import kernels_offline
from tests.cli import faultwave
from tests.faultwave_cli.pipe import PIPE


@pytest.fixture
def pipe(tmp_path):
    (path := tmp_path / "pipe.yaml").write_text(PIPE)
    return path


def test_refused_windows_are_rows_and_the_shortest_window_is_a_real_design(pipe, tmp_path):
    table, plot = tmp_path / "table.csv", tmp_path / "plot.png"
    outcome = faultwave(
        "sweep", pipe, "--windows", "6,0.5,3", "--target", "=drift=1.8", "-o", table, "--plot", plot, "--json"
    )
    result = json.loads(outcome.out)
    assert "T0 = 1 s" in result["rows"][0]["refused"] and "Window 3 of 3" in outcome.err
    assert [row["isolates"] for row in result["rows"]] == [False, True, False]
    model, window = kernels_offline.load_model(pipe), result["shortest"]["window"]
    reached, missed = (kernels_offline.design(model, window=T).thresholds[0] for T in (window, window - 0.02))
    assert reached <= 1.8 < missed
    header, *rows = csv.reader(table.read_text().splitlines())
    assert header == ["window", "'=drift", "isolates", "refused"]
    assert float(rows[1][1]) == result["rows"][1]["thresholds"]["=drift"]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_target_out_of_reach_and_a_short_dwell_are_stated(pipe):
    out = faultwave("sweep", pipe, "--from", 3, "--to", 6, "--points", 2, "--target", 0.5).out
    assert "No window tried, from 3 to 6 s" in out and "The closest is 6 s" in out
    assert "above 5 s detects faults but never isolates" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--windows 3,x", "--windows needs a number"),
        ("--windows 3 --to 4", "not both"),
        ("--from 5 --to 3", "backwards"),
        ("--to nan", "--to needs a number"),
        ("--target 0", "--target needs a number above 0"),
        ("--target g=1", "no estimate 'g'"),
        ("--windows 0.5", "No window gives a design"),
        ("--planner best", "'best' is not one of"),
        ("--plot x.doc", "Cannot draw"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(pipe, tmp_path, arguments, message):
    outcome = faultwave("sweep", pipe, "-o", tmp_path / "table.csv", *arguments.split())
    assert outcome.code == 2 and message in outcome.err
    assert list(tmp_path.iterdir()) == [pipe]


def test_the_model_is_never_overwritten(pipe):
    assert faultwave("sweep", pipe, "-o", pipe).code == 2
    assert faultwave("report", pipe, "-o", pipe).code == 2
    assert pipe.read_text() == PIPE
