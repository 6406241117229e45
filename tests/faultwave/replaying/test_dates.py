import csv
from datetime import datetime, timedelta

import numpy as np
import pytest

import faultwave
from faultwave.recordings.block import Dates
from faultwave.replaying.dates import iso_dates
from tests.faultwave.synthetic import make_kernels


def test_a_fine_step_keeps_its_microseconds_and_the_zone_its_minutes():
    start = datetime.fromisoformat("2025-05-14T23:59:59.999-05:30")
    assert iso_dates(Dates(start.timestamp(), -19800), [0.0005, 0.001], 0.0005).tolist() == [
        "2025-05-14T23:59:59.999500-05:30",
        "2025-05-15T00:00:00.000000-05:30",
    ]


@pytest.mark.parametrize(
    ("zone", "label"), [("", "time"), ("Z", "time (UTC)"), ("+02:00", "time (UTC+02:00)")]
)
def test_a_replay_keeps_the_recordings_dates(zone, label, tmp_path):
    start, kernels = datetime(2025, 5, 14, 23, 59, 30), make_kernels(np.full((11, 1, 1), 1 / 11))
    seconds = [*range(60), *range(100, 120)]
    dates = [(start + timedelta(seconds=k)).isoformat(timespec="milliseconds") + zone for k in range(120)]
    rows = "".join(f"{dates[k]},{20 * (k >= 40) + k / 1000}\n" for k in seconds)
    (tmp_path / "in.csv").write_text("time,c0\n" + rows)
    found = faultwave.replay(
        kernels, tmp_path / "in.csv", output=tmp_path / "out.csv", plot=tmp_path / "p.svg"
    )
    header, *table = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["t", "quality", "f0", "f0_exceeds", "time"]
    assert [row[-1] for row in table] == found.time.tolist() == [dates[k] for k in seconds]
    assert {"detected", "blind"} <= {event["kind"] for event in found.events}
    assert [event["sample_time"] for event in found.events] == [dates[event["seq"]] for event in found.events]
    assert (found.summary["start_time"], found.summary["end_time"]) == (dates[0], dates[-1])
    picture = (tmp_path / "p.svg").read_text()
    assert f"<!-- {label} -->" in picture
    assert "<!-- 2025-05-15 00:01 -->" in picture


def test_a_clock_that_was_never_set_is_plotted_in_seconds(tmp_path):
    (tmp_path / "in.csv").write_text("time,c0\n0001-01-01T00:00:00,1\n0001-01-01T00:00:01,2\n")
    faultwave.replay(make_kernels(np.ones((2, 1, 1))), tmp_path / "in.csv", plot=tmp_path / "p.svg")
    assert "<!-- t (s) -->" in (tmp_path / "p.svg").read_text()
