"""`replay` and `send` with thresholds that move."""

import asyncio
import re

import numpy as np
import pytest

from faultwave import Monitor, replay
from faultwave.client.cursors import EstimateCursor
from faultwave.recordings import write_csv
from tests.cli import faultwave
from tests.leaking_line import END, LEAK, PLACE, STEP, line_kernels, lost_by, working_day
from tests.service.support import serving


def write(folder, count):
    samples = working_day()[:count]
    with (folder / "day.csv").open("w") as stream:
        table = np.column_stack((STEP * np.arange(count), samples))
        write_csv(stream, ["t", *line_kernels().channel_names], [table])
    line_kernels().save(folder / "line.npz")
    return folder / "line.npz", folder / "day.csv"


@pytest.mark.parametrize(("count", "opening"), [(END - 100, "At the end"), (END + 300, "The last fault")])
def test_replay_writes_thresholds_and_totals_and_tells_the_leaks_figures(tmp_path, count, opening):
    output, plot = tmp_path / "out.csv", tmp_path / "out.svg"
    outcome = faultwave("replay", *write(tmp_path, count), "-o", output, "--plot", plot)
    table = np.genfromtxt(output, delimiter=",", names=True)
    assert table.dtype.names[-4:] == ("position_high", "leak_threshold", "lost_volume", "leak_duration")
    unbroken = Monitor(line_kernels()).push(working_day()[:count])
    np.testing.assert_array_equal(table["leak_threshold"], unbroken.thresholds[:, 0])
    np.testing.assert_array_equal(table["lost_volume"], unbroken.totals[:, 0])
    assert "lost_volume (m3)" in plot.read_text()
    pattern = r"leak = (\S+) m3/h; position = (\S+) m \(from (\S+) m to (\S+) m\); lost_volume = (\S+) m3"
    size, place, low, high, volume = map(float, re.search(f"{opening}.*{pattern}", outcome.out).groups())
    assert (size, place, volume) == pytest.approx((LEAK, PLACE, lost_by(count)), rel=0.05)
    assert low < PLACE < high


def test_the_warning_names_the_warm_up_and_not_the_longest_window(tmp_path):
    needed = Monitor(line_kernels()).ready_at + 1
    assert f"({needed} samples)" in replay(*write(tmp_path, needed - 1)).warnings[0]
    assert replay(*write(tmp_path, needed)).warnings == []


async def test_send_tells_figures_in_their_units(tmp_path):
    kernels, recording = write(tmp_path, len(working_day()))
    async with serving(tmp_path / "data") as api:
        await api.put("/v1/models/m", content=kernels.read_bytes())
        await api.put("/v1/streams/s", json={"model": "m"})
        outcome = await asyncio.to_thread(faultwave, "send", api.base_url, "s", recording)
    assert re.search(r"cleared +leak; lost_volume = 2\.2\d* m3", outcome.out)
    assert "check the meters" in outcome.out


def test_a_client_leaves_out_the_thresholds_and_totals_of_repeated_rows():
    cursor, rows = EstimateCursor(None, "s"), [[1], [2]]
    cursor.next_seq = 1
    unseen = cursor.unseen({"seq": 0, "values": rows, "thresholds": rows, "totals": rows})
    assert unseen == {"seq": 1, "values": [[2]], "thresholds": [[2]], "totals": [[2]]}
