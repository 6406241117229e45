"""Readings with their own times become rows, against NumPy's interpolation and rules worked by hand."""

import json

import numpy as np
import pytest

from faultwave.kernels.signals import Channel
from faultwave.readings.aligner import Aligner

pytestmark = pytest.mark.filterwarnings("error")
EPOCH = 1_772_352_000.25
CHANNELS = tuple(Channel(name=name) for name in "abc")


def readings(*tags):
    """(n, 3) readings in the order of time: channel, time, value. Each tag is its times and its values."""
    rows = [
        np.column_stack([np.full(len(t), index), EPOCH + np.asarray(t), x])
        for index, (t, x) in enumerate(tags)
    ]
    return (table := np.concatenate(rows))[table[:, 1].argsort(kind="stable")]


def ramp(times):
    return times, 2.0 * np.asarray(times)


def add(aligner, batch, **options):
    batch = np.asarray(batch, dtype=float)
    return aligner.add(batch[:, 0].astype(int), batch[:, 1], batch[:, 2], **options)


def taken(aligner):
    return {
        rows.seq + n: (*row, *rows.slowness)
        for rows in iter(aligner.take, None)
        for n, row in enumerate(rows.samples)
    }


def aligned(table, wait=10.0, cuts=(), channels=CHANNELS, restart=False):
    """The rows, with NaN for those left out, and then each channel's slowness."""
    aligner, rows = Aligner(channels, 1.0, wait), {}
    for batch in np.split(table, cuts):
        add(aligner, batch)
        rows |= taken(aligner)
        if restart:
            saved, aligner = json.dumps(aligner.snapshot(), allow_nan=False), Aligner(channels, 1.0, wait)
            aligner.restore(json.loads(saved))
    aligner.finish()
    rows |= taken(aligner)
    return np.array([rows.get(seq, [np.nan] * 2 * len(channels)) for seq in range(max(rows) + 1)])


def test_regular_tags_with_a_little_jitter_are_their_own_rows():
    random, t = np.random.default_rng(0), np.arange(200.0)
    values = random.normal(size=(3, 200))
    rows = aligned(readings(*((t + random.uniform(0, 0.04, 200), x) for x in values)))
    assert np.array_equal(rows, np.vstack([values, np.ones((3, 200))]).T)


def test_slow_tags_are_interpolated_and_fast_ones_averaged():
    random = np.random.default_rng(0)
    slow, odd, fast = np.arange(0, 301, 4.0), np.arange(0, 301, 1.7), np.arange(0, 301, 0.2)
    values = [random.normal(size=len(t)) for t in (slow, odd, fast)]
    rows = aligned(readings(*zip((slow, odd, fast), values, strict=True)))[10:290]
    assert rows[:, 0] == pytest.approx(np.interp(np.arange(10, 290), slow, values[0]))
    on_a_row = np.abs(odd[:, None] - np.arange(10, 290)).min(axis=0) < 0.11
    assert rows[~on_a_row, 1] == pytest.approx(
        np.interp(np.arange(10, 290), odd, values[1])[~on_a_row], abs=1e-5
    )
    assert rows[:, 2] == pytest.approx(values[2][48:1448].reshape(-1, 5).mean(axis=1))
    assert rows[-1, 3:] == pytest.approx([4, 1.7, 1], rel=0.1)


def on_change(random, count=1500):
    truth, times = np.repeat(random.normal(size=count), random.geometric(0.1, count))[:count], [0]
    truth[600:900] = random.normal(size=300)
    for t in range(1, count):
        if truth[t] != truth[times[-1]] or t - times[-1] >= 15:
            times.append(t)
    return truth, (np.array(times, dtype=float), truth[times])


@pytest.mark.parametrize("seed", range(5))
def test_a_tag_that_is_stored_on_change_holds_its_value(seed):
    truth, tag = on_change(np.random.default_rng(seed))
    rows = aligned(readings(tag, ramp(np.arange(1500.0)), ramp(np.arange(1500.0))), wait=30)
    assert np.isfinite(rows).all()
    learnt = int(
        tag[0][32]
    )  # until its shortest intervals have shown, those of two steps may be interpolated
    assert np.array_equal(rows[learnt:, 0], truth[learnt:])


@pytest.mark.parametrize("seed", range(5))
def test_a_quiet_spell_after_a_busy_one_is_no_gap(seed):
    busy = np.flatnonzero(np.random.default_rng(seed).random(300) < 0.5)
    t = np.concatenate([[0], busy + 1, [345, 400]]).astype(float)
    rows = aligned(readings(ramp(t), ramp(np.arange(401.0)), ramp(np.arange(401.0))), wait=100)
    assert np.array_equal(rows[345:400, 0], np.full(55, 690))
    assert np.isfinite(rows).all()


@pytest.mark.parametrize(("last", "missing"), [(290, []), (200, range(201, 300))])
def test_a_slow_tag_holds_to_the_end_unless_it_had_stopped(last, missing):
    t = np.arange(300.0)
    rows = aligned(readings(ramp(t[: last + 1 : 10]), ramp(t), ramp(t)), wait=1000)
    assert np.flatnonzero(np.isnan(rows[:, 0])).tolist() == list(missing)


def test_a_channel_can_say_what_it_is():
    channels = (
        Channel(name="a", between="hold", silence=6),
        Channel(name="b", between="interpolate", silence=50),
        CHANNELS[2],
    )
    uneven = np.array([0.0, 1, 2, 40, 41, 44, 45])
    rows = aligned(readings(ramp(uneven), ramp(uneven), ramp(np.arange(46.0))), 60, channels=channels)
    assert np.array_equal(
        rows[:, 0], [0, 2, *[4] * 7, *[np.nan] * 31, 80, 82, 82, 82, 88, 90], equal_nan=True
    )
    assert rows[:, 1] == pytest.approx(2 * np.arange(46))


def test_a_bad_quality_and_a_long_silence_are_missing_values():
    t = np.arange(300.0)
    bad, silent = np.where((t >= 100) & (t < 105), np.nan, t), np.delete(t, [50, *range(200, 220)])
    rows = aligned(readings((t, bad), ramp(silent), ramp(t)))
    assert np.flatnonzero(np.isnan(rows[:, 0])).tolist() == list(range(100, 105))
    assert np.flatnonzero(np.isnan(rows[:, 1])).tolist() == list(range(200, 220))
    assert rows[50, 1] == 100


def test_an_outage_of_any_length_is_a_gap_that_costs_nothing():
    t = np.concatenate([np.arange(100.0), 1e8 + np.arange(100.0)])
    aligner, rows = Aligner(CHANNELS, 1.0, 5), {}
    for reading in readings(ramp(t), ramp(t), ramp(t)):
        add(aligner, [reading])
        rows |= taken(aligner)
    good = {seq: row[0] for seq, row in rows.items() if np.isfinite(row).all()}
    assert good == {int(x): 2 * x for x in t[:-5]}
    assert len(rows) < 220


@pytest.mark.parametrize("seed", range(8))
def test_neither_order_nor_batches_nor_repeats_nor_restarts_change_a_row(seed):
    random = np.random.default_rng(seed)
    slow, fast = np.arange(0.5, 1500, 3.0), np.delete(np.arange(0.2, 1500, 0.4), range(900, 1100))
    table = readings(
        on_change(random)[1], (slow, random.normal(size=len(slow))), (fast, random.normal(size=len(fast)))
    )
    twice = np.concatenate([table, table[random.integers(len(table), size=300)]])
    shuffled = twice[(twice[:, 1] + random.uniform(0, 5, len(twice))).argsort()]
    cuts = np.unique(random.integers(1, len(shuffled), size=[10, 700][seed % 2]))
    assert np.array_equal(aligned(shuffled, 20, cuts, restart=seed > 3), aligned(table, 20), equal_nan=True)


def test_a_row_is_made_once_the_times_have_passed_it_by_the_wait():
    aligner, t = Aligner(CHANNELS, 0.5, 5, start=7), np.arange(0, 100.1, 0.5)
    add(aligner, readings(ramp(t), ramp(t), ramp(t)))
    assert list(taken(aligner)) == list(range(7, 7 + 191))
    assert aligner.origin == EPOCH - 3.5
    refused = add(aligner, [(0, EPOCH + 10.2, 1), (1, EPOCH + 99, 198), (2, EPOCH + 9999, 1)])
    assert [each.tolist() for each in vars(refused).values()] == [[1, 0, 0], [0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize("absurd", [0.0, EPOCH + 600, 4e9, 1e300, np.nan])
@pytest.mark.parametrize("tags", [[0], [0, 1, 2]])
@pytest.mark.parametrize("at", [0, 150, 400])
def test_an_absurd_time_drags_nothing_along(absurd, tags, at):
    t = np.arange(200.0)
    table = readings(ramp(t), ramp(t), ramp(t))
    with_strays = np.insert(table, at, [(tag, absurd, 5) for tag in tags], axis=0)
    assert np.array_equal(aligned(with_strays, cuts=range(30, 600, 30)), aligned(table))


def test_nor_does_one_device_whose_clock_stays_wrong_or_all_beyond_the_ceiling():
    t = np.arange(2000.0)
    aligner, table = Aligner(CHANNELS, 1.0, 5), readings(ramp(t), ramp(t), ramp(t))
    table[(table[:, 0] == 0) & (table[:, 2] > 200), 1] += 86_400
    for batch in np.split(table, 200):
        add(aligner, batch)
        taken(aligner)
    assert (aligner.next_seq, aligner.waiting < 100) == (1995, True)
    add(aligner, readings(*[ramp(t + 1e6)] * 3), ceiling=EPOCH + 1e5)
    assert taken(aligner) == {}


def test_a_tag_that_slows_down_is_missing_only_for_a_few_readings():
    t = np.concatenate([np.arange(100.0), np.arange(100, 400, 15)])
    rows = aligned(readings(ramp(t), ramp(np.arange(386.0)), ramp(np.arange(386.0))), wait=20)
    assert np.isnan(rows[101:115, 0]).all()
    assert np.isfinite(rows[175:, 0]).all()
