import numpy as np
import pytest

from benchmarks.leaks import lines
from benchmarks.leaks.balance import VolumeBalance
from benchmarks.leaks.command import main
from kernels_offline import load_model, simulate


def test_a_cached_run_prints_the_same_and_its_export_can_be_simulated(tmp_path, capsys, monkeypatch):
    options = ["--count", "1", "--seed", "8", "--calibration", "whole", "--cache", str(tmp_path)]
    main(options)
    first = capsys.readouterr().out
    assert "| Lines calibrated | 1 of 1 | 1 of 1 |" in first
    monkeypatch.delattr(lines.LineRun, "together")
    main([*options, "--export", str(tmp_path)])
    assert capsys.readouterr().out == first
    again = simulate(load_model(tmp_path / "8/truth.json"), tmp_path / "8/scenario3.json")
    written = np.loadtxt(tmp_path / "8/day3.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(written[:, 1:5], again.samples, rtol=1e-8)


def test_the_volume_balance_is_quiet_through_a_day_and_then_sizes_a_leak():
    model = load_model("diesel_line")
    day = simulate(model)
    alarm, size = VolumeBalance(model, simulate(model, "healthy-day").samples).watch(day.samples)
    assert not alarm[day.faults["leak"] == 0].any()
    assert size[-1] == pytest.approx(day.faults["leak"][-1], rel=0.1)
