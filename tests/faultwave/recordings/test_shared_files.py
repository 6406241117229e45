"""Every row of the README in ../shared/files: one recording, saved in many ways."""

from functools import cache

import numpy as np
import pytest

from faultwave import FaultwaveError, replay
from faultwave.recordings import ReadOptions
from kernels_offline import design, load_model

SAME = {
    "clean.csv": (
        *("barrels.csv", "hash-header.txt", "tilde-header.txt", "spring-offsets.csv", "long-hmi.csv"),
        *("long-influx.csv", "toa5.dat", "newest-first.csv", "autumn-local.csv", "millitm.csv"),
        *("units-in-cells.csv", "log.las", "workbook.xlsx", "table.parquet", "outer-join.csv"),
    ),
    "clean-gap.csv": ("t-stamp.csv", "x-value.txt", "serial-days.csv"),
    "clean-drill.csv": ("speed-per-minute.csv", "speed-hertz.csv", "torque-knm.csv"),
    "clean-line.csv": ("comtrade.cfg",),
}
MODELS = {"clean-drill.csv": "drill_string.yaml", "clean-line.csv": "transmission_line.yaml"}


@cache
def kernels(path):
    return design(load_model(path))


@pytest.fixture
def run(shared):
    def run(name, twin="clean.csv", **options):
        model = kernels(shared / "files" / MODELS.get(twin, "pipeline.yaml"))
        return replay(model, shared / "files" / name, options=ReadOptions(**options))

    return run


def alarms(result):
    return [event for event in result.events if event["kind"] not in ("blind", "ready")]


def assert_same(found, twin, rows=slice(None), share=0.01):
    np.testing.assert_array_equal(np.isnan(found.estimates[rows]), np.isnan(twin.estimates[rows]))
    assert np.nanmax(np.abs(found.estimates - twin.estimates)[rows] / twin.thresholds[rows]) <= share
    assert {event["kind"] for event in alarms(found)} == {event["kind"] for event in alarms(twin)}


def first_detection(result):
    return next(event["t"] for event in result.events if event["kind"] == "detected")


@pytest.mark.parametrize(("name", "twin"), [(name, twin) for twin, names in SAME.items() for name in names])
def test_the_estimates_are_the_twins(run, name, twin):
    assert_same(run(name, twin), run(twin, twin), share=0.1 if name == "outer-join.csv" else 0.01)


def test_tags_with_their_own_times_are_the_same_once_all_have_begun(run):
    assert_same(run("time-per-tag.csv"), run("clean.csv"), slice(14 + 121, None))


@pytest.mark.parametrize("name", ["sentinels.csv", "quality-words.csv", "quality-opc.csv", "state-words.csv"])
def test_bad_values_are_never_good_and_raise_no_alarm(run, name):
    found = run(name)
    assert "good" not in found.quality[124 : 143 + 120]
    assert min(event["t"] for event in alarms(found)) > 275
    assert_same(found, run("clean.csv"), slice(143 + 122, None))


def test_a_frozen_channel_blinds(run):
    found, twin = run("frozen.csv"), run("clean-long.csv")
    assert set(found.quality[200:340]) == {"blind"}
    assert first_detection(found) == first_detection(twin)
    assert_same(found, twin, slice(339 + 122, None))


@pytest.mark.parametrize("name", ["two-rates.csv", "deadband.csv"])
def test_the_leak_is_found_with_slow_tags(run, shared, name):
    found = run(name)
    assert "blind" not in found.quality[121:]
    assert first_detection(found) > 275
    leak = list(kernels(shared / "files/pipeline.yaml").estimate_names).index("leak")
    assert found.estimates[-1, leak] == pytest.approx(16, rel=0.1)


def test_a_skipped_hour_needs_its_zone(run):
    with pytest.raises(FaultwaveError, match="daylight saving"):
        run("spring-local.csv")
    assert_same(run("spring-local.csv", timezone="Europe/Berlin"), run("clean.csv"))
