import numpy as np
import pytest

from faultwave import FaultwaveError, Monitor
from tests.faultwave.synthetic import echo_kernels


def test_the_first_estimate_comes_with_the_sample_that_completes_the_window():
    monitor = Monitor(echo_kernels(3, 2, step=0.1), start=100)
    assert (monitor.next_seq, monitor.quality, monitor.ready_at) == (100, "blind", 102)
    early = monitor.push([[0.5, 0]] * 2)
    assert np.isnan(early.estimates).all()
    assert (early.seq, early.events, early.quality.tolist()) == (100, [], ["blind"] * 2)
    result = monitor.push([0.5, 0.25])
    assert (result.seq, result.estimates.tolist()) == (102, [[0.5, 0.25]])
    assert result.events == [{"kind": "ready", "seq": 102, "t": 10.2, "cause": "start"}]
    assert (monitor.next_seq, monitor.quality, monitor.ready_at) == (103, "good", None)


def test_a_gap_of_any_length_is_taken_at_once():
    monitor = Monitor(echo_kernels(3, 1))
    monitor.push(np.zeros((10, 1)))
    assert monitor.skip(10**12) == [
        {"kind": "blind", "seq": 13, "t": 13.0, "cause": "missing", "channels": ["c0"], "ready_at": 16}
    ]
    assert monitor.ready_at == 10**12 + 12
    result = monitor.push(np.zeros((4, 1)))
    assert result.quality.tolist() == ["blind", "blind", "good", "good"]
    assert [(event["kind"], event["seq"]) for event in result.events] == [("ready", 10**12 + 12)]


@pytest.mark.parametrize(
    "samples",
    [[1, 2, 3], [[1, 2], [3]], [["1", "2"]], [1j, 2], np.zeros((2, 2, 2)), 1.0, None, [10**400, 1], [{}, 1]],
)
def test_bad_samples_change_nothing(samples):
    monitor = Monitor(echo_kernels(2, 2))
    monitor.push([0, 0])
    with pytest.raises(FaultwaveError, match="The samples"):
        monitor.push(samples)
    result = monitor.push([0.5, 0])
    assert (result.seq, result.estimates.tolist()) == (1, [[0.5, 0]])


@pytest.mark.parametrize("count", [-1, 1.5, 2**64, "3"])
def test_a_bad_count_is_refused(count):
    monitor = Monitor(echo_kernels(2, 2))
    with pytest.raises(FaultwaveError, match="whole number"):
        monitor.skip(count)
    assert monitor.next_seq == 0
    with pytest.raises(FaultwaveError, match="whole number"):
        Monitor(monitor.kernels, start=count)


def test_the_callers_array_is_neither_changed_nor_kept():
    monitor, buffer = Monitor(echo_kernels(1, 1)), np.array([[0.5], [np.nan]])
    monitor.push(buffer)
    assert np.isnan(buffer[1, 0])
    monitor.push(buffer[:1])
    buffer[:] = 7
    assert monitor.push(np.ma.masked_array([9], mask=[True])).estimates.tolist() == [[0.5]]


@pytest.mark.parametrize("nothing", [[], np.empty((0, 2))])
def test_no_samples_give_no_rows(nothing):
    assert Monitor(echo_kernels(2, 2)).push(nothing).estimates.shape == (0, 2)
