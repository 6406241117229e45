import csv
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from faultwave.kernels.signals import Estimate
from faultwave.recordings import reader, write_csv
from tests.cli import faultwave
from tests.faultwave.synthetic import make_kernels, plain_convolution

NAME = "[b]$^$leak"
KERNELS = make_kernels(np.full((11, 1, 1), 1 / 11), step=0.5, estimates=(Estimate(name=NAME),))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    KERNELS.save("k.npz")


def record(values, seqs=None):
    times = 100 + 0.5 * (np.arange(len(values)) if seqs is None else np.array(seqs))
    with Path("in.csv").open("w") as stream:
        write_csv(stream, ["t", "other", "c0"], [np.column_stack((times, times, values))])


def replay(*options):
    return faultwave("replay", "k.npz", "in.csv", "-o", "out.csv", *options)


def written():
    return list(csv.DictReader(Path("out.csv").read_text().splitlines()))


def test_estimates_events_and_a_plot_are_written_in_the_recordings_time():
    values = np.repeat([0, 20, 0], 40) + np.random.default_rng(0).normal(size=120) / 100
    record(values)
    outcome = replay("--events", "events.jsonl", "--plot", "plot.png")
    assert (outcome.code, outcome.err) == (0, "")
    assert f"isolated  {NAME} = 20" in outcome.out
    rows = written()
    assert list(rows[9].items()) == [
        ("t", "104.5"),
        ("quality", "blind"),
        (NAME, ""),
        (f"{NAME}_exceeds", "0"),
    ]
    expected = plain_convolution(KERNELS, values[:, None])[10:, 0]
    np.testing.assert_allclose([float(row[NAME]) for row in rows[10:]], expected, rtol=0, atol=1e-13)
    assert [row[f"{NAME}_exceeds"] for row in rows] == ["0"] * 40 + ["1"] * 50 + ["0"] * 30
    events = map(json.loads, Path("events.jsonl").read_text().splitlines())
    assert [(event["kind"], event["seq"], event["t"]) for event in events] == [
        ("ready", 10, 105),
        ("detected", 40, 120),
        ("isolated", 50, 125),
        ("cleared", 100, 150),
    ]
    assert imread("plot.png").std() > 0


def test_a_short_hole_is_bridged_and_a_long_one_blinds():
    record(np.zeros(60), [*range(20), *range(22, 42), *range(10**12, 10**12 + 20)])
    summary = json.loads(replay("--json").out)
    spans = [("blind", 10), ("good", 10), ("bridged", 10), ("good", 10), ("blind", 10), ("good", 10)]
    assert [row["quality"] for row in written()] == [word for word, count in spans for _ in range(count)]
    assert summary["quality"] == {"good": 30, "bridged": 10, "blind": 20}
    assert summary["skipped"] == 10**12 + 20 - 60
    assert [(event["kind"], event["t"]) for event in summary["events"]] == [
        ("ready", 105),
        ("blind", 122.5),
        ("ready", 105 + 5e11),
    ]


def test_the_largest_numbers_still_give_json_and_a_plot():
    record(np.repeat([0, 1.7e308, -1.7e308], 30))
    summary = json.loads(replay("--json", "--plot", "plot.svg").out)
    assert summary["estimates"][NAME]["verdict"] == "isolated"
    assert "<svg" in Path("plot.svg").read_text()


def test_a_recording_shorter_than_the_window_is_not_called_healthy():
    record(np.zeros(5))
    outcome = replay()
    assert "nothing was checked" in outcome.err
    assert "No fault" not in outcome.out


@pytest.mark.parametrize(
    "options",
    [("-o", "in.csv"), ("-o", "link"), ("--events", "k.npz"), ("--events", "./out.csv"), ("--plot", "a.doc")],
)
def test_a_target_that_is_taken_or_unfit_is_refused(options):
    record(np.zeros(20))
    Path("link").symlink_to("in.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = replay(*options)
    assert (outcome.code, Path(options[1]).name in outcome.err) == (2, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_error_late_in_the_recording_leaves_earlier_results_alone(monkeypatch):
    monkeypatch.setattr(reader, "_CELLS_AT_ONCE", 300)
    Path("in.csv").write_text("c0\n" + "0\n" * 1000 + "oops\n")
    Path("out.csv").write_text("earlier")
    outcome = replay("--events", "events.jsonl")
    assert (outcome.code, "line 1002" in outcome.err) == (2, True)
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "k.npz", "out.csv"]


def test_memory_does_not_grow_with_the_recording(monkeypatch):
    monkeypatch.setattr(reader, "_CELLS_AT_ONCE", 1500)
    peaks = []
    for count in (2000, 2000, 20_000):
        record(np.zeros(count))
        tracemalloc.start()
        assert replay().code == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_an_alarm_from_the_very_first_estimate_casts_doubt_on_the_model():
    record(np.full(40, 3600))
    assert f"the very first estimate of {NAME} is over its threshold" in replay().err


def test_a_recording_whose_sensor_dies_gets_no_plain_all_clear():
    record(np.repeat([0, np.nan], 30))
    assert "nothing was checked while the monitor was blind" in replay().out


def test_a_replay_that_was_blind_throughout_is_normal_nowhere():
    record(np.tile([0] + [np.nan] * 19, 2))
    text, as_json = replay(), replay("--json")
    assert (text.code, as_json.code, len(written())) == (3, 3, 40)
    assert "normal" not in text.out + as_json.out
    assert json.loads(as_json.out)["estimates"][NAME]["verdict"] == "blind"


def test_a_replay_that_ends_blind_says_so():
    record(np.repeat([0, np.nan], 30))
    outcome, summary = replay(), json.loads(replay("--json").out)
    last = max(float(row["t"]) for row in written() if row[NAME])
    assert (outcome.code, "blind, last normal" in outcome.out) == (0, True)
    assert f"Nothing was checked after t = {last:g} s" in outcome.err
    assert (summary["ends_blind"], summary["last_estimate"]) == (True, last)
