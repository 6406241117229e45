import pytest

from kernels_offline.analysis.figures import estimates_figure, experiment


def test_the_detection_figure_shows_each_threshold_attained_and_each_fault_isolated(
    benchmark_model, benchmark_kernels
):
    run = experiment(benchmark_model, benchmark_kernels, worst_case=True)
    panels = estimates_figure({"optimal": run}, alarms=True).axes
    for panel, threshold, onset in zip(panels, benchmark_kernels.thresholds, (70, 140, 210), strict=True):
        lines = {line.get_label().split(",")[0]: line for line in panel.lines}
        assert lines["worst case"].get_ydata()[0] == pytest.approx(threshold, rel=0.01)
        assert onset < lines["first exceeds"].get_xdata()[0] < lines["isolated"].get_xdata()[0] < onset + 70
