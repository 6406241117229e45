"""Public recordings, from the model to the alarm, through the command line."""

import csv
import json
from dataclasses import dataclass

import numpy as np
import pytest

from tests.cli import faultwave

FLOW, ONSET, PLACE = 0.12542944, 60.0, 300.0


@dataclass
class Replay:
    table: np.ndarray
    events: list

    def times(self, kind):
        return [event["t"] for event in self.events if event["kind"] == kind]

    @property
    def quiet(self):
        """No alarm, and not for want of estimates."""
        return not self.times("detected") and np.mean(self.table["quality"] != "blind") > 0.6


def run(*arguments):
    outcome = faultwave(*arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def calibrated(folder, model, recording, *options):
    run("calibrate", model, recording, "-o", folder / "model.yaml", *options)
    run("design", folder / "model.yaml", "-o", folder / "kernels.npz")
    return folder / "kernels.npz"


def replay(kernels, recording):
    table, events = kernels.with_name("estimates.csv"), kernels.with_name("events.jsonl")
    run("replay", kernels, recording, "-o", table, "--events", events)
    with table.open() as stream:
        header, *rows = csv.reader(stream)
    columns = [
        np.array(cells) if name in ("quality", "time") else np.array([float(cell or "nan") for cell in cells])
        for name, cells in zip(header, zip(*rows, strict=True), strict=True)
    ]
    return Replay(
        np.rec.fromarrays(columns, names=header), [*map(json.loads, events.read_text().splitlines())]
    )


def edited(source, target, rows=slice(None), column=None, first=0, change=None):
    """Some rows of a recording, with one column changed from the row `first` on."""
    with source.open() as stream:
        header, *body = csv.reader(stream)
    for row in body[first:] if column else ():
        row[header.index(column)] = repr(change(float(row[header.index(column)])))
    with target.open("w", newline="") as stream:
        csv.writer(stream).writerows([header, *body[rows]])
    return target


def check_leak(kernels, recording):
    """The leak is found in time, sized, and inside its interval. Returns the settled rows."""
    result = replay(kernels, recording)
    assert ONSET <= result.times("detected")[0] <= ONSET + 3
    assert [event["name"] for event in result.events if event["kind"] == "isolated"] == ["leak"]
    settled = result.table["t"] >= ONSET + 12
    truth = np.genfromtxt(recording, delimiter=",", names=True)["leak_flow_true"][settled]
    rows = result.table[settled]
    assert np.median(rows["leak"]) == pytest.approx(np.median(truth), rel=0.02)
    assert (rows["position_low"] <= PLACE).all() and (rows["position_high"] >= PLACE).all()
    assert rows["position_low"].min() >= 0 and rows["position_high"].max() <= 1000
    return rows


def test_a_leak_is_found_sized_and_placed_without_calibration(shared, tmp_path):
    kernels = tmp_path / "kernels.npz"
    design = run("design", shared / "models/pipeline.yaml", "-o", kernels)
    assert 0 < design["thresholds"]["leak"] <= 0.001 * FLOW
    assert replay(kernels, shared / "recordings/tsnet-healthy.csv").quiet
    settled = check_leak(kernels, shared / "recordings/tsnet-leak.csv")
    assert np.median(np.abs(settled["position"] - PLACE)) <= 30


def test_calibration_covers_a_wrong_friction_law(shared, tmp_path):
    healthy = shared / "recordings/tsnet-unsteady-healthy.csv"
    kernels = calibrated(tmp_path, shared / "models/pipeline.yaml", healthy)
    assert replay(kernels, healthy).quiet
    check_leak(kernels, shared / "recordings/tsnet-unsteady-leak.csv")


def test_the_rig_is_quiet_until_outflow_is_lost(shared, tmp_path):
    whole = shared / "recordings/whut-3.csv"
    first = edited(whole, tmp_path / "first.csv", slice(3000))
    kernels = calibrated(tmp_path, shared / "models/rig.yaml", first)
    assert replay(kernels, whole).quiet
    leaking = edited(whole, tmp_path / "leak.csv", slice(3000, None), "flow2", 4500, lambda flow: 0.98 * flow)
    result = replay(kernels, leaking)
    assert 0 <= result.times("detected")[0] - result.table["t"][1500] <= 30
    assert result.times("isolated")


def test_an_untidy_export_is_read_as_it_is(shared, tmp_path):
    export = shared / "recordings/whut-1.csv"
    result = replay(calibrated(tmp_path, shared / "models/rig.yaml", export), export)
    assert result.quiet
    assert len(result.table) > 6500


def test_another_operating_point_and_an_unsettled_start_are_pointed_out(shared, tmp_path):
    model, export = shared / "models/rig.yaml", shared / "recordings/whut-1.csv"
    warnings = " ".join(run("calibrate", model, export, "-o", tmp_path / "model.yaml")["warnings"])
    assert "Q_in averages 0.80" in warnings and "does not look healthy" in warnings


def test_the_heated_pipe_is_quiet_until_its_sensor_is_off(shared, tmp_path):
    kernels = calibrated(tmp_path, shared / "models/heated-pipe.yaml", shared / "recordings/ulg-150801.csv")
    other = shared / "recordings/ulg-151204_2.csv"
    assert replay(kernels, other).quiet
    faulty = edited(other, tmp_path / "off.csv", column="T_water_out", first=55, change=lambda x: x + 3)
    before = np.genfromtxt(other, delimiter=",", names=True)["t"][54]
    assert before <= replay(kernels, faulty).times("detected")[0] <= before + 150
