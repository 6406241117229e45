from dataclasses import replace

import pytest

from faultwave.kernels.signals import Estimate
from kernels_offline.analysis.drawing import render, sweep_figure
from kernels_offline.analysis.sweep import Trial, closest, shortest_window, spread_windows


def search(law, windows, target):
    def attempt(window):
        return Trial(window=window, thresholds={"f": law(window)})

    return shortest_window(attempt, [attempt(window) for window in windows], {"f": target}, 1, 0.001)


@pytest.mark.parametrize("windows", [[2, 10, 20], [10, 20]])
def test_bisection_finds_the_closed_form_crossing(windows):
    assert 5 <= search(lambda T: 1 / (T - 1), windows, 0.25).window <= 5 * 1.005


def test_the_first_dip_wins_when_thresholds_rise_again():
    assert 4 <= search(lambda T: 1 if 4 <= T <= 6 or T > 15 else 9, [2, 5, 10, 20], 1).window <= 4.02


def test_a_threshold_of_zero_reaches_no_target():
    assert search(lambda T: 0 if T > 5 else 9, [2, 10], 1) is None
    trials = [Trial(window=T, thresholds={"f": size}) for T, size in [(2, 9), (3, 4), (4, 6), (5, 0)]]
    assert closest([Trial(window=1, refused="short"), *trials], {"f": 1}).window == 3


def test_default_windows_lie_above_T0_around_the_models_own(benchmark_model):
    windows = spread_windows(benchmark_model, None, None, 9)
    assert windows[0] > 5.5 and windows[4] == pytest.approx(30)
    short = replace(benchmark_model, design=replace(benchmark_model.design, window=1))
    assert spread_windows(short, None, None, 9)[0] > 5.5
    assert spread_windows(benchmark_model, 100, None, 2) == [100, 200]
    assert 5.5 < spread_windows(benchmark_model, None, 8, 2)[0] < 8


def test_names_stay_text_in_the_plot():
    names = ["_hidden", r"$\nonsense$"]
    estimates = tuple(Estimate(name=name) for name in names)
    trials = [Trial(window=T, estimates=estimates, thresholds=dict.fromkeys(names, 1 / T)) for T in (1, 2)]
    figure = sweep_figure(names[1], trials, {}, None)
    assert render(figure, "png").startswith(b"\x89PNG")
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == names
